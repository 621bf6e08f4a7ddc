"""Bringing the state in an older pickle up to date, as plain data and one version at a time.

Up to version 7, a pickle held each record as an object of its own. Those are opened as inert bags
of attributes. A record's parts are upgraded before it is, so a step sees their current form.
"""

import math
from collections.abc import Callable

import numpy as np

from hierlasso._data.frame import Frame
from hierlasso._data.kept import SELECTION_SAMPLE
from hierlasso._families.distributions import FAMILIES
from hierlasso._inference.curves.hypotheses import joint_test, tested_sets
from hierlasso._inference.effects.strengths import NEARLY_DETERMINED
from hierlasso._refit.background import background_of
from hierlasso._saving.first_release import OLD_NAMES
from hierlasso._saving.old_noise import guessed_noise
from hierlasso._saving.records import LABEL, State, as_plain, from_plain, transformed
from hierlasso._support.untyped import Value
from hierlasso._terms.sample import Sample

Migration = Callable[[State], State]

UNVERSIONED = 0  # the first release pickled plain attributes
PICKLE_VERSION = 8
WITHIN_THE_EQUATION = (
    "An earlier release removed this fit's data, so its tests by variable are within the equation "
    "alone. A term can pass them by standing in for another variable, or for a bend."
)


class OldRecord:
    """The attributes of a record in an old pickle."""

    label: str

    def __setstate__(self, saved: tuple[int, State] | State) -> None:
        vars(self).update(saved[1] if isinstance(saved, tuple) else saved)


def upgraded(label: str, version: int, state: State) -> State:
    """The state of an object with this label, as plain data of the current version."""

    def upgrade(label: str, fields: State) -> State:
        for older in range(version, PICKLE_VERSION):
            fields = _STEPS[older].get(label, dict)(fields)
        return fields

    def plain(value: Value, walk: Callable[[Value], Value]) -> Value:
        kind = type(value)
        if kind is frozenset and any(isinstance(item, tuple) for item in value):
            return walk(tuple(value))  # a set of terms, which as plain data have no hash
        label = kind.label if isinstance(value, OldRecord) else None
        if version == UNVERSIONED:  # its names may have led to classes that still exist
            label = label or OLD_NAMES.get(kind.__module__, {}).get(kind.__name__)
        return value if label is None else {LABEL: label} | upgrade(label, walk(vars(value)))

    return state if version == PICKLE_VERSION else upgrade(label, transformed(state, plain))


def _renamed(**new_names: str) -> Migration:
    return lambda state: {new_names.get(name, name): value for name, value in state.items()}


def _added(**values: object) -> Migration:
    return lambda state: values | state


def _dropped(*names: str) -> Migration:
    return lambda state: {name: value for name, value in state.items() if name not in names}


def _not_kept(what: str) -> State:
    return {LABEL: "not kept", "what": what}


def _family_from_name(state: State) -> State:
    return state | as_plain({"family": FAMILIES[state["family"]]})


def _model_with_splitter(state: State) -> State:
    state = dict(state)
    on_dask, share = state.pop("_large"), state.pop("_share")
    splitter = {LABEL: "table splitter", "table": state.pop("_table", None), "share": share}
    splitter["held_out"] = state.pop("_held_out", None)
    return state | {"_data": on_dask or splitter}


def _summary_with_page(state: State) -> State:
    parts = {name: state[f"_{name}"] for name in ("title", "facts", "header", "groups", "notes")}
    page: State = {LABEL: "page", **parts, "details": ()}
    return {"_page": page, "tables": state["tables"], "extra_txt": state["extra_txt"]}


def _page_without_headings(state: State) -> State:
    """A fact with no value was a heading, such as "Search, on the selection rows"."""
    return state | {
        part: [fact if fact[1] else fact[0].split(", ", 1) for fact in state[part]]
        for part in ("facts", "details")
    }


def _regularized_with_background(state: State) -> State:
    """Give a regularized fit a background from its examples, and an unbounded response range.

    The older format kept no rows but the examples, and nothing of the responses.
    """
    design, examples = from_plain(state["predictor"]["design"]), state["examples"]
    sample = Sample(design.encoder.read(Frame(examples)), np.zeros(len(examples)))
    added = {"y_range": (-math.inf, math.inf), "background": background_of(design, sample)}
    return state | as_plain(added)


