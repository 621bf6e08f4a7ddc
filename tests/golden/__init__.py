"""Golden masters: the numbers of each family and each kind of fit, on the shipped data."""
