"""The mean response over some rows at each point of a grid, with its gradient in the coefficients.

It is the same for every family. The results have a first axis over the classes, of length one if
there are none, and the linear predictor always has a last axis of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hierlasso._families.family import Family
from hierlasso._families.links import Identity
from hierlasso._inference.curves.moved import Moving
from hierlasso._support.arrays import Array

PRECISE = 1e-12  # the relative tolerance of a curve's level


class Means(NamedTuple):
    values: Array  # of shape (classes, points)
    gradients: Array  # with axes for the linear predictors and any thresholds, and for the columns
    spreads: Array  # what averaging over one row, drawn at random, would add to the variance


class RowsAtPoints(NamedTuple):
    """A design's columns and the offset, for some rows that are set in turn to each point."""

    moving: Moving
    still: Array  # of shape (rows, columns)
    shares: Array  # of each row in the mean at each point, or at all of them
    shifts: Array  # (points, columns), added to every row
    moved: Array | None = None  # (points, rows, columns that move), also added

    def eta(self, coefs: Array) -> Array:
        eta = self.still @ coefs + (self.shifts @ coefs)[:, None]
        return eta if self.moved is None else eta + self.moved @ coefs[self.moving.columns]

    def sums(self, weights: Array) -> Array:
        """The sums of the columns at each point, under weights of shape (points, sums, rows)."""
        sums = np.tensordot(weights, self.still, 1)
        sums = sums + weights.sum(axis=-1, keepdims=True) * self.shifts[:, None]
        return sums if self.moved is None else sums + self.moving.widened(weights @ self.moved)


def with_unit_offset(params: Array) -> Array:
    """The coefficients as a matrix, with a last row of ones for the offset."""
    return np.pad(params.reshape(len(params), -1), [(0, 1), (0, 0)], constant_values=1.0)


def means_of(family: Family, coefs: Array, rows: RowsAtPoints) -> Means:
    found = []
    for means, slopes in family.means_and_slopes(rows.eta(coefs)):
        values = (means * rows.shares).sum(axis=1)
        spreads = (((means - values[:, None]) * rows.shares) ** 2).sum(axis=1) * means.shape[1]
        found.append((values, rows.sums(slopes.swapaxes(1, 2) * rows.shares[:, None]), spreads))
    return Means(*map(np.array, zip(*found, strict=True)))


def levelled_means(
    family: Family, coefs: Array, rows: RowsAtPoints, masses: Array, at_home: RowsAtPoints
) -> Means:
    """The means, with the intercept moved so that they average to the mean of the rows `at_home`.

    Each point counts by its mass in that average.
    """
    target, eta, link = means_of(family, coefs, at_home), rows.eta(coefs), family.link
    weights = masses[:, None] * rows.shares

    def excess(lift: Array) -> Array:
        means = np.tensordot(weights, family.mean(eta + lift), 2).ravel()
        return link(means) - link(target.values[:, 0])

    lift = at_home.shares[0] @ at_home.eta(coefs)[0] - np.tensordot(weights, eta)
    if link != Identity():
        lift = least_squares(excess, lift, xtol=PRECISE, ftol=PRECISE, gtol=PRECISE).x
    found = means_of(family, np.vstack([coefs[0] + lift, coefs[1:]]), rows)
    # The intercept moves with the coefficients too, so that the curve keeps its average.
    overall = np.tensordot(masses, found.gradients, (0, 1))
    by_lift = np.s_[..., : coefs.shape[1], 0]
    lifts = np.tensordot(np.linalg.pinv(overall[by_lift]), target.gradients[:, 0] - overall, 1)
    return found._replace(
        gradients=found.gradients + np.tensordot(found.gradients[by_lift], lifts, 1)
    )
