"""An answer does not depend on a unit, and compares with the level that the user chose."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.benchmarks.defaults import EFFECT, trial
from tests.helpers import with_outcomes


@pytest.mark.parametrize("log", ["log", "log10", "log2"])
@pytest.mark.parametrize("currency", [1, 150])
def test_a_ratio_of_a_logged_response_is_one_of_geometric_means(log, currency):
    data = trial(200, 2, 0)
    want = np.exp(hl.HierLasso("y ~ .", data).fit_effects("d").params["d"])
    data["y"] = currency * np.exp(data.y)
    eff = hl.HierLasso(f"{log}(y) ~ .", data).fit_effects("d", scale="ratio")
    assert eff.params["d"] == pytest.approx(want) and "geometric" in str(eff.summary())


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_a_difference_in_risks_is_at_most_one_in_every_form(tmp_path):
    sqlite3, rng = pytest.importorskip("sqlite3"), np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(0, 1, 2000), "d": rng.integers(0, 2, 2000)})
    data["y"] = rng.binomial(1, np.where(data.d, data.x, 0.02))
    model = hl.HierLasso("y ~ d + linear(x)", data, family="binomial", extrapolate="linear")
    mod, new, scope = model.fit_modifiers("d"), pd.DataFrame({"x": [-9.0, 9.0]}), {}
    mod.to_json(tmp_path / "mod.json")
    exec(mod.equation("python"), scope)
    for predict in (mod.predict, hl.read_json(tmp_path / "mod.json").predict, scope["predict"]):
        assert predict(new).tolist() == [-1, 1]
    query = f"SELECT {mod.equation('sql')} FROM (SELECT 9.0 AS x)"
    assert sqlite3.connect(":memory:").execute(query).fetchone() == (1,)


def test_the_first_category_is_the_reference():
    data = trial(200, 2, 0)
    data["d"] = pd.Categorical.from_codes(data.d, ["placebo", "drug"])
    eff = hl.HierLasso("y ~ .", data).fit_effects("d")
    assert abs(eff.params["d[T.drug]"] - EFFECT) < 3 * eff.bse["d[T.drug]"]
    assert "d[T.drug]" in hl.HierLasso("y ~ fixed(d)", data, holdout=0).fit().params


@pytest.mark.parametrize(
    "formula", ["fixed({0} + {1}:x)", "fixed({1}:x + {0})", "fixed({0}) + {1}"]
)
def test_a_reference_outlasts_another_mention(frame, formula):
    formula = "y ~ " + formula.format("C(g, Treatment('c'))", "C(g)")
    names = "".join(hl.HierLasso(formula, frame).fit().params.index)
    assert "[T.a]" in names and "[T.c]" not in names


def test_two_references_are_refused(frame):
    with pytest.raises(hl.HierLassoError, match="several references"):
        hl.HierLasso("y ~ fixed(C(g, Treatment('c')) + C(g, Treatment('b')):x)", frame).fit()


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_the_reference_class_changes_no_probability(method):
    data = with_outcomes().groupby("k").head(90)
    found = []
    for label in ("low", "top"):
        model = hl.HierLasso(f"C(k, Treatment('{label}')) ~ x + z + g", data, family="multinomial")
        found.append(getattr(model, method)().predict(data).sort_index(axis=1))
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_duckdb_enum_is_compared_in_its_own_order(frame):
    connection = pytest.importorskip("duckdb").connect()
    connection.register("rows", frame[["y"]].assign(g=frame.g.astype(object)))
    relation = connection.sql("SELECT y, CAST(g AS ENUM('c', 'a', 'b')) AS g FROM rows")
    res = hl.HierLasso("y ~ fixed(I(g > 'c'))", relation, holdout=0).fit()
    assert res.params["Intercept"] == pytest.approx(frame.y[frame.g == "c"].mean())
