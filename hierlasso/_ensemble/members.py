"""Fitting the members of an ensemble.

Each split gives two models from one search: a small one, tested on the held-out rows, and a large
one, fitted on all rows, whose errors the average evens out.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.special import chdtrc

from hierlasso._columns.table import Table
from hierlasso._ensemble.results import Ensemble, Member
from hierlasso._errors import HierLassoError, quietly
from hierlasso._fitting import make_study, search_inputs
from hierlasso._formula.expressions import columns_of
from hierlasso._progress import progress_bar
from hierlasso._refit.covariance import FEW_CLUSTERS, warn_of_few_clusters
from hierlasso._refit.record import Refit, Study, refit
from hierlasso._refit.split import RefitData, Split, draw_holdout
from hierlasso._report.tables import columns_by_variable, joint_test
from hierlasso._search.quick import select_small_and_large
from hierlasso._search.records import Selection, Settings
from hierlasso._search.select import Selector
from hierlasso._terms import Term


def fit_ensemble(
    table: Table, settings: Settings, share: float, cov_type: str, n_splits: int
) -> Ensemble:
    seeds = np.random.SeedSequence(settings.seed).generate_state(n_splits).tolist()
    each = [replace(settings, seed=seed, n_jobs=1, progress=False) for seed in seeds]
    searches = Parallel(settings.n_jobs, return_as="generator")(
        delayed(_search)(table, own, share) for own in each
    )
    members, n_groups = [], FEW_CLUSTERS
    with progress_bar(settings.progress, "Splits", " splits", n_splits) as bar:
        # Workers only choose terms. The arithmetic is done here, so n_jobs changes no digit.
        for own, (small, large) in zip(each, searches, strict=True):
            split = _split(table, own, share)
            n_groups = min(n_groups, split.n_refit_groups or n_groups)
            with quietly():
                members.append(_member(split, own, small, large, cov_type))
            bar.update()
    warn_of_few_clusters(n_groups)
    named = {column for p in table.formula.predictors for column in columns_of(p.expression)}
    return Ensemble(
        members, [column for column in table.frame.columns if column in named], split.counts
    )


def _split(table: Table, settings: Settings, share: float) -> Split:
    return Split(table, draw_holdout(len(table.frame), table.groups, share, settings.seed))


def _search(table: Table, settings: Settings, share: float) -> tuple[Selection, Selection]:
    return select_small_and_large(
        Selector(*search_inputs(_split(table, settings, share), settings))
    )


def _member(
    split: Split, settings: Settings, small: Selection, large: Selection, cov_type: str
) -> Member:
    wide = make_study(split, settings, large)
    predictor = refit(wide, split.keep(wide.design), "nonrobust", on_all_rows=True).predictor
    study = make_study(split, settings, small)
    pvalues = variable_pvalues(study, split.keep(study.design), cov_type)
    return Member(predictor, tuple(study.design.variables[1:]), pvalues)


def variable_pvalues(study: Study, data: RefitData, cov_type: str) -> dict[str, float]:
    """The held-out test of each variable in the model.

    A useless variable can ride on a real effect: z:x stands in for x when x itself is not in the
    model. So each variable is tested beside what its terms would be without it.
    """
    design, variables = study.design, study.design.encoder.variables
    plain, pvalues = refit(study, data, cov_type, on_all_rows=False), {}

    def without(term: Term, column: str) -> Term:
        return tuple(f for f in term if column not in variables[f.variable].columns)

    for column in columns_by_variable(plain):
        rests = dict.fromkeys(without(term, column) for term in design.terms)
        extra = tuple(rest for rest in rests if rest and rest not in design.terms)
        widened = replace(study, design=replace(design, terms=extra + design.terms), yardstick=None)
        pvalues[column] = 1.0
        with suppress(HierLassoError):  # too few rows for the wider model: no evidence
            fitted = refit(widened, data, cov_type, on_all_rows=False) if extra else plain
            own = columns_by_variable(fitted).get(column, [])
            pvalue = joint_test(fitted, own)[2]
            if fitted.estimate.solution.separated[own].any():
                pvalue = _deviance_test(fitted, own)
            pvalues[column] = 1.0 if np.isnan(pvalue) else pvalue
    return pvalues


def _deviance_test(fitted: Refit, own: list[int]) -> float:
    """For a variable that separates the rows, where a Wald test has nothing to go on.

    It assumes independent rows of equal weight, so otherwise the split gives no evidence.
    """
    found, study, design = fitted.estimate, fitted.study, fitted.predictor.design
    if found.n_clusters or study.weighted:
        return np.nan
    smaller = replace(study, design=design.only([j for j in range(len(found.cov)) if j not in own]))
    without = refit(smaller, fitted.need_data("The test"), "nonrobust", on_all_rows=False).estimate
    dispersion = max(found.pearson / found.df_resid, 1.0)
    return float(chdtrc(len(own), max(without.deviance - found.deviance, 0.0) / dispersion))
