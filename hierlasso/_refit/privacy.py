"""Records without the rows of the data, or anything that names one.

What stays is the equation with its own levels and knots, and sums over many rows.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from hierlasso._refit.influence import ROW
from hierlasso._refit.record import Refit
from hierlasso._terms.variables import Variable

SOME_ROW = "A row with an outlying value was warned of. remove_data() has removed its label."


def refit_without_rows(record: Refit, tests: Mapping[tuple[str, ...], tuple]) -> Refit:
    """The refit with these tests by variable in place of its data."""
    selected, used = record.selected, record.predictor.design.encoder
    selection = replace(
        selected.selection,
        variables=_anonymous(selected.selection.variables, used.variables),
        clamps={},
    )
    variables = _anonymous(selected.design.encoder.variables, used.variables)
    design = replace(
        selected.design, encoder=replace(used, variables=variables), fills={}, clamps={}
    )
    return replace(
        record,
        data=None,
        tests=tests,
        selected=replace(selected, selection=selection, design=design),
        cautions=naming_no_row(record.cautions),
    )


def naming_no_row(cautions: Iterable[str]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(SOME_ROW if caution.startswith(ROW) else caution for caution in cautions)
    )


def _anonymous(variables: Mapping[str, Variable], used: Collection[str]) -> dict[str, Variable]:
    """The variables, with numbers for the labels of those that the equation does not use."""
    return {
        name: v if name in used else replace(v, levels=tuple(f"#{j}" for j in range(len(v.levels))))
        for name, v in variables.items()
    }
