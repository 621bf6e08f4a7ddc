"""The regularized fit: selected terms, shrunk towards a smoother, on all the rows."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.response import logged
from hierlasso._data.split import RowCounts, Split
from hierlasso._data.types import label_of
from hierlasso._families.links import Identity
from hierlasso._fit.qr import IRLSStep
from hierlasso._refit.background import Background, background_of
from hierlasso._refit.cautions import rare_classes
from hierlasso._refit.design import Design, fixed_design, with_terms
from hierlasso._refit.influence import Influence, deciding_rows, far_value
from hierlasso._refit.leverage import training_region
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.rows import Rows, blocks_of
from hierlasso._refit.selected import design_of, event_of
from hierlasso._refit.survival import concordance
from hierlasso._search.monotone import contradicted, made_monotone
from hierlasso._search.outliers import judging_terms, stray_responses
from hierlasso._search.records import Selection, Settings
from hierlasso._search.regression import Regression
from hierlasso._search.shrinkage.average import (
    Coefficient,
    Pair,
    Shrinkage,
    averaged,
    fit_pair,
    searched_fit,
)
from hierlasso._support.arrays import (
    Array,
    column_lengths,
    independent_columns,
    row_blocks,
    standardize,
)
from hierlasso._support.errors import listed, warn
from hierlasso._support.outliers import extent
from hierlasso._support.tolerances import DEPENDENT, TINY
from hierlasso._terms.functions import Levels, Linear
from hierlasso._terms.products import Term, TermBlock, product
from hierlasso._terms.sample import Sample

# Here nothing is tested, so a gross error may be left out, with a warning. It must be far more
# extreme than for the search, since dropping a real large value would bias the mean.
GROSS = 20.0  # a gap in tail lengths. A Pareto tail of index 1.5 passes it in about 1% of samples
UNEXPLAINED = 0.25  # the share of its deviance that the model must leave, or the row is only noisy


@dataclass(frozen=True)
class Regularized:
    """The record that the reports of a regularized fit are written from."""

    predictor: LinearPredictor
    searched: tuple[Term, ...]  # the terms, or levels of groups, that the search selected
    shrinkage: Shrinkage
    counts: RowCounts
    left_out: Mapping[str, str]  # the predictors that were left out, each with its reason
    cautions: tuple[str, ...]
    r2: float  # share of the deviance explained, on the rows fitted
    spreads: Array  # the standard deviation of each column
    # The inverse of the ridge-penalized information of the standardized columns but the intercept.
    inverse_information: Array
    examples: pd.DataFrame | None  # raw rows to average effects over; None after remove_data()
    y_range: tuple[float, float]
    background: Background
    observed: Sample | None  # the responses and weights of the examples
    concordance: float | None  # for a time to an event

    @property
    def effects(self) -> Array:
        """The change in the linear predictor for one standard deviation of each column."""
        return (self.predictor.params.T * self.spreads).T

    @property
    def largest_effects(self) -> Array:
        """The `effects`, or for several classes each column's largest effect between any two."""
        if not self.predictor.family.equations:
            return self.effects
        return np.ptp(np.insert(self.effects, 0, 0.0, axis=1), axis=1)


