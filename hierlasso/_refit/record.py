"""The refit, as one record that reports are written from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hierlasso._data.kept import RefitData
from hierlasso._fit.alpha import with_alpha
from hierlasso._fit.covariance import Estimate, contrast_dfs, estimate
from hierlasso._fit.solution import solve
from hierlasso._fit.thresholds import Thresholds, thresholds_at
from hierlasso._refit.comparison import LinearComparison
from hierlasso._refit.modifiers import ModifiedEffect
from hierlasso._refit.monotone import made_monotone
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.rows import Rows
from hierlasso._refit.selected import SelectedModel
from hierlasso._refit.survival import concordance, rows_for_baseline
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.errors import data_removed, listed, warn
from hierlasso._support.tolerances import JITTER
from hierlasso._terms.functions import Levels, Missing

AMPLE_DF = 1000  # past this, a t quantile is the normal one to three digits
USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class Refit:
    selected: SelectedModel
    predictor: LinearPredictor
    estimate: Estimate
    on_all_rows: bool
    data: RefitData | None  # None after remove_data()
    cautions: tuple[str, ...] = ()
    comparison: LinearComparison | None = None
    # The df, F, p-value and rows of the tests made before the data was removed, by data columns.
    tests: Mapping[tuple[str, ...], tuple] = field(default_factory=dict)
    effect: ModifiedEffect | None = None  # if the response is the effect of a treatment
    concordance: float | None = None  # these two are for a time to an event
    n_events: int | None = None

    @property
    def is_valid(self) -> bool:
        """Whether the p-values hold: the rows had no part in choosing the terms."""
        return not self.on_all_rows or not self.selected.selection.rounds

    @property
    def rows_phrase(self) -> str:
        return "usable rows" if self.on_all_rows else "held-out rows"

    @property
    def not_estimable(self) -> dict[str, str]:
        names = self.selected.design.names
        return {names[j]: why for j, why in self.estimate.solution.left_out.items()}

    @property
    def separated(self) -> list[str]:
        names = self.predictor.coefficient_names
        return [names[j] for j in np.flatnonzero(self.estimate.solution.separated)]

    @property
    def moved_references(self) -> list[str]:
        """Warnings for each fixed factor whose reference level has no row in the refit."""
        design, solution, notes = self.selected.design, self.estimate.solution, []
        by_factor: dict[str, list[int]] = {}
        for j, column in enumerate(design.fixed, 1):
            if len(column.term) == 1 and isinstance(column.term[0], Levels | Missing):
                by_factor.setdefault(column.term[0].variable, []).append(j)
        for name, columns in by_factor.items():
            lost = [j for j in columns if solution.left_out.get(j) == "aliased"]
            if lost and solution.nonzero[columns].sum() == self.estimate.n_rows:
                notes.append(
                    f"The reference level of {name!r} is on none of the {self.rows_phrase}, so its "
                    f"other levels are compared with {design.names[lost[-1]]} instead. Choose a "
                    "common reference with C(g, Treatment(level))."
                )
        return notes

    @property
    def rows(self) -> Rows:
        return Rows(self.need_data("This"), self.selected.design, self.on_all_rows)

    @property
    def on_one_cluster(self) -> list[str]:
        """The coefficients that one cluster determines, which leaves them no standard error."""
        names = self.predictor.coefficient_names
        return [names[j] for j in np.flatnonzero(np.isnan(self.coefficient_dfs) & self.has_tests)]

    @property
    def has_tests(self) -> bool:
        return self.is_valid or not np.isnan(self.coefficient_dfs).all()

    def without_tests(self) -> "Refit":
        """The refit with NaN for each standard error and p-value."""
        cov = np.full_like(self.estimate.cov, np.nan)
        found = replace(self.estimate, cov=cov, meat=cov, dfs=cov.diagonal().copy())
        return replace(self, estimate=found, predictor=replace(self.predictor, cov=cov))

    @property
    def coefficient_dfs(self) -> Array:
        found = self.estimate
        return np.full(len(found.cov), found.df) if found.dfs is None else found.dfs

    def thresholds(self) -> Thresholds:
        predictor, is_robust = self.predictor, self.estimate.cov_type != "nonrobust"
        rows = replace(self.rows, design=predictor.design)
        return thresholds_at(rows, predictor.family, predictor.params, is_robust)

    def variances(self, contrasts: Array) -> Array:
        return self.estimate.variances(contrasts)

    def dfs(self, contrasts: Array) -> Array:
        """The degrees of freedom of each row of `contrasts @ params`.

        If the data has been removed, or if every coefficient has over `AMPLE_DF`, a contrast takes
        the fewest degrees of freedom among its coefficients.
        """
        found, coefficient_dfs, used = self.estimate, self.coefficient_dfs, contrasts != 0
        dfs = np.where(used, coefficient_dfs, found.df).min(axis=1)
        mixed = used.sum(axis=1) > 1
        needs_pass = mixed.any() and not coefficient_dfs.min() > AMPLE_DF
        if (
            found.dfs is not None
            and self.data is not None
            and self.data.has_all_rows
            and needs_pass
        ):
            dfs[mixed] = contrast_dfs(self.rows, found, self.predictor.family, contrasts[mixed])
        return dfs

    def contrasts(self, contrasts: Array, alpha: float, shifts: Array) -> pd.DataFrame:
        """A table of estimates, tests and intervals for `contrasts @ params + shifts`."""
        errors = np.sqrt(self.estimate.variances(contrasts))
        errors[(contrasts[:, self.estimate.solution.separated] != 0).any(axis=1)] = np.nan
        return wald_table(
            contrasts @ self.predictor.coefs + shifts, errors, self.dfs(contrasts), alpha
        )

    def bounded(self, bound: float) -> "Refit":
        return replace(self, predictor=replace(self.predictor, bound=bound))

    def need_data(self, what: str) -> RefitData:
        if self.data is None:
            raise data_removed(what)
        return self.data

    def coefficients(self, alpha: float = USUAL_ALPHA) -> pd.DataFrame:
        found = self.estimate
        errors = np.where(found.solution.separated, np.nan, np.sqrt(np.diag(found.cov)))
        table = wald_table(self.predictor.coefs, errors, self.coefficient_dfs, alpha)
        return table.set_axis(self.predictor.coefficient_names)

    def with_covariance(self, cov: Array, cov_type: str, df: float) -> "Refit":
        found = self.estimate
        # If `cov` differs only by rounding error, the stored meat is kept, as it has more digits.
        if not np.allclose(cov, found.cov, rtol=JITTER, atol=0, equal_nan=True):
            R = found.solution.qr.R[:-1, :-1]
            found = replace(
                found, cov=cov, meat=R @ cov @ R.T, cov_type=cov_type, n_clusters=None, dfs=None
            )
        found = replace(found, df=df, dfs=found.dfs if df < np.inf else None)
        return replace(self, estimate=found, predictor=replace(self.predictor, cov=cov))


def refit(
    selected: SelectedModel, data: RefitData, cov_type: str | None, on_all_rows: bool
) -> Refit:
    # statsmodels' model will hold the design of the rows in memory.
    remedy = "Use fewer rows or terms, or a Dask frame."
    selected.design.require_memory(len(data.memory(on_all_rows)[0]), remedy, copies=2)
    rows = Rows(data, selected.design, on_all_rows)
    first, terms = 1 + len(selected.design.fixed), selected.design.terms
    weak = {first + terms.index(t): "weak" for t in selected.selection.weak if not on_all_rows}
    family = with_alpha(rows, selected.settings.family, weak)
    solution = solve(rows, family, weak)
    if orphans := set(selected.design.above(solution.left_out)) - solution.left_out.keys():
        solution = solve(rows, family, solution.left_out | dict.fromkeys(orphans, "unsupported"))
    design = selected.design.only(solution.columns.tolist())
    solution = made_monotone(solution, design)
    found = estimate(rows, solution, family, cov_type)
    predictor = LinearPredictor(
        selected.formula,
        selected.response,
        selected.event,
        family,
        design,
        solution.coefs,
        found.cov,
        noise=selected.selection.noise,
    )
    sample = rows_for_baseline(data.sample, data.in_refit(on_all_rows))
    predictor = predictor.completed(sample, selected.logged)
    record = Refit(selected, predictor, found, on_all_rows, data)
    if sample.times is not None:
        sample = rows.sample()
        ranked = concordance(sample, predictor.on_rows(sample))
        record = replace(record, concordance=ranked, n_events=int(sample.y.sum()))
    fixed = [column.name for column in selected.design.fixed if column.name in record.not_estimable]
    if fixed:
        warn(
            f"Not estimable on the {record.rows_phrase}, so left out of fixed(...): "
            f"{listed(fixed)}."
        )
    for note in record.moved_references:
        warn(note)
    if record.separated:
        warn(
            f"Separation on the {record.rows_phrase}: no finite estimate exists for "
            f"{listed(record.separated)}. {family.remedy} keeps the predictions sensible, but "
            "these terms get no p-value."
        )
    if record.on_one_cluster:
        warn(one_cluster_note(record))
    return record


def one_cluster_note(record: Refit) -> str:
    return (
        f"One cluster alone determines each of {listed(record.on_one_cluster)} on the "
        f"{record.rows_phrase}. That cluster's noise cannot be separated from the effect, so these "
        "coefficients get no standard error or p-value."
    )
