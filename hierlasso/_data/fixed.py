"""The columns of fixed(...): treatment coding, as patsy lays it out."""

import itertools
import math
from collections.abc import Mapping, Sequence

import pandas as pd
import patsy

from hierlasso._formula.specification import Predictor
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_FIXED
from hierlasso._terms.functions import Function, Levels, Linear, Step
from hierlasso._terms.products import FixedColumn, product
from hierlasso._terms.variables import Variable

Part = tuple[str, Function]


def fixed_columns(
    terms: Sequence[tuple[Predictor, ...]], variables: Mapping[tuple, Sequence[Variable]]
) -> list[FixedColumn]:
    """The design columns of the fixed terms, each term being a product of predictors.

    `variables` maps each predictor's key to its variables.
    """
    widths = {key: len(v[0].levels) or len(v) for key, v in variables.items()}
    width = sum(math.prod(widths[predictor.key] for predictor in term) for term in terms)
    if width > MAX_FIXED:
        widest = max((p for term in terms for p in term), key=lambda p: widths[p.key])
        raise HierLassoError(
            f"fixed(...) makes about {width:,} columns, past the limit of {MAX_FIXED:,}; "
            f"{widest.written} alone has {widths[widest.key]:,}. Merge levels, or put fewer terms "
            "in fixed(...)."
        )
    columns = []
    for coding in _codings(terms, variables):
        parts = [_parts(p, variables[p.key], full) for p, full in coding]
        for backwards in itertools.product(*reversed(parts)):  # the first factor varies fastest
            names, functions = zip(*reversed(backwards), strict=True)
            columns.append(FixedColumn(":".join(names), product(*functions)))
    return columns


def _codings(
    terms: Sequence[tuple[Predictor, ...]], variables: Mapping[tuple, Sequence[Variable]]
) -> list[list[tuple[Predictor, bool]]]:
    """Ask patsy, on stand-in data, which factors need all their levels to give full rank."""
    predictors = {repr(p.key): p for term in terms for p in term}
    stand_ins = {
        name: pd.Categorical([0, 1])
        if variables[p.key][0].kind in ("factor", "flag")
        else [0.0, 1.0]
        for name, p in predictors.items()
    }
    asked = [patsy.Term([patsy.LookupFactor(repr(p.key)) for p in term]) for term in terms]
    (info,) = patsy.design_matrix_builders(
        [[patsy.INTERCEPT, *asked]], lambda: iter([stand_ins]), patsy.EvalEnvironment([])
    )
    codings = []
    for term in asked:
        for subterm in info.term_codings[term]:
            full = {f for f, c in subterm.contrast_matrices.items() if c.matrix.shape[1] == 2}
            codings.append([(predictors[f.name()], f in full) for f in subterm.factors])
    return codings


def _parts(predictor: Predictor, variables: Sequence[Variable], full: bool) -> list[Part]:
    """The named functions that one predictor brings to a product."""
    first, written = variables[0], predictor.written
    if first.kind == "flag":
        both: list[Part] = [
            (f"{written}[False]", Step(first.name, high=0.0)),
            (f"{written}[True]", Linear(first.name)),
        ]
        return both if full else [(f"{written}[T.True]", Linear(first.name))]
    if first.kind != "factor":
        return [(variable.name, Linear(variable.name)) for variable in variables]
    return [
        (f"{written}[{'' if full else 'T.'}{level}]", Levels(first.name, (code,)))
        for code, level in enumerate(first.levels)
        if full or code != (first.reference or 0)
    ]
