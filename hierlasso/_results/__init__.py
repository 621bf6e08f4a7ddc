"""The results that users hold: statsmodels' own, with the search's methods added."""
