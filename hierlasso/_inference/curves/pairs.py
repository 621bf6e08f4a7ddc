"""Tests of whether two variables interact, beside the smooth curves of all the variables.

One smoother serves every pair. A pair's products P are regressed on its columns, and the smoother's
residuals on what is left of P. That is the Wald test of adding P, after one step of Newton's
method. Its variance is a sandwich, HC2 or CR3, plus the bias of smoothing as in `errors`. With q
products that rest on m rows or clusters in effect, the statistic is Hotelling's T² on m degrees of
freedom (Pustejovsky and Tipton 2018).

The products of the lines or levels get most of the test's level. The rest goes to a test that adds
a bend in each numeric variable, for interactions that no product of lines shows. A likelihood that
is no GLM's is tested in each of its conditional GLMs, and those share the level too.
"""

import itertools

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from hierlasso._families.likelihood import Conditional
from hierlasso._fit.clusters import inflation
from hierlasso._fit.degrees_of_freedom import effective_sample_sizes, joint_df
from hierlasso._fit.least_squares import GAUSSIAN
from hierlasso._fit.rows import Block
from hierlasso._fit.sandwich import sandwich
from hierlasso._fit.smoother import SmoothFit
from hierlasso._fit.whitening import Whitener
from hierlasso._inference.curves.errors import NEW_SHARE, Test
from hierlasso._inference.curves.wider import WiderFits
from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.tolerances import TINY
from hierlasso._terms.products import term_columns

LINES_SHARE = 0.9  # of a test's level
MOST_LEVELS = 20  # a factor's rarer levels are pooled in its products


class PairTests:
    """The residuals of a smoother, in which to test products of variables."""

    def __init__(self, fits: WiderFits, fit: SmoothFit) -> None:
        self._scope, self._sample = fits.scope, fits.data.memory(fits.on_all_rows)[0]
        self._family, block = fit.family, fit.rows.whole()
        eta, ridge = block.eta(fit.family.shaped(fit.coefs)), fit.penalty.ridge[: block.X.shape[1]]
        itself, self._working = Conditional(fit.family, block.y, np.array(1.0), np.array(0.0)), []
        for glm in block.likelihood(fit.family).conditionals(eta) or [itself]:
            root, residual = glm.working(eta, block.weights)
            Z = block.X * root[:, None]
            Q = solve_triangular(np.linalg.cholesky(Z.T @ Z + np.diag(ridge)), Z.T, lower=True).T
            self._working.append((root, residual, Q, np.einsum("ij,ij->i", Q, Q)))
        self._dispersion = fit.penalty.dispersion

    def of(self, first: str, second: str) -> Test:
        """The test of two variables, with the df and F of the part that gives its p-value."""
        (lines, bent), parts = self._products(first, second), []
        X = np.hstack([lines, bent])
        shares = [(lines.shape[1], LINES_SHARE), (X.shape[1], 1 - LINES_SHARE)]
        for root, residual, Q, leverages in self._working:
            P = X * root[:, None]
            P /= column_lengths(P) + TINY
            along = Q.T @ P
            information, left = P.T @ P - along.T @ along, P - Q @ along
            for size, share in shares if bent.size else [(X.shape[1], 1.0)]:
                values, vectors = np.linalg.eigh(information[:size, :size])
                T = vectors[:, values > NEW_SHARE] / np.sqrt(values[values > NEW_SHARE])
                test = self._wald(
                    left[:, :size] @ T, residual @ P[:, :size] @ T, residual, leverages
                )
                parts.append(test._replace(pvalue=test.pvalue / share * len(self._working)))
        best = min(parts, key=lambda test: np.nan_to_num(test.pvalue, nan=np.inf))
        return best._replace(pvalue=float(np.minimum(best.pvalue, 1.0)))

    def _products(self, first: str, second: str) -> tuple[Array, Array]:
        """The products of two variables' lines or levels, and those in which either bends."""
        lines, *bent = (
            (a[:, :, None] * b[:, None]).reshape(len(a), -1)
            for a, b in itertools.product(self._sides(first), self._sides(second))
        )
        return lines, np.hstack(bent)

    def _sides(self, name: str) -> list[Array]:
        """A variable's centred line or levels, and its bend if it has one."""
        shape, sample = self._scope.shapes[name], self._sample
        sides = [(line,) for line in shape.lines[:MOST_LEVELS]], list(shape.ramps(1))
        clamps = {name: shape.clamp} if shape.clamp else {}
        columns = (term_columns(terms, sample.values, clamps, len(sample)) for terms in sides)
        return [X - X.mean(axis=0) for X in columns]

    def _wald(self, U: Array, scores: Array, residual: Array, leverages: Array) -> Test:
        """The test of the columns U, whose information is the identity once the bias is added."""
        size, groups, dispersion = len(scores), self._sample.groups, self._dispersion
        if not size:
            return Test(0, np.nan, np.nan)
        ones, is_clustered = np.ones(len(U)), groups is not None
        block = Block(U, residual, ones, 0 * ones, groups)
        whiten = Whitener(GAUSSIAN, np.arange(size), scores, np.eye(size))
        found = sandwich(
            block,
            whiten,
            lambda h: inflation(1 / 2, h + leverages[:, None]),
            is_clustered,
            lambda _: 1.0,
        )
        # As in `errors`, rows without events and lone clusters leave the sandwich too small.
        least = (
            dispersion if is_clustered else min(dispersion, 1.0) * (not self._family.has_dispersion)
        )
        unexplained = np.eye(size) - U.T @ U + found.sums.pooled
        values, vectors = np.linalg.eigh(found.meat + dispersion * unexplained)
        F = float(np.mean((scores @ vectors) ** 2 / np.maximum(values, least + TINY)))
        effective = joint_df(effective_sample_sizes(block, whiten, np.eye(size), is_clustered))
        df = min(effective, len(U) - leverages.sum() - size) - size + 1
        pvalue = special.fdtrc(size, df, F * df / (df + size - 1)) if df > 0 else np.nan
        return Test(size, F, float(pvalue))
