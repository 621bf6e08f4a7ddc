"""The same search on many splits: an averaged prediction, stability, and combined p-values."""
