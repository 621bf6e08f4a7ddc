"""The objects that users hold: thin methods, with their docstrings."""
