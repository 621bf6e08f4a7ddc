"""The wider refit: a model with far more columns than the selected terms, for tests and intervals.

The intervals of the short equation hold for the best combination of its terms. The intervals of the
wider model hold for the true function, as far as that is smooth and additive beside the terms.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hierlasso._data.kept import RefitData
from hierlasso._families.family import Family
from hierlasso._fit.penalties import FREE
from hierlasso._fit.smoother import SmoothFit, smoother_of
from hierlasso._inference.curves.columns import Scope, Wider, room_for, wider_columns
from hierlasso._inference.curves.errors import Dependence, Errors, Test
from hierlasso._inference.curves.moved import readers
from hierlasso._inference.missing import Confounders
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Rows, as_block
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._terms.functions import Haar, Missing, Ramp, Step
from hierlasso._terms.products import Term

BEYOND_DOUBT = 1e-4  # a p-value below which selected knots are taken to be real
# Penalties are divided by this for slopes. Intervals allow for a smooth's average bias, but the
# bias is greater at a knot or an end.
UNDERSMOOTH = 4
SUPPLER = 2  # divides the penalties in the test of a product, where 4 would lose much power
LEAST_ROWS = 10  # that have all of an answer's confounders
KEPT_FITS = 4  # fits cached beside the main one; each holds several columns × columns matrices

Readers = tuple[tuple[str, ...], ...]  # for each name asked about, the variables that read it


class TooIncomplete(HierLassoError):
    """Raised if too few rows have all the variables that an answer must adjust for."""


@dataclass(frozen=True)
class WiderFit:
    plan: Wider
    fit: SmoothFit
    dependence: Dependence
    # Refits with some columns held at zero, starting from the given penalties.
    without: Callable[[Array, Array], SmoothFit]

    @cached_property
    def errors(self) -> Errors:
        return Errors(self.fit, self.dependence)

    @cached_property
    def undersmoothed(self) -> "WiderFit":
        """This fit with lighter penalties, since smoothing biases a slope far more than a curve."""
        lighter = (self.fit.penalty.ridge / UNDERSMOOTH).clip(self.fit.model.weak)
        return replace(self, fit=self.fit.with_ridge(lighter))

    def doubting_knots(self, name: str) -> "WiderFit":
        """This fit with smooths as flexible as they would be without the selected knots in `name`.

        `name` is a data column or a variable. Under the fitted penalties, a step could take the
        place of a steep smooth curve and then pass for a jump. If the knots have a p-value under
        `BEYOND_DOUBT` even beside the more flexible smooths, the fit is only `undersmoothed`.
        """
        variables = readers(self.design.encoder, [name])
        knotted = self.places(
            j > len(self.design.fixed)
            and self.plan.columns.blocks[j] == FREE
            and any(isinstance(f, Step | Haar | Ramp) and f.variable in variables for f in term)
            for j, term in enumerate(self.design.products)
        )
        if not len(knotted):
            return self.undersmoothed
        beside = np.delete(np.arange(len(self.fit.coefs)), knotted)
        supple, ridge = self.errors.null_ridge(beside), self.fit.penalty.ridge.copy()
        if self.errors.test(np.eye(len(ridge))[:, knotted], beside, supple).pvalue < BEYOND_DOUBT:
            return self.undersmoothed
        lighter = np.minimum(ridge, supple / UNDERSMOOTH).clip(self.fit.model.weak)
        ridge[beside] = lighter[beside]
        return replace(self, fit=self.fit.with_ridge(ridge))

    @property
    def design(self) -> Design:
        return self.plan.columns.design

    @property
    def n_rows(self) -> int:
        return self.fit.model.n_rows // self.fit.family.n_predictors

    @property
    def params(self) -> Array:
        return self.fit.rows.params(self.fit.coefs)

    def places(self, is_chosen: Iterable[bool]) -> Array:
        """The indices of the chosen columns' coefficients, across all the linear predictors."""
        return np.flatnonzero(np.tile([*is_chosen], self.fit.family.n_predictors))

    def coefficients(self, columns: Collection[int]) -> Array:
        return self.places(np.isin(np.arange(len(self._variables)), [*columns]))

    def reading(self, names: Collection[str]) -> Array:
        """The indices of the coefficients whose terms read all of these data columns."""
        return self.places(set(names) <= set(read) for read in self._variables)

    @cached_property
    def _variables(self) -> list[tuple[str, ...]]:
        return self.design.variables

    def directions(self, terms: Collection[Term]) -> Array:
        """Unit vectors that pick out these terms' coefficients, for `Errors.test`."""
        chosen, products = set(terms), self.design.products
        return np.eye(len(self.fit.coefs))[:, self.places(term in chosen for term in products)]

    def lacking_products(self, held: Array) -> SmoothFit:
        """The fit with these coefficients at zero, and suppler curves, to test products beside."""
        fit, ridge = self.fit, self.fit.penalty.ridge
        if len(held):
            fit = self.without(held, ridge)
        return fit.with_ridge((fit.penalty.ridge / SUPPLER).clip(fit.model.weak))

    def test(self, terms: Collection[Term], names: Collection[str]) -> Test:
        """Test these terms, adjusting for every column that does not read all of `names`."""
        beside = np.delete(np.arange(len(self.fit.coefs)), self.reading(names))
        ridge = self.errors.null_ridge(beside)
        if len(names) > 1:  # otherwise a product could pick up curvature that smoothing left
            ridge[beside] = (ridge / SUPPLER).clip(self.fit.model.weak)[beside]
        return self.test_of(self.directions(terms), beside, ridge)

    def test_of(self, directions: Array, beside: Array, ridge: Array) -> Test:
        """The Wald test of `Errors.test`; near separation, a score test at the null fit."""
        errors = self.errors
        if not self.fit.family.is_least_squares and errors.may_separate(directions, beside, ridge):
            held = np.delete(np.arange(len(ridge)), beside)
            errors = Errors(self.without(held, ridge), self.dependence)
            ridge = errors.null_ridge(beside)
        return errors.test(directions, beside, ridge)