def _design_with_references(state: State) -> State:
    """Give a design's encoder the reference levels that can still be recovered.

    Only a fixed factor's reference can be: it is the level that has no column.
    """
    encoder, references = state["encoder"], {}
    functions = [column["term"][0] for column in state["fixed"] if len(column["term"]) == 1]
    columns = {(function["variable"], function.get("codes")) for function in functions}
    for name, variable in encoder["variables"].items():
        levels = enumerate(variable["levels"])
        lacking = [level for code, level in levels if (name, (code,)) not in columns]
        if len(lacking) == 1:
            references[name] = lacking[0]
    return state | {"encoder": _variables_with_references(encoder | {"references": references})}


def _data_with_observed(state: State) -> State:
    """Add the observed responses and weights of the example rows.

    The older format drew its examples from the refit's rows with seed 0, and kept them in order.
    The same draw is repeated here.
    """
    sample, held_out = from_plain(state["sample"]), state["held_out"]
    rows = np.flatnonzero(held_out if held_out.any() else ~held_out)
    shown = sample.take(
        np.sort(np.random.default_rng(0).permutation(rows)[: len(state["examples"])])
    )
    return state | as_plain({"observed": Sample({}, shown.y, shown.weights), "encoder": None})


def _dask_data_with_selection(state: State) -> State:
    selection = from_plain(state["sample"] | {"times": None}).take(~state["held_out"])
    return _data_with_observed(state) | as_plain({"selection": selection.thinned(SELECTION_SAMPLE)})


def _regularized_with_observed(state: State) -> State:
    return state | as_plain({"observed": Sample({}, np.full(len(state["examples"]), np.nan))})


def _shrinkage_without_paths(state: State) -> State:
    """Drop the weights of the ridge penalties, which served only to make the fit."""
    kept = {name: state[name] for name in ("share", "loss", "n_rows")}
    return kept | {"smoother_loss": state["linear_loss"]}


def _effect_without_checks(state: State) -> State:
    """Give an effect placeholders for the diagnostics that the older format lacks.

    That format did not keep which variables nearly determine a treatment.
    """
    tied = tuple(("the others",) * bool(share >= NEARLY_DETERMINED) for share in state["explained"])
    unknown = {
        "overlap": _not_kept("each row's chance of the treatment"),
        "bias_scales": _not_kept("the strengths of the confounders"),
        "ate": None,
    }
    return (
        state | unknown | {"tied": tied, "filled": (), "pvalue_differs": math.nan, "strongest": ()}
    )


def _selection_with_size_choice(state: State) -> State:
    """Keep a search's validation curve, as the record of how its size was chosen."""
    choice = curve = state["validation"]
    if curve is not None:
        choice = {
            LABEL: "size choice",
            "method": curve["method"],
            "sizes": curve["sizes"],
            "scores": curve["loss"],
        }
    return (
        {"weak": ()}
        | _dropped("validation", "stop_reason")(state)
        | {"size_choice": choice, "noise": math.inf}
    )


def _selected_with_notes(state: State) -> State:
    """Any clamp may lie within the data, and no advice is given that may not apply."""
    clamps = state["design"]["clamps"]
    clipped = tuple(name for name, clamp in clamps.items() if math.isfinite(clamp["low"]))
    added = {"weights_column": None, "logged": None, "clipped": clipped, "has_effects": False}
    return _dropped("weak")(state) | added


def _predictor_with_noise(state: State) -> State:
    is_identity = state["family"]["link"][LABEL] == "identity link"
    noise = guessed_noise(is_identity, (state["region"] or {}).get("tame"))
    return state | {"noise": noise, "bound": math.inf, "logged": None}


def _solution_with_weak_terms(state: State) -> State:
    reasons = {
        j: "weak" if why.startswith("nearly ") else why for j, why in state["left_out"].items()
    }
    return state | {"left_out": reasons}


def _refit_with_tests(state: State) -> State:
    """Give a refit's data its encoder; or if the data is gone, give the refit its tests' rows.

    Version 3 and earlier removed the data without keeping the tests of a wider refit.
    """
    if (data := state["data"]) is not None:
        encoder = data["encoder"] or state["selected"]["design"]["encoder"]
        return state | {"data": data | {"encoder": encoder}}
    tests, n_rows = state["tests"], state["estimate"]["n_rows"]
    if not tests:
        refit = from_plain({LABEL: "refit"} | state)
        design = refit.predictor.design
        tests = {names: joint_test(refit, design.reading(names)) for names in tested_sets(design)}
        state = state | {"cautions": (*state["cautions"], WITHIN_THE_EQUATION)}
    return state | {"tests": {names: (*test, n_rows) for names, test in tests.items()}}


