"""Saved models that another tool has rewritten, or that someone has edited."""

import copy
import json
import operator
import tempfile
from contextlib import suppress
from functools import cache, partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._saving.checksums import checksum
from tests.helpers import fit, mixed_frame
from tests.saving.test_json import SAVED

DATA = mixed_frame(300).assign(
    day=lambda f: pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(f.u, "D")
)
FORMULA = (
    "y ~ fixed(bs(x, df=4) + I(g == 'a') + day) + poly(z, 2) + haar(x, 2) + g + u + offset(u / 9)"
)


@cache
def document(name=None):
    if name:
        return json.loads((SAVED / f"version-5-{name}.json").read_text())
    with tempfile.TemporaryDirectory() as folder:
        fit(FORMULA, DATA, 8).to_json(Path(folder, "model.json"))
        return json.loads(Path(folder, "model.json").read_text())


def opened(changed, path):
    path.write_text(json.dumps(changed | {"sha256": checksum(changed["model"])}))
    return hl.read_json(path)


def like_javascript(text):
    return int(float(text)) if float(text) % 1 == 0 else float(text)


@pytest.mark.parametrize("options", [{"parse_float": like_javascript}, {"parse_int": float}])
@pytest.mark.parametrize("name", ["new", *sorted(path.name for path in SAVED.glob("*.json"))])
def test_a_file_whose_numbers_were_rewritten_opens(name, options, tmp_path):
    text = json.dumps(document()) if name == "new" else (SAVED / name).read_text()
    (tmp_path / "same.json").write_text(text)
    (tmp_path / "other.json").write_text(json.dumps(json.loads(text, **options), sort_keys=True))
    same, other = (hl.read_json(tmp_path / f"{each}.json") for each in ("same", "other"))
    assert other.params.equals(same.params)


@pytest.mark.parametrize("field", ["link", "parameters", "region"])
def test_what_only_older_versions_lack_is_required(field, tmp_path):
    changed = copy.deepcopy(document())
    del changed["model"][field]
    with pytest.raises(hl.HierLassoError, match=f"required field `{field}`"):
        opened(changed, tmp_path / "model.json")


def test_a_negative_variance_is_refused(tmp_path):
    changed = copy.deepcopy(document())
    changed["model"]["covariance"][1][1] = -1.0
    with pytest.raises(hl.HierLassoError, match="a variance is negative"):
        opened(changed, tmp_path / "model.json")


def spline(model):
    return model["variables"]["bs(x, df=4)[0]"]["source"]


def swap_ends(model):
    for key in ("columns", "coefficients"):
        model[key][1], model[key][-1] = model[key][-1], model[key][1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (swap_ends, "a fixed column comes after"),
        (
            lambda m: m["coefficients"].__setitem__(1, None),
            r"got `null` - at `\$.coefficients\[1\]",
        ),
        (lambda m: m["coefficients"].__setitem__(1, 10**400), "out of range|too large"),
        (lambda m: m["coefficients"].pop(), "coefficients must have the shape"),
        (lambda m: spline(m).update(part=99), "no such part"),
        (
            lambda m: spline(m)["expression"]["of"][1].update(number=list(range(40_000))),
            "length <= 1022",
        ),
        (lambda m: spline(m)["expression"]["of"][2].update(number=1e9), "degree"),
        (
            lambda m: m["variables"]["day"]["source"]["type"].update(timezone="dateutil/x"),
            "time zone",
        ),
        (lambda m: m["variables"]["day"].update(fixed_fill=None), "cannot take the shape"),
    ],
)
def test_an_edit_with_a_fresh_checksum_is_still_checked(edit, message, tmp_path):
    changed = copy.deepcopy(document())
    edit(changed["model"])
    with pytest.raises(hl.HierLassoError, match=message):
        opened(changed, tmp_path / "model.json")


def places(node, path=()):
    """Every path into the model, but only the first entries of a long list."""
    children = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    )
    for key, child in children:
        if not (
            isinstance(key, int)
            and key > 1
            and {"covariance", "region", "coefficients", "baseline"} & set(path)
        ):
            yield (*path, key), child
            yield from places(child, (*path, key))


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    3,
    0.5,
    1e300,
    10**30,
    "",
    "x",
    "g",
    "inf",
    "-inf",
    "nan",
    "date",
    "factor",
    [],
    [0],
    {},
]


@pytest.mark.filterwarnings("ignore")
@given(st.data())
@settings(max_examples=600, suppress_health_check=list(HealthCheck))
def test_any_edit_gives_a_working_model_or_a_clear_error(tmp_path, data):
    original = document(data.draw(st.sampled_from([None, None, "survival", "classes"])))
    changed, known = copy.deepcopy(original), list(places(original["model"]))
    *route, last = data.draw(st.sampled_from([path for path, _ in known]))
    owner = reduce(operator.getitem, route, changed["model"])
    if data.draw(st.integers(0, 7)) == 0:
        del owner[last]
    else:  # something odd, or another part of the model
        other = st.integers(0, len(known) - 1).map(lambda j: known[j][1])
        owner[last] = data.draw(st.sampled_from(ODD_VALUES) | other)
    try:
        model = opened(changed, tmp_path / "model.json")
    except hl.HierLassoError:
        return
    formats = (partial(model.equation, each) for each in ("text", "latex", "python", "sql"))
    for use in (
        partial(model.predict, DATA[:5]),
        partial(model.predict_survival, DATA[:5]),
        partial(model.to_json, tmp_path / "again"),
        *formats,
    ):
        with suppress(hl.HierLassoError):
            use()
    assert np.isfinite(np.asarray(model.params)).all()
