"""Summaries and equations, for reading."""
