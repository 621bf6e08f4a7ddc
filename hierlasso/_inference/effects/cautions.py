"""Problems that can spoil an adjusted effect but raise no error. Each is a warning and a note."""

from collections.abc import Sequence

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.types import label_of
from hierlasso._inference.effects.records import Effect
from hierlasso._inference.effects.strengths import Confounding
from hierlasso._inference.effects.study import Names, controls
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._refit.influence import cooks_distances, decides_note, far_value
from hierlasso._support.errors import listed
from hierlasso._support.outliers import extent
from hierlasso._support.tolerances import PERFECT

POOR_SHARE = 0.05  # this share of the rows may have poor overlap without a warning
NEARLY_DETERMINE = (
    "The other variables nearly determine {}. Such an effect is estimated from the little "
    "variance that remains, so a slight error in the adjustment can bias it badly."
)
NOT_ADJUSTED = (
    "Not adjusted for: {}. Each shares an expression or a column with a variable whose effect is "
    "asked for. To hold it fixed, make each expression a column of its own."
)


def effect_cautions(
    whole: Split, treatments: Sequence[Treatment], effects: Sequence[Effect]
) -> list[str]:
    rows = [
        r for e in effects for r in zip(e.labels, e.coefs, e.dfs, e.tied, e.explained, strict=True)
    ]
    lost = [(label, tied) for label, coef, _, tied, _ in rows if np.isnan(coef)]
    kept = [row for row in rows if not np.isnan(row[1])]
    notes = {
        "The other variables determine {}, so its effect cannot be separated from theirs.": [
            f"{label} (by {listed(tied)})" for label, tied in lost if tied
        ],
        "No effect can be estimated for {}. One of the two groups compared has too few rows, or is "
        "singled out by the other variables; or, for a ratio, it has no events.": [
            label for label, tied in lost if not tied
        ],
        NEARLY_DETERMINE: [_tied(label, share, tied) for label, _, _, tied, share in kept if tied],
        "One row or cluster alone determines the effect of {}, so it has no standard error.": [
            label for label, _, df, _, _ in kept if np.isnan(df)
        ],
        "No level can be compared with the reference of {}. Choose a common one with "
        "C(g, Treatment(level)).": [
            f"{e.name} ({e.reference!r})" for e in effects if len(e.dfs) > 1 and is_blank(e)
        ],
    }
    return _cautions(whole, treatments, notes)


def modifier_cautions(split: Split, treatment: Treatment, checks: Confounding) -> list[str]:
    tied = [_tied(treatment.name, checks.explained, checks.tied)] if checks.tied else []
    notes = {NEARLY_DETERMINE: tied}
    return _cautions(split, [treatment], notes)


def _cautions(
    split: Split, treatments: Sequence[Treatment], notes: dict[str, list[str]]
) -> list[str]:
    notes = notes | {NOT_ADJUSTED: _unadjusted(split, treatments)}
    found = [note.format(listed(names)) for note, names in notes.items() if names]
    return found + _decisive_values(split, treatments)


def _tied(label: str, explained: float, variables: Names) -> str:
    return f"{label} ({explained:.1%} of its variance, mostly by {listed(variables)})"


def is_blank(effect: Effect) -> bool:
    """Whether the treatment is a factor, and none of its levels has a standard error."""
    return effect.reference is not None and bool(np.isnan(effect.errors).all())


def reference_cautions(treatments: Sequence[Treatment], effects: Sequence[Effect]) -> list[str]:
    return [
        f"No level of {asked.name} can be compared with its first level, {asked.reference!r}, so "
        f"the reference is the commonest, {found.reference!r}."
        for asked, found in zip(treatments, effects, strict=True)
        if asked.reference != found.reference
    ]


def overlap_cautions(effects: Sequence[Effect], estimand: str) -> list[str]:
    whom = "treated rows" if estimand == "att" else "rows"
    poor = [
        f"{e.name} ({e.overlap.poor:.0%} of the {whom})"
        for e in effects
        if e.overlap is not None and e.overlap.poor > POOR_SHARE
    ]
    outcome = (
        "This estimate gives them little weight. An average treatment effect would rest"
        if estimand == "overlap"
        else "estimand='overlap' would leave them aside, but this effect rests"
    )
    note = (
        f"Poor overlap for {listed(poor)}. Those rows have a propensity near zero for some value "
        f"of the treatment. {outcome} on extrapolating the model of the response to them. See "
        "plot_overlap()."
    )
    return [note] * bool(poor)


def subgroup_cautions(effects: Sequence[Effect], by: str | None) -> list[str]:
    untested = [label for effect in effects for label in effect.untested]
    note = f"The test that effects differ by {by} leaves out {listed(untested)}."
    return [note] * bool(by and untested)


def _unadjusted(whole: Split, treatments: Sequence[Treatment]) -> list[str]:
    """The columns and variables that cannot be held fixed while a treatment changes.

    If the treatment is a column itself, its other forms are not listed, since they are part of its
    effect.
    """
    variables, lost = whole.training.encoder.variables.values(), []
    for treatment in treatments:
        variable = treatment.variable
        held = {c for v in (*controls(whole.training, treatment), variable) for c in v.columns}
        lost += [column for v in variables for column in v.columns if column not in held]
        if variable.columns != (treatment.name,):
            lost += [v.name for v in variables if treatment.overlaps(v) and v != variable]
    return list(dict.fromkeys(lost))


def _decisive_values(whole: Split, treatments: Sequence[Treatment]) -> list[str]:
    """A caution for each outlier that decides the mean of the response or of a treatment.

    Such a value decides the effect too.
    """
    training, labels = whole.training, whole.table.frame.index
    columns = [(training.response.text, "number", training.sample.y, labels)]
    columns += [
        (t.name, t.variable.kind, t.matrix[t.known, 0], labels[t.known]) for t in treatments
    ]
    notes = []
    for name, kind, x, row_labels in columns:
        centred, ordinary = x - x.mean(), extent(np.sort(x))
        totals = centred @ centred, PERFECT * (centred @ centred), len(x) - 1
        distances = cooks_distances(centred, np.full(len(x), 1 / len(x)), totals)
        row = int(distances.argmax())
        if distances[row] > 1 and len(np.unique(x)) > 2 and ordinary.is_far(x[row]):
            finding = far_value(name, x[row], ordinary, kind)
            notes.append(decides_note(f"Row {label_of(row_labels[row])}", finding))
    return notes