class AllRows:
    """The regression on every usable row but gross errors, with inputs clamped as at prediction."""

    def __init__(
        self,
        split: Split,
        settings: Settings,
        selection: Selection,
        blocks: Sequence[TermBlock],
        fold_terms: Sequence[Sequence[Term]] = (),
    ) -> None:
        """Set up the regression for the selected terms and the smoother.

        `blocks` are the smoother's terms, and `fold_terms` are the terms that other searches found.
        """
        self.split, self.family, self._noise = split, settings.family, selection.noise
        self.selected, self._blocks, self._fold_terms = selection.terms, blocks, fold_terms
        terms = list(dict.fromkeys([*selection.terms, *blocks[0]]))
        self.design = design_of(
            split,
            settings,
            list(dict.fromkeys(itertools.chain(terms, *fold_terms))),
            selection.clamps,
        )
        sample = split.training.sample
        fixed = fixed_design(split.training, split.selection).matrix(sample.values, len(sample))[
            :, 1:
        ]
        regression = Regression.build(sample, fixed, self.design.clamps, self.family)
        self.kept = ~stray_responses(regression, terms, GROSS, UNEXPLAINED)
        if not self.kept.all():
            sample, fixed = sample.take(self.kept), fixed[self.kept]
            regression = Regression.build(sample, fixed, self.design.clamps, self.family)
        self.sample, self._fixed = sample, fixed
        self.regression = regression.with_alpha(judging_terms(regression, terms))
        self.family = self.regression.family

    @cached_property
    def pair(self) -> Pair:
        return fit_pair(self.regression, self._blocks, self.selected)

    def predictor(self, share: float) -> LinearPredictor:
        """The average of the searched fit, with the weight `share`, and the smoother."""
        fold_fits = [
            searched_fit(self.regression, self._blocks[0], terms) for terms in self._fold_terms
        ]
        coefs, base = averaged(self.regression, self.pair, share, fold_fits)
        coefs, selected = _by_level(coefs, self.design.encoder), self.selected
        base, variables = base + coefs.pop((), 0.0), self.design.encoder.variables
        if any(variable.direction for variable in variables.values()):
            coefs, base = made_monotone(self.regression, coefs, base, variables)
        columns, base_coefs = fixed_coefs(self._fixed, base)
        design = replace(self.design, fixed=tuple(self.design.fixed[j] for j in columns))
        design = with_terms(design, list(coefs), design.clamps)
        params = np.array([*base_coefs, *(coefs[term] for term in design.terms)])
        training, formula = self.split.training, self.split.table.formula.text
        event = event_of(training, self.family)
        # The smoother is shrunk where the data is thin, so only the fixed columns and the selected
        # terms can give wild predictions there.
        free = [0 < j <= len(columns) or term in selected for j, term in enumerate(design.products)]
        data = self.split.keep(design.encoder)
        region = training_region(data, design, np.flatnonzero(free), self.family)
        found = LinearPredictor(
            formula,
            training.response.text,
            event,
            self.family,
            design,
            params,
            None,
            region,
            noise=self._noise,
        )
        return found.completed(self.sample, logged(training.response, self.family))

    def cautions(self, predictor: LinearPredictor) -> tuple[str, ...]:
        """Cautions about contradicted directions, gross errors and rows that decide the fit.

        A row's influence is measured on the intercept and the fixed columns alone, because
        shrinkage limits what it can do to the other columns.
        """
        sample, labels = self.split.training.sample, self.split.table.frame.index
        against = contradicted(self.regression, self.selected, self.design.encoder.variables)
        if not self.family.is_glm:
            return (*against, *rare_classes(self.family, sample, "rows"))
        ordinary, response = extent(np.sort(self.sample.y)), predictor.response
        notes = [
            f"Row {label_of(labels[row])} was left out as a gross error: "
            f"{far_value(response, sample.y[row], ordinary)}. Check it."
            for row in np.flatnonzero(~self.kept).tolist()
        ]
        data = replace(self.split.keep(predictor.design.encoder), held_out=self.kept)
        unshrunk = np.arange(1 + len(predictor.design.fixed))
        step = IRLSStep(self.family, unshrunk, np.zeros(len(unshrunk)), held=predictor.params)
        qr = Rows(data, predictor.design, on_all_rows=False).total(step)
        influence = Influence(predictor, qr.inverse(), qr.pearson, TINY, qr.n_rows - len(unshrunk))
        return (*against, *notes, *deciding_rows(influence, data, on_all_rows=False))


def regularize(rows: AllRows, shrinkage: Shrinkage) -> Regularized:
    split, predictor = rows.split, rows.predictor(shrinkage.share)
    design = predictor.design
    searched = tuple(_by_level(dict.fromkeys(rows.selected, 1.0), rows.design.encoder))
    cautions = rows.cautions(predictor) + _fixed_cautions(rows.design, design)
    for caution in cautions:
        warn(caution)
    kept, eta = split.keep(design.encoder), predictor.on_rows(rows.sample)
    return Regularized(
        predictor,
        searched,
        shrinkage,
        split.counts,
        dict(split.table.left_out),
        cautions,
        *_statistics(rows, design, eta),
        kept.examples,
        (float(rows.sample.y.min()), float(rows.sample.y.max())),
        background_of(design, split.training.sample),
        kept.observed,
        concordance(rows.sample, eta) if predictor.baseline else None,
    )


