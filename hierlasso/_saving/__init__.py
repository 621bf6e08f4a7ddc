"""Models as JSON. The format is set out in vignettes/reference/saved-format.md."""
