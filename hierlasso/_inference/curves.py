"""Partial effects: the fitted mean as one or two columns vary and the rest stay as observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.types import ColumnType, factorize, sort_labels, to_array
from hierlasso._refit.design import Design
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha, nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.functions import Haar, Ramp, Step

N_POINTS = {1: 60, 2: 24}  # along each axis, for one variable and for two
MAX_CELLS = 3_000_000  # grid points times rows averaged over times terms, at one time
PAST_KNOT = 1e-6  # a second point lies this share of the range above each knot, to show a jump


def examples_of(fit: Refit | Regularized, what: str) -> pd.DataFrame:
    return fit.examples if isinstance(fit, Regularized) else fit.need_data(what).examples


def partial_effects(
    fit: Refit | Regularized, names: Sequence[str], alpha: float = 0.05
) -> pd.DataFrame:
    """A refit's come with a band."""
    examples, design = examples_of(fit, "Partial effects"), fit.predictor.design
    check_names(design, names)
    check_alpha(alpha)
    grids = [grid(design, examples, name, N_POINTS[len(names)]) for name in names]
    index = pd.MultiIndex.from_product(grids, names=names) if len(names) > 1 else grids[0]
    rows, offset = _mean_rows(design, examples, index.to_frame(index=False))
    eta, mean = rows @ fit.predictor.params + offset, fit.predictor.family.link.inverse
    columns = {"effect": mean(eta)}
    if isinstance(fit, Refit):
        reach = fit.quantile(alpha) * np.sqrt(fit.variances(rows))
        columns |= {"lower": mean(eta - reach), "upper": mean(eta + reach)}
    return pd.DataFrame(columns, index)


def check_names(design: Design, names: Sequence[str]) -> None:
    used = list(dict.fromkeys(name for variables in design.variables for name in variables))
    for name in names:
        if name not in used:
            hint = nearest(name, used) or f" It uses {', '.join(map(repr, used)) or 'none'}."
            raise HierLassoError(f"No term of the model uses a column {name!r}.{hint}")
    if len(set(names)) != len(names) or len(names) > 2:
        raise HierLassoError(f"A pair needs two different columns; got {tuple(names)!r}.")


def is_discrete(design: Design, name: str) -> bool:
    """Whether the model takes this column as levels, directly or through C()."""
    sources = [s for s in design.encoder.sources.values() if s.columns == (name,)]
    as_levels = any(s.type.kind == "factor" and not s.inputs for s in sources)
    return as_levels or design.encoder.types[name].kind in ("factor", "flag")


def grid(design: Design, examples: pd.DataFrame, name: str, n_points: int) -> pd.Index:
    """The levels of a column, or values over its range that include both sides of each knot."""
    known, seen = design.encoder.types[name], examples[name].dropna()
    if known.kind == "flag":
        return pd.Index([False, True], name=name)
    if is_discrete(design, name):
        return pd.Index(
            known.levels or sort_labels(factorize(name, seen)[1]), name=name, dtype=object
        )
    x = to_array(name, seen, replace(known, notation=None))
    if not len(x):
        raise HierLassoError(f"{name!r} is missing on all the rows that effects are averaged over.")
    low, high = np.quantile(x, [0.01, 0.99])
    x = np.unique(x)
    if len(x) > n_points // 5:
        reach = (high - low) / 4 or np.inf  # a far outlier would squeeze the rest into a corner
        x = x[(x >= low - reach) & (x <= high + reach)]
        nudge = PAST_KNOT * (x[-1] - x[0])
        knots = [k + side for k in _knots(design, name) for side in (0, nudge) if x[0] < k < x[-1]]
        x = np.unique([*np.linspace(x[0], x[-1], n_points), *knots])
    return _in_units(x, known).rename(name)


def _knots(design: Design, name: str) -> list[float]:
    factors = (f for term in design.terms for f in term if isinstance(f, Ramp | Step | Haar))
    own = [
        f for f in factors if not design.encoder.sources[f.variable].inputs and f.variable == name
    ]
    return [v for f in own for v in vars(f).values() if isinstance(v, float)]


def _in_units(x: Array, known: ColumnType) -> pd.Index:
    if known.kind == "number":
        return pd.Index(x)
    spans = np.round(x * 86_400e6).astype("timedelta64[us]")
    if known.kind == "duration":
        return pd.Index(spans)
    dates = pd.DatetimeIndex(np.datetime64("1970-01-01") + spans)
    return dates.tz_localize("UTC").tz_convert(known.timezone) if known.timezone else dates


def _mean_rows(design: Design, examples: pd.DataFrame, points: pd.DataFrame) -> tuple[Array, Array]:
    """For each point, the design and the offset averaged over the examples set to that point."""
    n_rows, means, offsets = len(examples), [], []
    step = max(MAX_CELLS // (n_rows * len(design.products)), 1)
    varying = [n for n, v in design.encoder.variables.items() if set(v.columns) & set(points)]
    steady, changing = design.encoder.read(Frame(examples)), design.encoder.only(varying)
    for start in range(0, len(points), step):
        some = points.iloc[start : start + step]
        rows = np.tile(np.arange(n_rows), len(some))
        data = examples[list(changing.types)].iloc[rows].reset_index(drop=True)
        for name in some:
            data[name] = some[name].repeat(n_rows).reset_index(drop=True)
        values = {name: x[rows] for name, x in steady.items()} | changing.read(Frame(data))
        X, offset = design.matrix(values, len(data)), changing.read_offset(Frame(data))
        means.append(X.T.reshape(X.shape[1], len(some), n_rows).mean(axis=2).T)
        offsets.append(
            np.zeros(len(some)) if offset is None else offset.reshape(-1, n_rows).mean(axis=1)
        )
    return np.vstack(means), np.concatenate(offsets)
