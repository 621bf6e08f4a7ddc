"""Tolerances that several modules share. Any other is defined in the module that uses it."""

# Added to a divisor that may be zero. Each is negligible, and far from underflow in its type.
TINY = 1e-300
TINY_FLOAT32 = 1e-20

# A column of length one adds nothing to other columns if it is within this distance of their span.
DEPENDENT = 1e-9  # to within rounding error
DISTINCT = 1e-4  # for the search, which treats a nearer term as a duplicate

# A column whose spread is this small relative to its size is constant, up to rounding error.
CONSTANT = 1e-13

# This share of a Gram matrix's diagonal is rounding error. Adding it to the diagonal makes the
# equations solvable when terms are collinear.
JITTER = 1e-12

# Scores this close, as a share of their size, are tied. Order then decides, not rounding error.
TIED = 1e-6

# Times that differ by this share of the mean time are equal, as in R's survival package.
SAME_TIME = 1.5e-8

# With this share of the null deviance unexplained, nothing is left to fit.
PERFECT = 1e-11

# A row whose leverage is this near to one is fitted exactly, whatever its response.
FULL_LEVERAGE = 1e-8
# A term is separated if its standard error is this many times larger without a penalty than with.
SEPARATED = 100

LEAST_NOISE = 1e-14  # the variance of a standardized response's noise; any less is rounding error
