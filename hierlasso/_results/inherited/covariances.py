"""Covariances that statsmodels computes, such as HAC.

It is given the orthonormal columns Q and the working residuals. Those have the same sandwich for
every family, and no scale to lose digits to.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model as lm

from hierlasso._data.frame import for_rows
from hierlasso._refit.covariance import estimate, with_observed_information
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.solve import Whitener
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped, Value

BY_ROW = ("groups", "time")  # options that have a value for each row


def with_covariance(
    record: Refit, cov_type: str, options: Mapping[str, object]
) -> tuple[Refit, dict[str, object]]:
    """The record under this covariance, and statsmodels' description of it."""
    found, options = record.estimate, dict(options)
    use_t = options.pop("use_t", None)
    df = float(found.df_resid) if record.predictor.family.has_dispersion else np.inf
    if cov_type.upper() in ("HC0", "HC1", "HC2", "HC3") and not options:
        found = estimate(record.rows, found.solution, record.predictor.family, cov_type.upper())
        described: dict[str, Value] = {}
    else:
        theirs = _fit_on_orthonormal(record, cov_type, options)
        inverse, meat, described = found.solution.qr.inverse(), theirs.cov_params(), theirs.cov_kwds
        if theirs.cov_type != "fixed scale":
            meat = with_observed_information(
                record.rows, Whitener.at(found.solution, record.predictor.family), meat
            )
        cov, is_clustered = inverse @ meat @ inverse.T, theirs.cov_type == "cluster"
        ways = pd.DataFrame(described["groups"] if is_clustered else None)  # there may be two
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


def _fit_on_orthonormal(record: Refit, cov_type: str, options: Mapping[str, object]) -> Untyped:
    data, predictor = record.need_data(f"cov_type={cov_type!r}"), record.predictor
    data.require_all_rows(f"cov_type={cov_type!r}")
    sample, index = data.memory(record.on_all_rows)
    whiten = Whitener.at(record.estimate.solution, predictor.family)
    Q, residuals, _ = whiten(as_block(record.selected.design, sample))
    options = {
        name: for_rows(name, value, index).to_numpy()
        if name in BY_ROW and isinstance(value, pd.Series)
        else value
        for name, value in options.items()
    }
    try:
        return lm.OLS(residuals, Q).fit().get_robustcov_results(cov_type, use_t=True, **options)
    except (LookupError, ValueError, TypeError) as error:
        raise HierLassoError(
            f"cov_type={cov_type!r} is unknown or needs other cov_kwds ({type(error).__name__}: "
            f"{error}). Arrays in cov_kwds must have one value for each row of the refit."
        ) from error
