"""statsmodels' results classes, adapted to untransformed data and badly scaled columns.

Each inherited method either is correct for a refit or raises an error. statsmodels is slow to
import, so import this package late.
"""
