"""The bare table of estimates for a paper, with reference rows and the units asked for."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from hierlasso._inference.effects.records import AverageEffects
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import of_class
from hierlasso._refit.record import Refit
from hierlasso._refit.wald import as_ratios
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha, nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.functions import Levels, Linear, Missing, Ramp

COLUMNS = {"coef": "estimate", "lower": "lower", "upper": "upper", "pvalue": "pvalue"}
MAX_LEVELS_NAMED = 6
Row = tuple[str, Array]  # a label, and the `COLUMNS`
REFERENCE = np.array([0.0, np.nan, np.nan, np.nan])


def refit_table(refit: Refit, alpha: float, ratios: bool, per: object) -> pd.DataFrame:
    check_alpha(alpha)
    predictor, design = refit.predictor, refit.predictor.design
    numbers = {**design.fills, **design.clamps}
    units = _checked_units(per, [n for n in numbers if design.encoder.variables[n].kind != "flag"])
    estimates = refit.coefficients(alpha)[[*COLUMNS]].to_numpy()
    references, rows = reference_levels(design), []
    for k, equation in enumerate(predictor.family.equations or [None]):
        for j, (name, term) in [*enumerate(zip(design.names, design.products, strict=True))][
            predictor.reported
        ]:
            lines = [(f"{references[j]} (reference)", REFERENCE)] if j in references else []
            scaled = [
                f.variable for f in term if isinstance(f, Linear | Ramp) and f.variable in units
            ]
            size = float(np.prod([units[variable] for variable in scaled]))
            lines.append(_per(name, estimates[k * len(predictor.params) + j], size))
            rows += [
                (label if equation is None else of_class(label, equation), row)
                for label, row in lines
            ]
    return _framed(rows, predictor.ratio[1] if ratios else None)


def effects_table(record: AverageEffects, alpha: float, per: object) -> pd.DataFrame:
    units = _checked_units(
        per, [e.name for e in record.effects if e.kind not in ("factor", "flag")]
    )
    table, rows = record.on_link_scale(alpha)[[*COLUMNS]], []
    for effect in record.effects:
        if effect.reference is not None:
            rows.append((f"{effect.name}[{effect.reference}] (reference)", REFERENCE))
        size = units.get(effect.name, 1.0)
        rows += [_per(label, table.loc[label].to_numpy(), size) for label in effect.labels]
    return _framed(rows, 1.0 if record.is_ratio else None)


def reference_levels(design: Design) -> dict[int, str]:
    """The name of each factor's reference, by the column of the first level compared with it.

    The reference is the levels that have no term. A factor has none if its terms overlap.
    """
    columns, codes = dict[str, int](), defaultdict[str, list[int]](list)
    for j, term in enumerate(design.products):
        if len(term) == 1 and isinstance(term[0], Levels):
            columns.setdefault(term[0].variable, j)
            codes[term[0].variable] += term[0].codes
    found = {}
    for name, used in codes.items():
        variable = design.encoder.variables[name]
        rest = tuple(code for code in range(len(variable.levels)) if code not in used)
        if rest and len(set(used)) == len(used):
            written = (
                f"C({name})" if design.names[columns[name]].startswith(f"C({name})[") else name
            )
            label = Levels(name, rest).label(replace(variable, name=written))
            label = label if len(rest) <= MAX_LEVELS_NAMED else f"{name}[the other {len(rest):,}]"
            is_merged = (
                name in design.encoder.had_missing and (Missing(name),) not in design.products
            )
            found[columns[name]] = f"{label} or missing" if is_merged else label
    return found


def _checked_units(per: object, names: Collection[str]) -> Mapping[str, float]:
    if not isinstance(per, Mapping | None):
        raise HierLassoError(f"per must be a dict such as {{'income': 1000}}; got {per!r}.")
    for name, size in (per or {}).items():
        if name not in names:
            raise HierLassoError(
                f"per names {name!r}, which is no numeric variable of this "
                f"table.{nearest(name, names)}"
            )
        if not isinstance(size, Real) or not 0 < float(size) < np.inf:
            raise HierLassoError(f"per[{name!r}] must be a number above zero; got {size!r}.")
    return per or {}


def _per(label: str, row: Array, size: float) -> Row:
    if size == 1:
        return label, row
    return f"{label} (per {size:,.10g})", row * [size, size, size, 1]


def _framed(rows: list[Row], log_unit: float | None) -> pd.DataFrame:
    index = pd.Index([label for label, _ in rows], name="term", dtype=object)
    table = pd.DataFrame([row for _, row in rows], index, [*COLUMNS], float)
    return (table if log_unit is None else as_ratios(table, log_unit)).rename(columns=COLUMNS)
