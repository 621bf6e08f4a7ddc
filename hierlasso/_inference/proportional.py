"""Score tests, by variable, that hazards or odds are proportional.

With weights or clusters, the variance of the scores is the sandwich estimate.
"""

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._families.ordinal import OrderedLikelihood
from hierlasso._inference.curves.hypotheses import columns_by_variable, wald
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.survival import partial_likelihood
from hierlasso._support.arrays import Array, by_cluster, standardize
from hierlasso._terms.sample import Sample

GLOBAL = "(all)"


def proportional_hazards(refit: Refit) -> pd.DataFrame:
    """Tests of θ = 0 in β(t) = β + θ·g(t) (Grambsch and Therneau 1994)."""
    sample, X, eta = _tested_columns(refit, "test_proportional_hazards()")
    likelihood = partial_likelihood(sample)
    g = _time_scale(sample)[likelihood.sets.events, None]
    information, crossed, timed = (likelihood.covariances(X, eta, g**power) for power in range(3))
    along = np.linalg.solve(information, crossed)
    scores = likelihood.score_residuals(X, eta, g) - likelihood.score_residuals(X, eta) @ along
    return _by_variable(refit, sample, scores, timed - crossed @ along)


def proportional_odds(refit: Refit) -> pd.DataFrame:
    """Tests that a variable's coefficients are the same at every threshold."""
    sample, X, eta = _tested_columns(refit, "test_proportional_odds()")
    n_cuts, n_columns = len(refit.predictor.family.thresholds), X.shape[1] + 1
    likelihood = OrderedLikelihood(sample.y, sample.row_weights)
    scores, information = likelihood.unparallel(np.insert(X, 0, 1.0, axis=1), eta)
    cuts, columns = np.eye(n_cuts), np.eye(n_columns)
    fitted = np.hstack([np.kron(cuts, columns[:, :1]), np.tile(columns[:, 1:], (n_cuts, 1))])
    tested = np.kron(cuts[:, 1:], columns[:, 1:])
    tested -= fitted @ np.linalg.solve(
        fitted.T @ information @ fitted, fitted.T @ information @ tested
    )
    return _by_variable(refit, sample, scores @ tested, tested.T @ information @ tested)


def _tested(refit: Refit) -> Array:
    """The columns that are neither the intercept nor separated."""
    return np.flatnonzero(~refit.estimate.solution.separated)[1:]


def _tested_columns(refit: Refit, what: str) -> tuple[Sample, Array, Array]:
    sample = refit.need_data(what).memory(refit.on_all_rows)[0]
    block = as_block(refit.predictor.design, sample)
    return sample, standardize(block.X[:, _tested(refit)])[0], block.eta(refit.predictor.params)


def _by_variable(refit: Refit, sample: Sample, scores: Array, cov: Array) -> pd.DataFrame:
    """The tests, from the rows' efficient scores. These run through the tested columns in turn."""
    if sample.weights is not None or sample.groups is not None:
        scores = scores if sample.groups is None else by_cluster(sample.groups) @ scores
        cov = scores.T @ scores
    tested, rows = np.resize(_tested(refit), len(cov)), {}
    by_name = columns_by_variable(refit.predictor.design) | {GLOBAL: tested.tolist()}
    for name, columns in by_name.items():
        places = np.flatnonzero(np.isin(tested, columns))
        chi2 = wald(scores.sum(axis=0)[places], cov[np.ix_(places, places)])
        rows[name] = len(places), chi2, special.chdtrc(len(places), chi2)
    table = pd.DataFrame.from_dict(rows, "index", columns=["df", "chi2", "pvalue"])
    return table.rename_axis("variable")


def _time_scale(sample: Sample) -> Array:
    """g(t) = 1/2 − S(t−) at each row's stop time t, where S is the Kaplan–Meier estimate."""
    assert sample.times is not None
    starts, stops = np.sort(sample.times[:, :2], axis=0).T
    times, n_events = np.unique(sample.times[sample.y > 0, 1], return_counts=True)
    at_risk = np.searchsorted(starts, times) - np.searchsorted(stops, times)
    survival = np.append(1.0, np.cumprod(1 - n_events / at_risk))
    return 1 / 2 - survival[np.searchsorted(times, sample.times[:, 1])]
