"""`fit_effects()` for Cox, class and ordered responses."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl

EFFECT = 0.6
MODELS = {
    "cox": ("Surv(time, event) ~ d + x + z + w", "d", "log hazard ratio"),
    "ordinal": ("grade ~ d + x + z + w", "d", "log odds ratio"),
    "multinomial": ("choice ~ d + x + z + w", "d for 1", "log odds ratio"),
}


def confounded(n_rows=1500, seed=0, product=0.0):
    """The treatment and the response both follow a bend in x, which no line would adjust for."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=[*"xzw"])
    data["d"] = (data.x**2 - 1 + rng.logistic(size=n_rows) > 0).astype(int)
    eta = (EFFECT * data.d + 0.5 * data.x**2 + 0.4 * data.z + product * data.z * data.w).to_numpy()
    time = rng.exponential(np.exp(-eta))
    utilities = np.column_stack([0 * eta, eta - 1, 0 * eta]) + rng.gumbel(size=(n_rows, 3))
    return data.assign(
        time=np.minimum(time, 1),
        event=time < 1,
        grade=np.digitize(eta + rng.logistic(size=n_rows), [0, 1, 2]),
        choice=utilities.argmax(axis=1),
    )


def effects(family, data, *names, **options):
    return hl.HierLasso(MODELS[family][0], data, family=family).fit_effects(*names, **options)


@pytest.mark.parametrize("family", MODELS)
def test_the_effect_is_the_models_log_ratio_beside_curved_confounders(family):
    _, label, meaning = MODELS[family]
    eff = effects(family, confounded(), "d")
    assert abs(eff.params[label] - EFFECT) < 2.5 * eff.bse[label] < 0.4
    assert f"adjusted {meaning}" in " ".join(eff.summary().as_text().split())
    assert eff.table(ratios=True).estimate[label] == pytest.approx(np.exp(eff.params[label]))
    assert meaning.capitalize() in eff.plot().axes[0].get_xlabel()
    assert pickle.loads(pickle.dumps(eff)).params.equals(eff.params)


@pytest.mark.parametrize("family", MODELS)
def test_tests_and_curves_come_from_the_smoother(family):
    eff = effects(family, confounded(product=0.5))
    assert eff.anova().pvalue_curved["x"] < 1e-3
    table = eff.interactions()
    assert list(table.index[table.pvalue_holm < 0.01]) == ["w:z"]
    curve = eff.partial_effects("x").effect.dropna().to_numpy()
    curve = curve if family == "cox" else curve[:, 1 if family == "multinomial" else -1]
    assert curve[len(curve) // 2] < min(curve[5], curve[-5])


def test_a_trial_gets_nearly_the_cox_model_of_its_lines():
    data = confounded(400).assign(d=np.arange(400) % 2, site=np.arange(400) % 3)
    formula = "Surv(time, event) ~ {} + strata(site)"
    eff = hl.HierLasso(formula.format("d + z + w"), data).fit_effects("d", scale="ratio")
    plain = hl.HierLasso(formula.format("fixed(d + z + w)"), data, holdout=0).fit()
    assert np.log(eff.params["d"]) == pytest.approx(plain.params["d"], abs=0.02)
    assert eff.bse["d"] == pytest.approx(plain.bse["d"], rel=0.05)


def test_what_needs_a_mean_is_refused():
    data = confounded(300)
    for options in ({"by": "z"}, {"estimand": "ate"}):
        with pytest.raises(hl.HierLassoError, match="not offered for a cox model"):
            effects("cox", data, "d", **options)
    with pytest.raises(hl.HierLassoError, match="sensitivity is not offered"):
        effects("ordinal", data, "d").sensitivity()
