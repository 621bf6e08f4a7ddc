"""What `fit_effects` found: the records that its reports are written from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.split import RowCounts
from hierlasso._families.links import Logged
from hierlasso._fit.degrees_of_freedom import t_quantile
from hierlasso._inference.curves.additive import AdditiveModel, holm
from hierlasso._inference.curves.hypotheses import LEVEL
from hierlasso._inference.effects.contrasts import bonferroni
from hierlasso._inference.effects.overlap import Overlap
from hierlasso._inference.effects.sensitivity import bias_if_as_strong, robustness
from hierlasso._inference.effects.strengths import Strongest
from hierlasso._inference.effects.study import Names
from hierlasso._refit.wald import as_ratios, wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError


@dataclass(frozen=True)
class Effect:
    """The estimated effects of one treatment, with their diagnostics.

    The sequences have an entry for each of the treatment's columns in each subgroup.
    """

    name: str
    labels: tuple[str, ...]
    kind: str  # the treatment variable's kind
    reference: str | None
    coefs: Array  # for a ratio, its logarithm
    errors: Array
    dfs: Array
    explained: Array  # share of the column's variance that the other variables predict
    tied: tuple[Names, ...]  # the variables that nearly determine the column, if any do
    spreads: Array  # the column's standard deviation; NaN if it has two values
    n_rows: int
    estimator: str | None  # of the covariance
    n_clusters: int | None
    is_pooled: bool  # whether several levels were compared in one regression
    absorbed: str | None  # a factor that was adjusted for by its levels' means
    bias_scales: Array  # see `sensitivity`
    strongest: tuple[Strongest, ...]
    overlap: Overlap | None  # None for a dose, or beside an absorbed factor
    ate: Array | None  # under estimand='overlap', the ATE and its standard errors
    pvalue_differs: float

    def times(self, unit: float) -> "Effect":
        ate = None if self.ate is None else unit * self.ate
        return replace(self, coefs=unit * self.coefs, errors=unit * self.errors, ate=ate)

    @property
    def untested(self) -> list[str]:
        """The labels of the effects that have no standard error, and so no part in a test."""
        return [self.labels[j] for j in np.flatnonzero(np.isnan(self.errors))]


@dataclass(frozen=True)
class AverageEffects:
    formula: str
    response: str
    event: str | None
    effects: tuple[Effect, ...]
    counts: RowCounts
    left_out: Mapping[str, str]
    n_folds: int
    seed: int
    weighted: bool
    cautions: tuple[str, ...]
    has_trials: bool  # whether the weights count binomial trials
    additive: AdditiveModel | None  # None after remove_data()
    estimand: str
    scale: str  # as asked for; or "geometric_ratio", the ratio for a logged response
    by: str | None
    offset: str | None  # as the formula has it
    is_rate: bool  # whether the offset is the logarithm of an exposure
    logged: Logged | None  # if the response is a logarithm
    model_ratio: str | None  # if the effects are a model's own log ratios, the name of those

    @property
    def is_ratio(self) -> bool:
        return self.scale != "difference"

    def as_ratios(self) -> "AverageEffects":
        """These effects as ratios: of geometric means, if they are differences in a logarithm."""
        if self.is_ratio:
            return self
        if self.model_ratio:
            return replace(self, scale="ratio")
        if self.logged is None:
            raise HierLassoError(
                "ratios needs a response such as log(y). For any other, use "
                "fit_effects(scale='ratio') or scale='odds_ratio'."
            )
        effects = tuple(effect.times(self.logged.unit) for effect in self.effects)
        return replace(self, scale="geometric_ratio", effects=effects)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of effects, with their Wald tests and confidence intervals.

        For a ratio, the standard error and the statistic refer to the logarithm of the ratio.
        """
        table = self.on_link_scale(alpha)
        return as_ratios(table) if self.is_ratio else table

    def on_link_scale(self, alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        return pd.concat(
            wald_table(e.coefs, e.errors, e.dfs, alpha).set_axis(e.labels) for e in self.effects
        )

    def anova(self, table: pd.DataFrame) -> pd.DataFrame:
        """The smoother's `table` of tests, with p-values from the subgroups if there are any.

        The smoother has no subgroups, so it would miss effects that cancel between them.
        """
        if self.by is None:
            return table
        each = self.on_link_scale(LEVEL)["pvalue"]
        pvalues = np.array([bonferroni(each[list(e.labels)]) for e in self.effects])
        differs = [effect.pvalue_differs for effect in self.effects]
        return table.assign(pvalue=pvalues, pvalue_holm=holm(pvalues), pvalue_differs=differs)

    def sensitivity(self, alpha: float) -> pd.DataFrame:
        if self.model_ratio:
            raise HierLassoError(
                f"sensitivity is not offered for a model's {self.model_ratio}. Model one outcome "
                "with family='binomial'."
            )
        table = self.on_link_scale(alpha)
        coefs, errors, dfs = table[["coef", "se", "df"]].to_numpy().T
        scales = np.concatenate([effect.bias_scales.ravel() for effect in self.effects])
        names, *shares = zip(*(row for e in self.effects for row in e.strongest), strict=True)
        r_d, r_y = np.array(shares)
        adjusted = coefs - np.sign(coefs) * scales * bias_if_as_strong(r_d, r_y)
        shown = np.exp if self.is_ratio else np.asarray
        columns = {
            "effect": shown(coefs),
            "r2_to_explain": robustness(abs(coefs), scales),
            "r2_to_doubt": robustness(abs(coefs) - t_quantile(dfs, alpha) * errors, scales),
            "strongest": names,
            "r2_treatment": r_d,
            "r2_response": r_y,
            "effect_if_as_strong": shown(adjusted),
        }
        return pd.DataFrame(columns, table.index)
