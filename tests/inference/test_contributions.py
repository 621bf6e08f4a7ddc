"""Shapley values, against shap's exact explainer."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._refit.predictor import average_prediction
from tests.helpers import fit, mixed_frame, with_family

DATA = mixed_frame(150).assign(
    g=lambda f: f.g.map({"a": 0, "b": 1, "c": 2}), flag=lambda f: f.flag * 1.0
)
DATA["y"] += 2 * DATA.z * DATA.flag * (DATA.x > 3)
DATA.loc[::9, "z"] = np.nan
NAMES = ["x", "z", "g", "flag"]


def by_shap(predict, rows, background=DATA):
    shap = pytest.importorskip("shap")
    masker = shap.maskers.Independent(background[NAMES].to_numpy(), max_samples=len(DATA))
    explainer = shap.explainers.Exact(
        lambda X: predict(pd.DataFrame(X, columns=NAMES)).to_numpy(), masker
    )
    found = explainer(rows[NAMES].to_numpy())
    return pd.DataFrame(found.values, rows.index, NAMES).assign(baseline=found.base_values)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("gaussian", "fit"),
        ("poisson", "fit"),
        ("binomial", "fit_regularized"),
        ("gaussian", "fit_ensemble"),
    ],
)
def test_they_equal_those_of_shap(family, method):
    formula = "y ~ fixed(x:z:flag + log(x):x + C(g):z) + x + z + C(g) + flag"
    model = hl.HierLasso(
        formula,
        with_family(DATA.fillna(0), family).assign(z=DATA.z),
        family=family,
        n_terms=4,
        holdout=0.5,
    )
    res = model.fit_ensemble(2) if method == "fit_ensemble" else getattr(model, method)()
    predict = res.predict if family == "gaussian" else partial(res.predict, which="linear")
    usable = DATA.dropna(subset="z") if method == "fit" else DATA  # z is in a fixed product
    pd.testing.assert_frame_equal(
        res.contributions(DATA[:4]), by_shap(predict, DATA[:4], usable), atol=1e-8
    )


def test_rows_sum_to_the_linear_predictor_and_columns_average_zero():
    data = with_family(mixed_frame(), "poisson")
    res = fit("y ~ x + g + fixed(I(x * z) + flag) + offset(u / 99)", data, family="poisson")
    parts = res.contributions(data)
    assert list(parts.columns[-3:]) == ["I(x * z)", "offset(u / 99)", "baseline"]
    np.testing.assert_allclose(parts.sum(axis=1), res.predict(data, which="linear"))
    np.testing.assert_allclose(parts[["flag", "I(x * z)"]].mean(), 0, atol=1e-12)


def test_an_ensemble_of_glms_sums_to_the_mean_linear_predictor():
    data = with_family(mixed_frame(), "binomial")
    ensemble = hl.HierLasso("y ~ x + z", data, family="binomial").fit_ensemble(3)
    etas = [average_prediction([member.predictor], data, "linear") for member in ensemble._members]
    np.testing.assert_allclose(ensemble.contributions(data).sum(axis=1), np.mean(etas, axis=0))


def test_a_row_does_not_depend_on_the_others_and_may_be_blank():
    res = fit("y ~ x + z", DATA, missing="drop")
    parts = res.contributions(DATA)
    assert parts.isna().all(axis=1).equals(DATA.z.isna())
    np.testing.assert_allclose(res.contributions(DATA.iloc[5]), parts.iloc[[5]])
    assert res.contributions(DATA[:0]).shape == (0, 3)


def test_a_column_called_baseline_keeps_its_own_share(frame):
    data = frame.rename(columns={"z": "baseline"})
    res = fit("y ~ x + baseline", data)
    parts = res.contributions(data)
    assert list(parts) == ["x", "`baseline`", "baseline"]
    np.testing.assert_allclose(parts.sum(axis=1), res.predict(data))


def test_a_dask_fit_has_all_its_rows_as_background(frame):
    frame["held"] = frame.index % 3 == 0
    lazy = dd.from_pandas(frame, npartitions=3)
    here, there = (fit("y ~ x + g", data, holdout="held") for data in (frame, lazy))
    pd.testing.assert_frame_equal(there.contributions(frame), here.contributions(frame))
    with pytest.raises(hl.HierLassoError, match="needs a pandas frame"):
        there.contributions(lazy)