@dataclass(frozen=True, eq=False)
class WiderFits:
    """The wider models of some terms on some rows. Each is fitted when it is first needed."""

    design: Design  # the fixed columns and the terms
    data: RefitData
    on_all_rows: bool
    family: Family
    dependence: Dependence
    asked: tuple[str, ...]  # the variables that always get a smooth
    smooths_all: bool = False
    lack: str = ""  # if rows were left out for missing values, what they have

    def on_rows_for(self, names: Collection[str]) -> "WiderFits":
        """These models on the rows that an answer about some data columns or variables may use."""
        required = self._confounders.must_be_known(names)
        return self if required is None else self._recently_known(frozenset(required.variables))

    @cached_property
    def _confounders(self) -> Confounders:
        sample, encoder = self.scope.sample, self.scope.design.encoder
        n_rows = self.data.n_rows(self.on_all_rows) if encoder.had_missing else 0
        return Confounders(encoder, sample, self.family, self.asked, max(n_rows, len(sample)))

    @cached_property
    def _recently_known(self) -> Callable[[frozenset[str]], "WiderFits"]:
        return lru_cache(KEPT_FITS)(self._where_known)

    def _where_known(self, names: frozenset[str]) -> "WiderFits":
        encoder, indicators = self.scope.design.encoder, set(map(Missing, names))
        data, lack = self.data.where_known(encoder.only(names)), encoder.only(names).lack
        sample = data.memory(self.on_all_rows)[0]
        if min(len(sample), len(data.selection_sample())) < LEAST_ROWS:
            raise TooIncomplete(
                f"Too few rows are left to answer this, once those with {lack} are dropped. Leave "
                "a variable that is mostly missing out of the formula."
            )
        data = replace(data, encoder=replace(encoder, had_missing=encoder.had_missing - names))
        kept = [j for j, term in enumerate(self.design.products) if indicators.isdisjoint(term)]
        return replace(self, design=self.design.only(kept), data=data, lack=lack)

    @cached_property
    def scope(self) -> Scope:
        sample = self.data.selection_sample()
        design = replace(self.design, encoder=self.data.encoder)
        n_rows = self.data.n_rows(self.on_all_rows)
        return Scope(design, sample, room_for(self.family, sample, n_rows), self.smooths_all)

    @cached_property
    def main(self) -> WiderFit:
        return self._fit(())

    @cached_property
    def _recent(self) -> Callable[[Readers], WiderFit]:
        return lru_cache(KEPT_FITS)(self._fit)

    def about(self, names: Sequence[str]) -> WiderFit:
        """A wider fit that models one or two data columns or variables in full.

        If two are named, they may interact.
        """
        encoder = self.scope.design.encoder
        for variable in map(encoder.variables.__getitem__, readers(encoder, names)):
            if len(variable.levels) > MAX_PLAIN:
                warn(
                    f"{variable.name!r} has {len(variable.levels):,} levels, and only the "
                    f"{MAX_PLAIN} commonest are sure to have their own coefficient in the wider "
                    "refit. The intervals of the others may be too short. Merge rare levels."
                )
        if len(names) == 1 and self.main.plan.in_full.issuperset(readers(encoder, names)):
            return self.main
        return self._recent(tuple(sorted(tuple(readers(encoder, [name])) for name in names)))

    def _fit(self, by_name: Readers) -> WiderFit:
        asked = list(
            dict.fromkeys([*self.asked, *(name for variables in by_name for name in variables)])
        )
        pair = tuple(dict.fromkeys(variables[0] for variables in by_name))
        plan = wider_columns(self.scope, asked, pair if len(pair) == 2 else ())
        design, blocks, variances = plan.columns
        rows, typical = (
            Rows(self.data, design, self.on_all_rows),
            as_block(design, self.scope.sample),
        )
        is_clustered = self.dependence.kind == "clusters"
        smoother = smoother_of(rows, self.family, typical, blocks, variances, is_clustered)

        def without(held: Array, ridge: Array) -> SmoothFit:
            return smoother.fit(held, ridge, n_updates=1).with_information()

        return WiderFit(plan, smoother.fit().with_information(), self.dependence, without)
