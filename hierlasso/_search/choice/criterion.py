"""The criterion by which every fit chooses its size: the expected deviance on new rows.

A model of k coefficients has the deviance D on the n rows that chose it, and the errors of its
refit will add φ·E (see `estimation`). In units of the dispersion φ, the criterion is

    C = L(D + φ·E)  +  k·(a·log(1 + F) − 1)  +  P·(b + c·k / n).

For least squares L(D) is n·log D. For a GLM it is D / φ, with φ from the search's latest fit. The
other two parts are the optimism of D:

- F = (D₀ − D) / (k·φ), where D₀ is the null deviance. Where effects are strong, a term of middling
  gain is probably noise and must gain more; where all are weak, it is probably one more weak
  effect. This follows the empirical Bayes threshold of George and Foster (2000).
- P is the model's complexity penalty (see `penalties`). It counts for more where the terms are many
  beside the rows, as in the small-sample AIC.

Until E is known exactly, it is taken as k·n / m for a refit on m rows. A model whose coefficients
will be shrunk has E = k, and only a share of the optimism. `COSTS` holds the constants.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._search.choice.estimation import ImaginedJointRefit, ImaginedRefit, imagined_refit
from hierlasso._search.loop import Search
from hierlasso._search.penalties import Penalties
from hierlasso._search.records import RefitRows
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import LEAST_NOISE, PERFECT, TIED, TINY
from hierlasso._terms.products import Term


@dataclass(frozen=True)
class Costs:
    """The constants in the choice of a size. The letters are from the formula for C."""

    per_strength: float = 0.6  # a
    penalty_share: float = 0.75  # b
    small_sample: float = 5.0  # c
    shrunken_share: float = 0.65  # the share of the optimism that a shrunken model pays
    validation_weight: float = 0.3  # see `validation`
    # If the user set the size, a term is left out only if D + φ·E falls by this share.
    intolerable: float = 0.03


COSTS = Costs()


class Scored(NamedTuple):
    terms: tuple[Term, ...]
    criterion: float


@dataclass(frozen=True)
class Criterion:
    """The criterion C for the models of one search, on that search's rows."""

    search: Search
    penalties: Penalties
    refit: RefitRows | None  # None if the coefficients will be shrunk

    def misfit(self, deviance: float) -> float:
        """L(D), the part of the criterion that measures the lack of fit.

        D is floored, so that a fit that is perfect but for rounding error cannot be improved on.
        """
        fit = self.search.fit
        deviance = max(deviance, PERFECT * fit.null_deviance, LEAST_NOISE)
        if self.search.regression.family.is_least_squares:
            return len(fit.eta) * math.log(deviance)
        return deviance / fit.noise

    def __call__(
        self, terms: Sequence[Term], deviance: float, errors: float | None = None
    ) -> float:
        """The criterion C of a model, given its deviance D and the refit's `errors` φ·E.

        If `errors` is None, the refit's rows are taken to be like the search's.
        """
        null = self.search.fit.null_deviance
        size = len(terms) * self.search.regression.family.n_predictors
        noise = max(self.search.fit.noise, PERFECT * null)
        strength = max(null - deviance, 0.0) / (noise * max(size, 1))
        penalty = self.penalties.of_model(terms, self.search.fit.unexplained)
        penalty *= self.penalties.multiplier(deviance / (null + TINY))
        optimism = size * (COSTS.per_strength * math.log1p(strength) - 1)
        optimism += penalty * (
            COSTS.penalty_share + COSTS.small_sample * size / len(self.search.regression)
        )
        if self.refit is None:
            return self.misfit(deviance) + size + COSTS.shrunken_share * optimism
        if errors is None:
            rough = size * len(self.search.regression) / self.refit.n_rows
            return self.misfit(deviance) + rough + optimism
        return self.misfit(deviance + errors) + optimism

    def best_size(self, most: int) -> int:
        """The size of the search's best model, of at most this many terms."""
        models = (model for size, model in sorted(self.search.best.items()) if size <= most)
        return len(min(models, key=lambda model: self(model.terms, model.deviance)).terms)

    def stepwise(
        self, terms: tuple[Term, ...], spare: Sequence[Term] = (), most: int = 0
    ) -> Scored:
        """The model reached from `terms` by steps that lower the criterion, with E exact.

        A step drops a term or, below `most` terms, adds the `spare` term that fits best.
        """
        refit = self._imagined(terms, spare)
        while True:
            current, *smaller = (Scored(m.terms, self(*m)) for m in refit.with_deletions(terms))
            best = _first_best([current, *smaller])
            if best is current and len(terms) < most and (larger := refit.extended(terms)):
                best = _first_best(
                    [current, Scored(larger, self(*refit.with_deletions(larger)[0]))]
                )
            if best is current:
                return current
            terms = best.terms

    def exactly(self, models: Sequence[tuple[Term, ...]]) -> Array:
        """The criterion of each model, with the refit's errors E computed exactly."""
        if not self.search.regression.family.is_least_squares:  # each has weights of its own
            return np.array(
                [self(*self._imagined(own, ()).with_deletions(own)[0]) for own in models]
            )
        refit = self._imagined(models[-1], [term for own in models for term in own])
        return np.array([self(*refit.with_deletions(own)[0]) for own in models])

    def estimable(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """The terms, less any whose estimation error in the refit would spoil the predictions.

        This is for a size that the user set.
        """
        refit = self._imagined(terms, ())
        while True:
            current, *smaller = (
                Scored(m.terms, m.deviance + m.errors) for m in refit.with_deletions(terms)
            )
            best = min([current, *smaller], key=lambda model: model.criterion)
            if best.criterion >= (1 - COSTS.intolerable) * current.criterion:
                return terms
            terms = best.terms

    def _imagined(
        self, terms: tuple[Term, ...], spare: Sequence[Term]
    ) -> ImaginedRefit | ImaginedJointRefit:
        assert self.refit is not None
        fit = self.search.fit_of(terms)
        return imagined_refit(self.search.regression, fit, spare, self.refit)


def _first_best(models: Sequence[Scored]) -> Scored:
    least = min(model.criterion for model in models)
    return next(model for model in models if model.criterion <= least + TIED)
