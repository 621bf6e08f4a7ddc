"""Figures. Importing any of these modules imports matplotlib, so callers do so late."""
