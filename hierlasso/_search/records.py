"""The records of the search's inputs and results. The results hold no row of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._lasso.lars import lars
from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

DEFAULT_MAX_TERMS, DEFAULT_MAX_DEGREE = 40, 3
SCAN_ROWS = 12_000  # a search starts on a sample of this many rows
# A term that would take more rows than this to tell from noise lowers the error by under a
# hundredth of a percent. The refit uses all of its own rows.
MOST_ROWS = 200_000


@dataclass(frozen=True)
class Settings:
    """The options of `HierLasso` that steer the search, already checked."""

    n_terms: int | None = None  # if None, the search chooses the size, up to max_terms
    max_terms: int = DEFAULT_MAX_TERMS
    n_lasso: int | None = None
    max_degree: int | None = DEFAULT_MAX_DEGREE
    interactions: tuple[frozenset[str], ...] | None = None  # sets of columns that may interact
    search: str = "scan"
    prune: str = "backward"
    family: Family = FAMILIES["gaussian"]
    extrapolate: str = "auto"
    seed: int = 0
    n_jobs: int = 1
    progress: bool | str = "auto"


@dataclass(frozen=True)
class RefitRows:
    """What the search may know about the refit's rows, which excludes any held-out response."""

    n_rows: int
    n_groups: int | None
    # The held-out rows, with responses of zero, and their fixed columns. `predictors` is None if
    # the selection rows stand in for them, which happens if the refit is on the selection rows or
    # if the held-out rows are many.
    predictors: Sample | None = None
    fixed: Array = field(default_factory=lambda: np.empty((0, 0)))
    fixed_terms: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Trace:
    """The data needed to redraw a round's LASSO path.

    X is a small square root of the Gram matrix of the columns that took part.
    """

    terms: tuple[Term, ...]
    X: Array
    y: Array  # scaled so that coefficients are those of unit-variance columns
    max_terms: int | None

    def coefs(self, n_kept: int) -> Array:
        """The path as far as the round followed it; or if it added no terms, well past its size."""
        return lars(self.X, self.y, max(self.max_terms or 2 * n_kept, n_kept))

    def refitted(self, kept: Sequence[int]) -> Array:
        """The unpenalized coefficients of the terms that were kept, and zeros for the others."""
        coefs = np.zeros(len(self.terms))
        coefs[kept] = np.linalg.lstsq(self.X[:, kept], self.y, rcond=None)[0]
        return coefs


@dataclass(frozen=True)
class Round:
    """One pass of proposal, LASSO and pruning."""

    candidates: int
    terms: tuple[Term, ...]  # the terms that the round kept
    r2: float  # share of the null deviance explained; for least squares, R squared
    trace: Trace


@dataclass(frozen=True)
class SizeChoice:
    """How the number of terms was chosen: the score of a model of each size. Lower is better."""

    method: str
    sizes: Array
    scores: Array


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    terms: tuple[Term, ...]
    clamps: Mapping[str, Clamp]  # as learned on the selection rows
    variables: Mapping[str, Variable]  # the variables of any term in `rounds`
    rounds: tuple[Round, ...]  # empty if there was nothing to search
    chosen: int | None  # index of the round that gave `terms`; None if there are none
    size_choice: SizeChoice | None  # None if the user set the size
    n_outliers: int = 0  # rows that the search left out, for a far response that nothing explains
    weak: tuple[Term, ...] = ()  # terms of a set size that the refit would determine too poorly
    noise: float = 0.0  # the standard deviation of a response, on the scale of the linear predictor
    cautions: tuple[str, ...] = ()  # warnings that the data contradicts a monotone constraint
