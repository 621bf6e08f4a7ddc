"""Prediction intervals for new observations."""
