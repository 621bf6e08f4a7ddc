"""Frames larger than memory. The search runs on a sample, and the refit by partition."""
