"""statsmodels' results classes, made to take raw rows and to stand odd scales.

Each inherited method is right for a refit, or refuses. statsmodels is slow to import, so import
this package late.
"""
