"""A logged response answers in its own units."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(size=1500), "g": RNG.choice([*"ab"], 1500)})
MEANS = np.exp(1 + DATA.x + 0.5 * (DATA.g == "b"))
DATA["y"] = MEANS * RNG.gamma(2, 1 / 2, 1500)
FITS = {
    "fit": lambda model: model.fit(),
    "regularized": lambda model: model.fit_regularized(),
    "ensemble": lambda model: model.fit_ensemble(2),
}


@pytest.mark.parametrize("kind", FITS)
def test_the_original_scale_gives_the_mean_and_not_the_geometric_mean(kind):
    res = FITS[kind](hl.HierLasso("log(y) ~ x + g", DATA))
    assert (res.predict(DATA, which="original") / MEANS).mean() == pytest.approx(1, abs=0.08)
    assert (np.exp(res.predict(DATA)) / MEANS).mean() < 0.85


@pytest.mark.parametrize("response", ["log(y + 1)", "log1p(y)", "log2(1 + y)", "np.log10(y + 1)"])
def test_it_is_duans_estimate_in_any_base_and_from_json(response, tmp_path):
    weights = 1 + DATA.x
    res = hl.HierLasso(f"{response} ~ fixed(x)", DATA, weights=weights, holdout=0).fit()
    logs = np.log1p(DATA.y)
    fitted = np.polyval(np.polyfit(DATA.x, logs, 1, w=np.sqrt(weights)), DATA.x)
    expected = np.exp(fitted) * np.average(np.exp(logs - fitted), weights=weights) - 1
    res.to_json(tmp_path / "model.json")
    res.remove_data()
    for model in (res, hl.read_json(tmp_path / "model.json")):
        np.testing.assert_allclose(model.predict(DATA, which="original"), expected)


def test_ratios_do_not_depend_on_the_base():
    models = [hl.HierLasso(f"{log}(y) ~ fixed(x + g)", DATA, holdout=0) for log in ("log", "log10")]
    natural, decimal = (model.fit() for model in models)
    ratio = np.exp(natural.params["x"])
    for res in (natural, decimal):
        assert res.table(ratios=True).estimate["x"] == pytest.approx(ratio)
        assert res.slopes("x", ratios=True).ratio.item() == pytest.approx(ratio)
        assert f"{ratio:.3f}" in res.summary(ratios=True).as_text()
    eff = models[1].fit_effects("g")
    expected = models[1].fit_effects("g", scale="ratio").params["g[T.b]"]
    assert eff.table(ratios=True).estimate["g[T.b]"] == pytest.approx(expected)
    assert "geometric mean of y" in " ".join(eff.summary(ratios=True).as_text().split())


def test_a_curve_on_the_original_scale_is_the_mean_of_such_predictions():
    model = hl.HierLasso("log(y) ~ x + g", DATA)
    res = model.fit()
    curve, held = res.partial_effects("g", which="original"), DATA[res.holdout_mask]
    expected = [res.predict(held.assign(g=g), which="original").mean() for g in "ab"]
    np.testing.assert_allclose(curve.effect, expected)
    for fit in (res, model.fit_effects(), model.fit_regularized()):
        (axes,) = fit.plot_effects("x", which="original").axes
        assert axes.get_ylabel() == "y"
        assert np.nanmean(axes.lines[0].get_ydata()) == pytest.approx(MEANS.mean(), rel=0.1)


@pytest.mark.parametrize("formula", ["y ~ x", "sqrt(y) ~ x"])
def test_any_other_response_is_refused(formula):
    res = hl.HierLasso(formula, DATA).fit()
    with pytest.raises(hl.HierLassoError, match="which='original' is for a response such as log"):
        res.predict(DATA, which="original")
    with pytest.raises(hl.HierLassoError, match="ratios needs"):
        res.slopes("x", ratios=True)
