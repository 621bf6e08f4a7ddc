"""A fit that is saved without its data names no row, and no level that it does not use."""

import io
import pickle

import numpy as np
import pytest

import hierlasso as hl
from tests.helpers import mixed_frame

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
FITS = {
    "fit": lambda model: model.fit(),
    "regularized": lambda model: model.fit_regularized(),
    "ensemble": lambda model: model.fit_ensemble(2),
    "effects": lambda model: model.fit_effects("flag"),
    "modifiers": lambda model: model.fit_modifiers("flag"),
}


@pytest.mark.parametrize("kind", FITS)
def test_no_person_is_in_the_file(kind):
    data = mixed_frame().drop(columns="u").rename(index="MRN{}".format)
    if kind not in ("regularized", "ensemble"):  # their equations have a term for every level
        data["patient"] = [f"Person {i // 8}" for i in range(len(data))]
    data.loc["MRN3", "y"] = 987654.0
    held = np.arange(len(data)) % 3 == 0
    res = FITS[kind](hl.HierLasso("y ~ .", data, holdout=0.3 if kind == "ensemble" else held))
    assert not any("patient" in name for name in getattr(res, "params", data).index)
    file, want = io.BytesIO(), None if kind == "effects" else res.predict(data)
    res.save(file, remove_data=True)
    content = file.getvalue()
    assert not [word for word in (b"Person ", b"MRN", b"987654") if word in content]
    assert not [y for y in data.y if np.float64(y).tobytes() in content]
    assert not [y for y in data.y if np.array(y, ">f8").tobytes() in content]
    opened = pickle.loads(content)
    assert "y" in str(opened.summary())
    assert opened.params.equals(res.params) if want is None else opened.predict(data).equals(want)


@pytest.mark.parametrize("kind", ["fit", "regularized", "effects"])
def test_what_needs_the_rows_says_so(kind, frame):
    res = FITS[kind](hl.HierLasso("y ~ x + flag", frame))
    res.remove_data()
    with pytest.raises(hl.HierLassoError, match="remove_data"):
        res.slopes("x")