def _fixed_cautions(asked: Design, fitted: Design) -> tuple[str, ...]:
    lost = [column.name for column in asked.fixed if column not in fitted.fixed]
    return (f"Not estimable, so left out of fixed(...): {listed(lost)}.",) if lost else ()


def _explained(rows: AllRows, eta: Array) -> tuple[float, Array]:
    """The share of the deviance that this linear predictor explains, and the working weights."""
    regression, ones = rows.regression, np.ones((len(eta), 1))
    null = regression.solve(ones, regression.light_ridge(ones), None)[2]
    scaled = (regression.family.coded(eta) - regression.y_centre) / (regression.y_scale or 1.0)
    if regression.family.link == Identity() and rows.sample.offset is not None:
        scaled -= rows.sample.offset / (regression.y_scale or 1.0)  # it was taken out of y
    explained = 1 - regression.deviances(scaled).sum() / (null + TINY)
    return float(explained), regression.working(scaled)[0] ** 2


def _statistics(rows: AllRows, design: Design, eta: Array) -> tuple[float, Array, Array]:
    """The share of deviance explained, the columns' SDs, and the inverse penalized information."""
    (r2, weights), y = _explained(rows, eta), rows.sample.y
    means = sum(block.X.sum(axis=0) for block in blocks_of(design, rows.sample)) / np.array(len(y))
    gram, squares, totals = np.zeros((len(means),) * 2), np.zeros(len(means)), np.zeros(len(means))
    for block, span in zip(blocks_of(design, rows.sample), row_blocks(len(y)), strict=True):
        X = block.X - means
        squares, totals = squares + column_lengths(X) ** 2, totals + weights[span] @ X
        X *= np.sqrt(weights[span])[:, None]
        gram += X.T @ X
    spreads = np.sqrt(squares / len(y))
    scales = np.where(spreads > 0, spreads, np.inf)
    gram = ((gram - np.outer(totals, totals) / weights.sum()) / scales / scales[:, None])[1:, 1:]
    information = gram + rows.pair.smoother.penalty * weights.mean() * np.eye(len(gram))
    return r2, spreads, np.linalg.inv(information)


def _by_level(coefs: Mapping[Term, Coefficient], encoder: Encoder) -> dict[Term, Coefficient]:
    """An equivalent set of coefficients, in which a factor's main effects are single levels.

    A factor of two levels has no term of its reference, in products either.
    """
    merged: dict[Term, Coefficient] = defaultdict(float)
    waiting = list(coefs.items())
    for term, coef in waiting:  # the list grows during the loop
        levels = (function for function in term if isinstance(function, Levels))
        if first := next((f for f in levels if _is_reference_of_two(f, encoder)), None):
            rest = [function for function in term if function != first]
            waiting.append((product(*rest, Levels(first.variable, (1 - first.codes[0],))), -coef))
            waiting.append((tuple(rest), coef))
        elif len(term) == 1 and isinstance(term[0], Levels):
            for code in term[0].codes:
                merged[(Levels(term[0].variable, (code,)),)] += coef
        else:
            merged[product(*term)] += coef
            if len(term) == 1 and isinstance(term[0], Linear):  # a line on its own has no centre
                merged[()] -= coef * term[0].centre
    return dict(merged)


def _is_reference_of_two(function: Levels, encoder: Encoder) -> bool:
    name = function.variable
    has_two = len(encoder.variables[name].levels) == 2 and name not in encoder.had_missing
    return has_two and function.codes == (encoder.variables[name].reference or 0,)


def fixed_coefs(fixed: Array, base: Array) -> tuple[list[int], Array]:
    """The indices of the estimable fixed columns, and the coefficients that reproduce `base`.

    The intercept is the first coefficient.
    """
    unit, spreads = standardize(fixed)
    columns = independent_columns(unit, DEPENDENT)
    slopes = np.linalg.lstsq(unit[:, columns], base - base.mean(axis=0), rcond=None)[0]
    slopes = (slopes.T / (spreads[columns] * np.sqrt(len(base)))).T
    intercept = base.mean(axis=0) - fixed.mean(axis=0)[columns] @ slopes
    return columns.tolist(), np.array([intercept, *slopes])
