"""What every stage uses: errors, limits, option checks, progress, files, arrays, plot style."""
