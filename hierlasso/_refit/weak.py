"""Terms that the held-out rows determine too weakly to be of use.

A term can be well supported on the selection rows and nearly aliased on the held-out ones. Its
coefficient is then mostly noise, and predictions for new rows go wild. This can be seen from the
held-out predictors alone, with the selection rows standing in for new ones. So leaving such a term
out takes nothing from a held-out response.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._data.kept import RefitData
from hierlasso._families.family import Family
from hierlasso._refit.leverage import WILD
from hierlasso._refit.rows import Block, Rows, as_block
from hierlasso._refit.selected import SelectedModel
from hierlasso._refit.solve import IRLSStep, estimable, working
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array, column_lengths, standardize, triangular
from hierlasso._support.tolerances import DEPENDENT, TINY
from hierlasso._terms.sample import Sample

AMPLE_ROWS = 100  # held-out rows for each term, with which none is determined too weakly
# A term goes if the expected error without it is at most this share. If the user set the number
# of terms, the second applies.
CLEARLY, OVERWHELMINGLY = 0.85, 0.75
ERRORS = 2.5  # it also goes if a prediction, plus or minus this many standard errors, would be wild
NO_HARM = 1.03  # but not, for least squares, if the expected error would rise past this share
ROWS_PER_SELECTED = 3  # degrees of freedom that a selected term takes from the residuals
STAND_INS = 20_000  # selection rows, at most


def without_weak_terms(
    selected: SelectedModel, selection: Sample, data: RefitData
) -> SelectedModel:
    design, settings = selected.design, selected.settings
    is_validated = selected.selection.validation is not None
    is_ample = not 0 < selected.counts.held_out < AMPLE_ROWS * len(design.terms)
    is_published = settings.search == "pairs"
    if is_ample or (is_published and not (is_validated and settings.family.is_least_squares)):
        return selected
    refit = _ImaginedRefit(selected, selection, data)
    weak: list[int] = []
    while (column := refit.weakest(weak, CLEARLY if is_validated else OVERWHELMINGLY)) is not None:
        weak.append(column)
    return replace(selected, weak=tuple(weak))


class _ImaginedRefit:
    """The held-out refit's errors, if the fit on the selection rows were the truth."""

    def __init__(self, selected: SelectedModel, selection: Sample, data: RefitData) -> None:
        design, self.family = selected.design, selected.settings.family
        self.block = block = as_block(design, selection.thinned(STAND_INS))
        coefs, self.first = _steady_fit(block, self.family), 1 + len(design.fixed)
        root, residual, eta = working(block, self.family, coefs)
        self.own = triangular(
            np.column_stack([block.X * root[:, None], root * (eta - block.offset) + residual])
        )
        # The weights come from those coefficients. The factor's last column has the held-out
        # responses in it, and is not used.
        held = Rows(data, design, on_all_rows=False).total(IRLSStep(self.family, coefs=coefs))
        self.held, self.columns = held.R[:, :-1], estimable(held)[0].tolist()
        n_rows = len(root)
        df = max(n_rows - ROWS_PER_SELECTED * len(design.terms), n_rows / ROWS_PER_SELECTED)
        self.noise = 1.0 if self.family.is_binary else self.own[-1, -1] ** 2 / df

    def weakest(self, gone: list[int], share: float) -> int | None:
        """The next column to leave out, if any should go."""
        kept = [j for j in self.columns if j not in gone]
        searched = np.flatnonzero(np.array(kept) >= self.first)
        if not len(searched):
            return None
        own = triangular(self.own[:, [*kept, -1]])
        # The coefficients' covariance is the noise times spread @ spread.T. Leaving out column j
        # takes one direction from it.
        spread = solve_triangular(triangular(self.held[:, kept]), np.eye(len(kept)))
        directions = (spread / np.linalg.norm(spread, axis=1)[:, None])[searched].T
        rises, noise = self._rises(own)[searched], self._noise(own)
        errors = own[:-1, :-1] @ spread / np.sqrt(len(self.block.y))
        variance, spared = (errors**2).sum(), ((errors @ directions) ** 2).sum(axis=0)
        risks = (noise + rises) * (1 + variance - spared) / (noise * (1 + variance) + TINY)
        if risks.min() < share and noise > 0:
            return kept[searched[risks.argmin()]]
        U = self.block.X[:, kept] @ spread
        eta = self.block.X[:, kept] @ np.linalg.lstsq(own[:-1, :-1], own[:-1, -1], rcond=0)[0]
        before = self._overshoot(eta, noise * (U**2).sum(axis=1, keepdims=True))
        rest = np.maximum((U**2).sum(axis=1, keepdims=True) - (U @ directions) ** 2, 0)
        # A GLM's risk is only approximate, and far too low where predictions explode.
        is_affordable = (risks < NO_HARM) | (not self.family.is_least_squares)
        after = np.where(is_affordable, self._overshoot(eta, (noise + rises) * rest), np.inf)
        return kept[searched[after.argmin()]] if after.min() < before[0] else None

    def _noise(self, own: Array) -> float:
        """With the misfit from the columns already left out."""
        return self.noise + (own[-1, -1] ** 2 - self.own[-1, -1] ** 2) / len(self.block.y)

    def _rises(self, own: Array) -> Array:
        """In the mean squared error on the selection rows, from leaving out each column."""
        lengths = column_lengths(own[:-1, :-1]) + TINY
        inverse = np.linalg.pinv(own[:-1, :-1] / lengths, rcond=DEPENDENT)
        squares = (inverse @ own[:-1, -1]) ** 2 / ((inverse**2).sum(axis=1) + TINY)
        return squares / len(self.block.y)

    def _overshoot(self, eta: Array, variances: Array) -> Array:
        """For each column of variances: how far predictions could go past what is wild."""
        y, mean = self.block.y, self.family.link.inverse
        eta, reach = (eta + self.block.offset)[:, None], ERRORS * np.sqrt(variances)
        past = np.maximum(mean(eta + reach) - y.max(), y.min() - mean(eta - reach)) / np.ptp(y)
        return np.log1p(np.maximum(past - WILD, 0)).sum(axis=0)


def _steady_fit(block: Block, family: Family) -> Array:
    """Coefficients on these rows, which stay finite under separation or aliasing."""
    sample = Sample({}, block.y, block.weights, None, block.offset)
    regression = Regression.build(sample, np.empty((len(block.y), 0)), {}, family)
    unit, spreads = standardize(block.X)
    X = unit * np.sqrt(len(unit))
    X[:, 0] = 1.0
    coefs = regression.y_scale * regression.solve(X, regression.light_ridge(X), None)[0]
    coefs[1:] /= np.where(spreads[1:] > 0, spreads[1:], np.inf)
    coefs[0] += regression.y_centre - block.X[:, 1:].mean(axis=0) @ coefs[1:]
    return coefs
