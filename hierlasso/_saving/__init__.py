"""JSON, and the state that pickles hold. See vignettes/reference/saved-format.md."""
