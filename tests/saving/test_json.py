import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._saving.checksums import checksum
from tests.helpers import fit, mixed_frame, with_family

SAVED = Path(__file__).parents[1] / "saved"
DATA = mixed_frame().assign(
    day=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(400), unit="D")
)
DATA.loc[::10, "z"] = np.nan
TERMS = [
    "x", "steps(z)", "g", "flag", "day", "poly(u, 2)", "haar(x, 2)", "bs(x, df=4)", "log(x)",
    "I(day - day.min())", "fixed(center(z):g)", "fixed(I(g == 'a'))", "C(u % 4)", "offset(u / 99)",
    "scale(np.sqrt(u))",
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=5, unique=True),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.sampled_from(["indicator", "drop"]),
    st.sampled_from(["clamp", "linear"]),
)
def test_json_round_trip(terms, family, missing, extrapolate):
    res = fit(
        "y ~ " + " + ".join(terms),
        with_family(DATA, family),
        family=family,
        missing=missing,
        extrapolate=extrapolate,
    )
    new = DATA.assign(x=DATA.x * 1.5, z=DATA.z * 2)
    with tempfile.TemporaryDirectory() as folder:
        res.to_json(Path(folder, "model.json"))
        saved = hl.read_json(Path(folder, "model.json"))
    np.testing.assert_allclose(saved.predict(new), res.predict(new), rtol=1e-12)
    pd.testing.assert_series_equal(saved.params, res.params)
    pd.testing.assert_frame_equal(saved.cov_params(), res.cov_params())
    assert saved.equation() == res.equation()


@pytest.mark.parametrize("version", [2, 3, 4, 5, 6])
def test_a_file_of_a_later_version_always_opens(version):
    rows = pd.read_csv(SAVED / f"version-{version}-rows.csv")
    saved = hl.read_json(SAVED / f"version-{version}.json")
    np.testing.assert_allclose(saved.predict(rows), rows.predicted, rtol=1e-10)


def test_files_of_a_survival_model_and_of_classes_always_open():
    rows = pd.read_csv(SAVED / "version-5-rows.csv")
    curves = hl.read_json(SAVED / "version-5-survival.json").predict_survival(rows, 3)
    np.testing.assert_allclose(curves[3], rows.survival, rtol=1e-10)
    chances = hl.read_json(SAVED / "version-5-classes.json").predict(rows)
    np.testing.assert_allclose(chances, rows[["a", "b", "c"]], rtol=1e-10)


def test_a_file_of_version_one_always_opens():
    rows = pd.read_csv(SAVED / "version-1-rows.csv", parse_dates=["day"])
    np.testing.assert_allclose(
        hl.read_json(SAVED / "version-1.json").predict(rows), rows.predicted, rtol=1e-10
    )


def test_json_holds_no_rows(tmp_path):
    fit("y ~ .", mixed_frame(20_000)).to_json(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 8000


def own(x):
    return x**2


def test_the_callers_function_is_refused_by_name_and_the_old_file_stays(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(hl.HierLassoError, match="uses own"):
        hl.HierLasso("y ~ own(x)", DATA, n_terms=1).fit().to_json(path)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(hl.HierLassoError, match="No space left"):
        fit("y ~ x", DATA).to_json(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def resealed(text):
    document = json.loads(text)
    return json.dumps({**document, "sha256": checksum(document["model"])})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "[]", "not a saved model"),
        (lambda text: text.replace('"rising": true', '"rising": false'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 7'), "version 7, newer"),
        (
            lambda text: resealed(text.replace('"operation": "log"', '"operation": "eval"')),
            "'eval' is absent or unknown",
        ),
        (
            lambda text: resealed(text.replace('"coefficients": [', '"coefficients": [1,')),
            "damaged",
        ),
    ],
)
def test_a_bad_file_gives_a_clear_error(tmp_path, spoil, message):
    (tmp_path / "model.json").write_text(spoil((SAVED / "version-1.json").read_text()))
    with pytest.raises(hl.HierLassoError, match=message):
        hl.read_json(tmp_path / "model.json")
