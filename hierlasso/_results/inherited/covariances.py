"""Covariances that statsmodels computes, such as HAC.

statsmodels is given the orthonormal columns Q of the design, and the working residuals. In that
form the sandwich is the same for every family, and badly scaled columns cost no precision.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model as lm

from hierlasso._data.frame import for_rows
from hierlasso._data.response import read_groups
from hierlasso._fit.covariance import COV_TYPES, estimate, with_observed_information
from hierlasso._fit.whitening import Whitener
from hierlasso._inference.curves.errors import Dependence
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped, Value

BY_ROW = ("groups", "time")  # options that have a value for each row
TO_WIDER_REFIT = (*BY_ROW, "maxlags", "weights_func")  # options passed on to the wider refit


def with_covariance(
    record: Refit, cov_type: str, options: Mapping[str, object]
) -> tuple[Refit, dict[str, object]]:
    """The refit with the covariance `cov_type`, and statsmodels' `cov_kwds` that describe it."""
    found, options = record.estimate, dict(options)
    use_t = options.pop("use_t", None)
    df = float(found.df_resid) if record.predictor.family.has_dispersion else np.inf
    if cov_type.upper() in ("HC0", "HC1", "HC2", "HC3") and not options:
        found = estimate(record.rows, found.solution, record.predictor.family, cov_type.upper())
        described: dict[str, Value] = {}
    elif not record.predictor.family.is_glm:
        raise HierLassoError(
            f"cov_type={cov_type!r} is not offered here for a {record.predictor.family.name} "
            "model. Use 'HC0' to 'HC3', or fit again with groups= or fit(cov_type='nonrobust')."
        )
    else:
        theirs = _fit_on_orthonormal(record, cov_type, options)
        inverse, meat, described = found.solution.qr.inverse(), theirs.cov_params(), theirs.cov_kwds
        if theirs.cov_type != "fixed scale":
            meat = with_observed_information(
                record.rows, Whitener.at(found.solution, record.predictor.family), meat
            )
        cov, is_clustered = inverse @ meat @ inverse.T, theirs.cov_type == "cluster"
        ways = pd.DataFrame(described["groups"] if is_clustered else None)  # one or two ways
        found = replace(
            found,
            cov=(cov + cov.T) / 2,
            meat=meat,
            cov_type="CR1" if is_clustered else theirs.cov_type,
            n_clusters=int(ways.nunique().min()) if is_clustered else None,
            df=float(getattr(theirs, "df_resid_inference", found.df_resid)),
            n_alone=0,
            dfs=None,
        )
    has_t = np.isfinite(df) or found.n_clusters if use_t is None else use_t
    found = replace(found, df=min(found.df, found.df_resid) if has_t else np.inf)
    return replace(
        record, estimate=found, predictor=replace(record.predictor, cov=found.cov)
    ), described


def dependence_of(record: Refit, cov_type: str, described: Mapping[str, Value]) -> Dependence:
    """The dependence between rows that the standard errors of a wider refit must allow for.

    `cov_type` is the covariance of this fit, and `described` holds its options.
    """
    found = record.estimate
    if cov_type in ("nonrobust", "fixed scale"):
        return Dependence("nonrobust")
    if cov_type in COV_TYPES and "groups" not in described:
        return Dependence("clusters" if found.n_clusters else "rows")
    options = {name: described[name] for name in described.keys() & TO_WIDER_REFIT}
    return Dependence(cov_type, found.df, partial(_meat, cov_type, options, found.n_clusters))


def _meat(
    cov_type: str, options: Mapping[str, Value], n_clusters: int | None, Q: Array, residuals: Array
) -> Array:
    """The meat of the sandwich, found as statsmodels' covariance with the identity for bread.

    It has no degrees-of-freedom correction for the number of columns.
    """
    model = lm.OLS(residuals, Q, hasconst=True)
    model.df_model, model.df_resid = 0.0, float(len(Q))
    unfitted = lm.OLSResults(model, np.zeros(Q.shape[1]), np.eye(Q.shape[1]))
    meat = unfitted.get_robustcov_results(cov_type, use_correction=False, **options).cov_params()
    return meat * (n_clusters / (n_clusters - 1) if n_clusters else 1.0)


def _fit_on_orthonormal(record: Refit, cov_type: str, options: Mapping[str, object]) -> Untyped:
    data, predictor = record.need_data(f"cov_type={cov_type!r}"), record.predictor
    data.require_all_rows(f"cov_type={cov_type!r}")
    sample, index = data.memory(record.on_all_rows)
    whiten = Whitener.at(record.estimate.solution, predictor.family)
    Q, residuals, _ = whiten.working(as_block(record.selected.design, sample))
    options = {name: _by_row(name, value, index) for name, value in options.items()}
    if cov_type.lower() == "cluster" and "groups" in options:
        options["groups"] = _cluster_codes(options["groups"])
    try:
        return lm.OLS(residuals, Q).fit().get_robustcov_results(cov_type, use_t=True, **options)
    except (LookupError, ValueError, TypeError) as error:
        raise HierLassoError(
            f"cov_type={cov_type!r} is unknown or needs other cov_kwds ({type(error).__name__}: "
            f"{error}). Arrays in cov_kwds must have one value for each row of the refit."
        ) from error


def _by_row(option: str, value: Value, index: pd.Index) -> Value:
    if option not in BY_ROW or not isinstance(value, pd.Series | pd.DataFrame):
        return value
    columns = [
        for_rows(option, column, index).to_numpy() for _, column in pd.DataFrame(value).items()
    ]
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def _cluster_codes(groups: Value) -> Array:
    """The cluster labels as checked integer codes.

    statsmodels would treat a missing label as one more cluster, and fail on a negative label.
    """
    codes = [
        read_groups(column, "groups")[0] for _, column in pd.DataFrame(np.asarray(groups)).items()
    ]
    if not all(map(np.any, codes)):
        raise HierLassoError("Clustered standard errors need at least 2 groups, and groups has 1.")
    return codes[0] if len(codes) == 1 else np.column_stack(codes)
