"""Shows the numbers of a fit, and computes none."""
