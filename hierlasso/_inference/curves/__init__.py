"""What each variable does: the smoother, and the tests, curves and slopes that come from it."""
