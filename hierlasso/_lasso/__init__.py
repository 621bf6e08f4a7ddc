"""The LASSO path and the three pruners, on plain arrays."""
