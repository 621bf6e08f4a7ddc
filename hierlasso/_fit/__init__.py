"""One engine for every family: the solver, the penalties, the covariance and its degrees of
freedom.
"""
