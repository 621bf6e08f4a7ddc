"""Numbers computed from a refit: tests, importance, curves and residuals."""
