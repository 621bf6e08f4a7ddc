"""From a data frame to clean arrays, at fitting and at prediction; and the split of the rows."""
