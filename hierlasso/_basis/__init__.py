"""Functions of one variable, and the families and knots that they come from."""
