"""Turning selected terms into a regularized fit, by shrinking them towards a smoother."""
