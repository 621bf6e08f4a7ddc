"""Text, plots and exports that show the numbers of a fit, but do not compute them."""
