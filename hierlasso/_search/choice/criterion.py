"""The one criterion by which every fit chooses its size: the expected deviance on new rows.

For a model of k terms with deviance D on the n rows that chose it, in units of the dispersion φ,

    C = D / φ  +  a·k + b·P  +  E.

The middle part is the optimism of D, where P is the model's complexity penalty. E is what the
errors of the final coefficients add. For a refit whose rows have the information matrix H, it is
the sum of the leverages w·x'H⁻¹x that the n rows would have as new rows, times the model's own
dispersion over φ. A term that those rows determine poorly, which is what makes a prediction wild,
thus pays for it. Until E is known exactly, it is taken as (n / m)·k for a refit on m rows. A model
whose coefficients will be shrunk has no E, and a smaller a. `COSTS` holds a and b.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._search.choice.estimation import ImaginedRefit
from hierlasso._search.loop import Search
from hierlasso._search.penalties import Penalties
from hierlasso._search.records import RefitRows
from hierlasso._search.regression import LEAST_NOISE
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import PERFECT, TIED
from hierlasso._terms.products import Term


@dataclass(frozen=True)
class Costs:
    """Every cost in the choice of a size."""

    per_term: float = -1.0  # a
    strength: float = 0.6
    penalty_share: float = 1.5  # b
    shrunken_share: float = 0.5  # of a and b, if the coefficients will be shrunk
    validation_weight: float = 0.3
    # If the user set the size, a term is left out only if C falls by this share of D / φ + E.
    intolerable: float = 0.03


COSTS = Costs()


class Scored(NamedTuple):
    terms: tuple[Term, ...]
    criterion: float


@dataclass(frozen=True)
class Criterion:
    """For the models of one search, which give φ: that of its latest fit."""

    search: Search
    penalties: Penalties
    refit: RefitRows | None  # None if the coefficients will be shrunk

    @property
    def noise(self) -> float:
        return max(self.search.fit.noise, self.least_noise)

    @property
    def least_noise(self) -> float:
        """That of a perfect fit, so that rounding error is never taken for a gain."""
        return max(PERFECT * self.search.fit.null_deviance, LEAST_NOISE)

    def __call__(
        self, terms: Sequence[Term], deviance: float, errors: float | None = None
    ) -> float:
        """C, given D and φ·E. By default, the refit's rows are taken to be like the search's."""
        explained = max(self.search.fit.null_deviance - deviance, 0.0) / self.noise
        per_term = COSTS.per_term + COSTS.strength * math.log1p(explained / max(len(terms), 1))
        optimism = per_term * len(terms) + COSTS.penalty_share * self.penalties.of_model(terms)
        if self.refit is None:
            return deviance / self.noise + COSTS.shrunken_share * optimism
        if errors is None:
            errors = self.noise * len(terms) * len(self.search.regression) / self.refit.n_rows
        return (deviance + errors) / self.noise + optimism

    def best_size(self, most: int) -> int:
        """The size of the search's best model, of at most this many terms."""
        models = (model for size, model in sorted(self.search.best.items()) if size <= most)
        return len(min(models, key=lambda model: self(model.terms, model.deviance)).terms)

    def stepwise(
        self, terms: tuple[Term, ...], spare: Sequence[Term] = (), most: int = 0
    ) -> Scored:
        """The model at which no step lowers C, with E exact.

        A step drops a term or, below `most` terms, adds the one of `spare` that fits best.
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
        """C for each of these models, with E exact."""
        if not self.search.regression.family.is_least_squares:  # each has weights of its own
            return np.array(
                [self(*self._imagined(own, ()).with_deletions(own)[0]) for own in models]
            )
        refit = self._imagined(models[-1], [term for own in models for term in own])
        return np.array([self(*refit.with_deletions(own)[0]) for own in models])

    def estimable(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """The terms of a size that the user set, less any whose errors would spoil the fit."""
        refit = self._imagined(terms, ())
        while True:
            current, *smaller = (
                Scored(m.terms, (m.deviance + m.errors) / self.noise)
                for m in refit.with_deletions(terms)
            )
            best = _first_best([current, *smaller])
            if best.criterion >= (1 - COSTS.intolerable) * current.criterion:
                return terms
            terms = best.terms

    def _imagined(self, terms: tuple[Term, ...], spare: Sequence[Term]) -> ImaginedRefit:
        assert self.refit is not None
        fit = self.search.fit_of(terms)
        return ImaginedRefit(self.search.regression, fit, spare, self.refit)


def _first_best(models: Sequence[Scored]) -> Scored:
    least = min(model.criterion for model in models)
    return next(model for model in models if model.criterion <= least + TIED)
