"""Distributions of the response, and links."""
