"""Average effects, adjusted for the other variables by cross-fitting."""
