"""What can spoil an adjusted effect without stopping it. Each is a warning and a note."""

from collections.abc import Sequence

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.types import label_of
from hierlasso._inference.effects.adjustment import controls
from hierlasso._inference.effects.average import Effect
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._refit.influence import cooks_distances, decides_note, far_value
from hierlasso._support.errors import listed
from hierlasso._support.outliers import extent
from hierlasso._support.tolerances import PERFECT

NEARLY_DETERMINED = 0.95  # share of a treatment's variance that the other variables predict


def effect_cautions(
    whole: Split, treatments: Sequence[Treatment], effects: Sequence[Effect]
) -> list[str]:
    rows = [row for e in effects for row in zip(e.labels, e.coefs, e.dfs, e.explained, strict=True)]
    lost = [label for label, coef, _, _ in rows if np.isnan(coef)]
    lone = [label for label, coef, df, _ in rows if np.isnan(df) and label not in lost]
    tied = [
        f"{label} ({share:.1%} of its variance)"
        for label, _, _, share in rows
        if share >= NEARLY_DETERMINED and label not in lost
    ]
    crowded = list(dict.fromkeys(name for effect in effects for name in effect.unadjusted))
    notes = {
        "The other variables determine {}, so no effect can be told from theirs.": lost,
        "The other variables nearly determine {}. Such an effect rests on the little that is "
        "left, and a small error in the adjustment can swamp it.": tied,
        "One row or cluster alone determines the effect of {}, so it gets no error.": lone,
        "Not adjusted for: {}. Each shares an expression or a column with a variable whose effect "
        "is asked for. To hold it fixed, make each expression a column of its own.": _unadjusted(
            whole, treatments
        ),
        "Not fully adjusted for: {}. Each has too many levels for these rows, so some of its "
        "confounding remains. Put it in fixed(...).": crowded,
    }
    found = [note.format(listed(names)) for note, names in notes.items() if names]
    return found + _decisive_values(whole, treatments)


def _unadjusted(whole: Split, treatments: Sequence[Treatment]) -> list[str]:
    """What cannot be held fixed. Of a column's own effect, its other forms are just a part."""
    variables, lost = whole.training.encoder.variables.values(), []
    for treatment in treatments:
        own = treatment.variable
        held = {c for v in (*controls(whole.training, treatment), own) for c in v.columns}
        lost += [column for v in variables for column in v.columns if column not in held]
        if own.columns != (treatment.name,):
            lost += [v.name for v in variables if treatment.overlaps(v) and v != own]
    return list(dict.fromkeys(lost))


def _decisive_values(whole: Split, treatments: Sequence[Treatment]) -> list[str]:
    """A wild value that decides the mean of the response or of a treatment decides the effect."""
    training, labels = whole.training, whole.table.frame.index
    columns = [(training.response.text, "number", training.sample.y, labels)]
    columns += [(t.name, t.variable.kind, t.matrix[:, 0], labels[t.known]) for t in treatments]
    notes = []
    for name, kind, x, own in columns:
        centred, ordinary = x - x.mean(), extent(np.sort(x))
        totals = centred @ centred, PERFECT * (centred @ centred), len(x) - 1
        distances = cooks_distances(centred, np.full(len(x), 1 / len(x)), totals)
        row = int(distances.argmax())
        if distances[row] > 1 and len(np.unique(x)) > 2 and ordinary.is_far(x[row]):
            finding = far_value(name, x[row], ordinary, kind)
            notes.append(decides_note(f"Row {label_of(own[row])}", finding))
    return notes
