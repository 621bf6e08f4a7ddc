"""Curves of several classes: the mean probability of each, as one or two columns vary.

A partial curve is the mean over the rows of their probabilities at each point. A local curve keeps
the rows' scatter too, but puts their mean log odds where the accumulated local effects say. Either
way the classes add up to one at every point.
"""

import numpy as np

from hierlasso._families.family import Family
from hierlasso._inference.curves.local_effects import LocalEffects
from hierlasso._inference.curves.moved import Means, RowsAtPoints
from hierlasso._support.arrays import Array


def local_centres(local: LocalEffects, rows: RowsAtPoints, weights: Array) -> Array:
    """The shift of the columns at each point that makes their mean follow the local effects."""
    effects, shares = rows.moving.widened(local.rows), weights / weights.sum()
    level = shares @ (local.at_home - effects[local.homes])
    return effects + level - rows.sums(rows.shares)


def class_means(
    family: Family, params: Array, place: int, rows: RowsAtPoints, centres: Array
) -> list[Means]:
    """The mean probability of each class at each point, with its gradient and spread.

    `params` are the model's coefficients, and `place` is its index among the designs.
    """
    coefs = np.column_stack([rows.moving.coefs(own, place) for own in params.T])
    chances = np.moveaxis(family.mean((centres @ coefs)[:, None] + rows.eta(coefs)), -1, 0)
    found = []
    for k, own in enumerate(chances):
        values, gradients = (own * rows.shares).sum(axis=1), []
        for j, other in enumerate(chances[1:], 1):
            slopes = own * ((j == k) - other) * rows.shares
            whole = slopes.sum(axis=1, keepdims=True) * centres + rows.sums(slopes)
            gradients.append(rows.moving.of_design(whole, place)[:, :-1])
        spreads = (((own - values[:, None]) * rows.shares) ** 2).sum(axis=1) * own.shape[1]
        found.append(Means(values, np.column_stack([*gradients, 0 * values]), spreads))
    return found