def classifier_state(state: State) -> State:
    """The attributes of a scikit-learn classifier. Its results once named the classes by number."""
    return {"_labels": [str(j) for j in range(len(state.get("classes_", ())))]} | state


def _variables_with_references(state: State) -> State:
    variables = dict(state["variables"])
    for name, level in state["references"].items():
        if level in (levels := variables[name]["levels"]):
            variables[name] = variables[name] | {"reference": levels.index(level)}
    return _dropped("references")(state) | {"variables": variables}


# The steps from each version to the next, by label. A state whose label has no step is unchanged.
_STEPS: dict[int, dict[str, Migration]] = {
    UNVERSIONED: {
        "basis": _renamed(family="kind"),
        "request": _renamed(family="basis"),
        "selected model": _dropped("yardstick"),
        "solution": _renamed(triangle="qr"),
        "refit": lambda state: (
            _renamed(study="selected")(state) | {"cautions": (), "comparison": None}
        ),
        "row counts": _added(redrawn=0),
        "selection": _added(n_outliers=0),
        "linear predictor": lambda state: _family_from_name(state) | {"region": None},
        "Dask refit rows": _renamed(parting="rule"),
        "model": _model_with_splitter,
        "summary": _summary_with_page,
        **dict.fromkeys(
            ("table", "settings", "Dask splitter", "Dask reader"),
            _family_from_name,
        ),
    },
    1: {
        "estimate": _added(n_alone=0, dfs=None),
        "Dask split rule": _added(sorted_last=None, digests=None),
        "gaussian family": _added(typical=1.0),
        "formula": _added(trials=None),
        "table": _added(trials=None),
        "Dask reader": _added(trials=None),
        "member": _added(background=_not_kept("the means of the terms")),
        "regularized": _regularized_with_background,
    },
    2: {
        "design": _renamed(bounds="clamps"),
        "selection": _renamed(bounds="clamps"),
    },
    3: {
        "encoder": _added(references={}),
        "design": _design_with_references,
        "refit": _added(tests={}),
        "regularized": _regularized_with_observed,
        "average effects": _added(additive=_not_kept("the rows")),
        "refit data": _data_with_observed,
        "Dask data": _dask_data_with_selection,
    },
    4: {"shrinkage": _shrinkage_without_paths},
    5: {
        "effect": _effect_without_checks,
        "refit": _added(effect=None),
        "model": _added(_has_default_holdout=False),
        "average effects": _added(
            estimand="overlap", scale="difference", by=None, offset=None, is_rate=False
        ),
    },
    6: {
        "formula": _added(times=(), strata=()),
        "request": _added(direction=0),
        "variable": _added(direction=0),
        "sample": _added(times=None),
        "page": _added(details=()),
        "selection": _added(cautions=()),
        "encoder": _added(follow_up=None),
        "linear predictor": _added(baseline=None),
        "refit": _added(concordance=None, n_events=None),
        "linear comparison": _added(concordance=None),
        "regularized": _added(concordance=None),
    },
    7: {
        "bounds": _dropped("usual"),
        "linear function": _added(centre=0.0),
        "linear predictor": _predictor_with_noise,
        "selected model": _selected_with_notes,
        "table": _added(weights_column=None),
        "follow-up": _added(has_competing_events=False),
        "variable": _added(reference=None),
        "encoder": _variables_with_references,
        "refit": _refit_with_tests,
        "average effects": lambda state: (
            _dropped("n_repeats")(state) | {"logged": None, "model_ratio": None}
        ),
        "additive model": _added(logged=None),
        "member": _dropped("pvalues"),
        "page": _page_without_headings,
        "ensemble": lambda state: (
            _renamed(pvalues="_pvalues")(state) | {"_n_variables": len(state["pvalues"])}
        ),
        "effect": _dropped("filled", "unadjusted"),
        "selection": _selection_with_size_choice,
        "solution": _solution_with_weak_terms,
    },
}
