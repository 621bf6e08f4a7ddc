"""Sizes past which a fit is refused, before memory is taken. All are far above real use."""

MAX_TERMS = 500  # n_terms and max_terms; n_lasso may be four times this
MAX_KNOTS = 1_000  # knots, bins or basis columns for one variable
MAX_POLY_DEGREE = 20
MAX_HAAR_LEVELS = 9
MAX_LEVELS = 10_000  # levels of one factor
MAX_CLASSES = 30  # of a multinomial response
MAX_FIXED = 2_000  # columns that fixed(...) expands to
MAX_PLAIN = 500  # terms of the linear model that are held at once; any more are screened
MAX_PLAYERS = 12  # variables in a term, for Shapley values: each subset of them needs a mean
MAX_NESTING = 50  # brackets and calls inside one another in a formula
MAX_POOL_CELLS = 500_000_000  # rows times candidates that search="pairs" holds: 4 GB
