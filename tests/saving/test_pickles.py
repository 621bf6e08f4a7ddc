import copy
import dataclasses
import gzip
import io
import json
import pickle
import subprocess
import sys

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._families.distributions import GLMS
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.errors import Dependence
from hierlasso._refit.predictor import average_prediction
from hierlasso._report.text.summary import summarize
from hierlasso._saving.migrations import PICKLE_VERSION, UNVERSIONED, upgraded
from hierlasso._saving.pickles import PUBLIC
from hierlasso._saving.records import RECORDS, from_plain, transformed
from tests.helpers import fit, mixed_frame, with_family
from tests.saved import objects
from tests.saving.test_json import DATA, SAVED

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore:Only .* clusters"
)
FILES = sorted(SAVED.glob("pickles-*/*.pickle.gz"))


def kind_of(path):
    return path.name.removesuffix(".pickle.gz")


def opened(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def our_names(data):
    """The modules and names of ours that a pickle refers to."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {f"{module}.{name}" for module, name in found if module.startswith("hierlasso")}


def parts_of(thing):
    """Every object of ours that this one holds, however deep."""
    found = {}

    def note(part, walk):
        if type(part) in (*RECORDS.values(), *PUBLIC.values()) and id(part) not in found:
            found[id(part)] = part
            walk(vars(part))
        return part

    transformed(thing, note)
    return found.values()


@pytest.fixture(scope="module")
def made():
    return objects.make()


def test_every_version_has_a_file_of_every_kind(made):
    for version in range(PICKLE_VERSION + 1):
        assert {kind_of(path) for path in FILES if path.parent.name == f"pickles-{version}"}
    newest = {kind_of(path) for path in FILES if path.parent.name == f"pickles-{PICKLE_VERSION}"}
    assert newest == set(made)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{kind_of(path)}")
def test_a_saved_object_opens_whole_and_can_be_saved_again(path, made):
    name, thing = kind_of(path), opened(path)
    expected = json.loads(gzip.decompress(path.with_name("expected.json.gz").read_bytes()))[name]
    for each in (thing, pickle.loads(pickle.dumps(thing))):
        np.testing.assert_allclose(objects.numbers(name, each), expected, rtol=1e-7, atol=1e-12)
    assert type(thing) is type(made[name])
    for part in parts_of(thing):
        if dataclasses.is_dataclass(part):  # a field was added or renamed with no migration
            assert set(vars(part)) - {"fitted"} == {
                field.name for field in dataclasses.fields(part)
            }
    if name == "summary":
        assert "y ~ x + z + g + flag" in str(thing)
    if name in objects.FITS:
        np.testing.assert_allclose(thing.get_prediction(objects.ROWS).predicted, expected[:120])
        assert all(term in str(thing.summary()) for term in thing.terms.index)
        assert thing.equation().count("*") >= len(thing.params) - 1
        assert all(plot().axes for plot in (thing.plot_path, thing.plot_terms, thing.plot_history))


def test_old_pickles_open_in_a_process_that_has_imported_nothing():
    code = "import gzip, pickle, sys; print(repr(pickle.load(gzip.open(sys.argv[1]))))"
    for name in ("pickles-0/poisson", "pickles-1/poisson"):
        command = [sys.executable, "-c", code, str(SAVED / f"{name}.pickle.gz")]
        done = subprocess.run(command, check=True, cwd=SAVED.parents[1], capture_output=True)
        assert b"count ~ x + z" in done.stdout


def test_an_old_name_that_a_new_class_has_taken_is_read_by_its_old_meaning():
    unrelated = type("Bounds", (), {"__module__": "hierlasso._basis.functions"})()
    vars(unrelated).update(low=0.0, high=1.0, fill=0.5)
    opened = from_plain(upgraded("saved model", UNVERSIONED, {"part": unrelated}))["part"]
    assert opened == RECORDS["bounds"](0.0, 1.0, 0.5)


def test_a_pickle_holds_only_public_objects_and_plain_data(made, monkeypatch):
    labels, restore = set(), hl._restore
    saved = [pickle.dumps(thing) for thing in made.values()]
    monkeypatch.setattr(hl, "_restore", lambda *key: labels.add(key[0]) or restore(*key))
    for data in saved:
        pickle.loads(data)
    assert {"model", "OLS wrapper", "ensemble"} <= labels <= set(PUBLIC)


def test_a_new_pickle_names_nothing_private(made):
    on_dask = hl.HierLasso("y ~ x + g", dd.from_pandas(DATA, npartitions=2), n_terms=2)
    public = {f"hierlasso.sklearn.HierLasso{kind}" for kind in ("Regressor", "Classifier")}
    res = made["poisson"]
    for thing in (*made.values(), on_dask, on_dask.fit(), res.model, res.predict):
        assert our_names(pickle.dumps(thing)) - public == {"hierlasso._restore"}


def test_a_newer_pickle_is_refused_by_its_version(made, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("hierlasso._saving.pickles.PICKLE_VERSION", PICKLE_VERSION + 1)
        data = pickle.dumps(made["path"])
    with pytest.raises(hl.HierLassoError, match=f"version {PICKLE_VERSION + 1}, newer"):
        pickle.loads(data)


class OwnModel(hl.HierLasso):
    pass


def test_copies_joblib_subclasses_and_the_users_attributes_survive(made, tmp_path):
    res = copy.deepcopy(made["gaussian"])
    res.note, res.itself = "first try", res
    joblib.dump(res, tmp_path / "res")
    again = joblib.load(tmp_path / "res")
    assert (again.note, again.itself) == ("first try", again)
    assert again.params.equals(made["gaussian"].params)
    own = pickle.loads(pickle.dumps(OwnModel("y ~ x", DATA, n_terms=1)))
    assert (type(own), own.fit().nobs) == (OwnModel, 120)


@pytest.mark.parametrize("family", GLMS)
def test_remove_data_keeps_the_summary(family):
    res = fit("y ~ x + z", with_family(DATA, family), 2, family=family)
    before = str(res.summary())
    res.remove_data()
    assert (str(res.summary()), res.model.exog) == (before, None)


def own(x):
    return x**2


def test_a_pickle_of_the_first_release_always_opens():
    rows = pd.read_csv(SAVED / "version-1-rows.csv", parse_dates=["day"])
    old = pickle.loads((SAVED / "version-1.pickle").read_bytes())  # all that is ours in a result
    record = from_plain(upgraded("OLS", UNVERSIONED, {"record": old}))["record"]
    np.testing.assert_allclose(
        average_prediction([record.predictor], rows), rows.predicted, rtol=1e-10
    )
    page = summarize(EquationAnswers(record, Dependence("rows")))
    assert all(name in page.as_text() for name in record.predictor.design.names)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_pickles_predict_alike_in_a_fresh_process(tmp_path, family):
    data = with_family(DATA, family)
    formula = "y ~ bs(x, df=4) + g + offset(u / 99)"
    formula += " + fixed(center(z) + cr(u, df=3, constraints='center') + own(x))"
    res = hl.HierLasso(formula, data, n_terms=4, family=family, weights=data.x).fit()
    expected = res.get_prediction(data).summary_frame(), str(res.summary())
    res.save(tmp_path / "whole")
    res.save(tmp_path / "light", remove_data=True)
    assert (tmp_path / "light").stat().st_size < (tmp_path / "whole").stat().st_size / 2
    (tmp_path / "expected").write_bytes(pickle.dumps((data, *expected)))
    code = """if True:
        import pickle, sys, statsmodels.api as sm
        data, table, summary = pickle.load(open(sys.argv[1] + "/expected", "rb"))
        for name in ("/whole", "/light"):
            res = sm.load(sys.argv[1] + name)
            assert res.get_prediction(data).summary_frame().equals(table)
            assert str(res.summary()) == summary and len(res.anova()) == 4
    """
    subprocess.run([sys.executable, "-c", code, str(tmp_path)], check=True, cwd=SAVED.parents[1])
    with pytest.raises(hl.HierLassoError, match="remove_data"):
        res.refit()


def test_remove_data_leaves_nothing_that_grows_with_the_rows():
    res = fit(
        "y ~ . + offset(z)",
        mixed_frame(50_000).rename(index=str),
        weights="x",
        groups=np.arange(50_000) // 5,
    )
    assert len(res.resid) == res.get_influence().nobs
    res.remove_data()
    assert len(pickle.dumps(res)) < 40_000
