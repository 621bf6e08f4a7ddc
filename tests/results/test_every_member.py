"""Every public member of every kind of results either works or is refused by name."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._results.inherited.private import unwrapped
from tests.helpers import with_outcomes

KINDS = {
    "least squares": ("z ~ fixed(u + g)", "gaussian"),
    "binomial": ("flag ~ fixed(u + g)", "binomial"),
    "poisson": ("e ~ fixed(u + g)", "poisson"),
    "cox": ("Surv(t, e) ~ fixed(u + g)", "cox"),
    "multinomial": ("k ~ fixed(u + g)", "multinomial"),
    "ordinal": ("I(t // 0.5 % 3) ~ fixed(u + g)", "ordinal"),
    "quantile": ("z ~ fixed(u + g)", "quantile"),
}
SKIPPED = ("plot_", "remove_data")  # tested elsewhere


def noise():
    """Predictors that have no effect, and ten copies of each row, which make one cluster."""
    data, rng = with_outcomes(200), np.random.default_rng(3)
    data = data.assign(u=rng.normal(size=200), g=rng.permutation(data.g), id=np.arange(200))
    return data.assign(w=rng.uniform(500, 2000, 200))


def value_of(res, name):
    """An attribute, or what a method gives with no arguments; None if it needs some."""
    member = getattr(res, name)
    if not callable(member) or inspect.isclass(member):
        return member
    parameters = inspect.signature(member).parameters.values()
    needs = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)
    return None if needs or name in ("t_test", "wald_test") else member()


@pytest.mark.parametrize("option", [{"weights": "w"}, {"groups": "id"}])
@pytest.mark.parametrize("kind", KINDS)
def test_no_member_crashes_or_finds_an_effect_in_noise(kind, option):
    (formula, family), data = KINDS[kind], noise()
    data = data.loc[data.index.repeat(10 if "groups" in option else 1)]
    res = hl.HierLasso(formula, data, family=family, holdout=0, **option).fit()
    names = [n for n in dir(unwrapped(res)) if not n.startswith(("_", *SKIPPED))]
    crashed, pvalues = {}, {}
    for name in names:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = value_of(res, name)
        except hl.HierLassoError:
            continue
        except Exception as error:
            crashed[name] = repr(error)
            continue
        table = getattr(value, "table", value)
        if name.endswith("_pvalue") or (isinstance(table, pd.DataFrame) and "pvalue" in table):
            own = table["pvalue"].drop("Intercept", errors="ignore") if np.ndim(table) else table
            pvalues[name] = np.min(own) if np.size(own) else 1.0
    assert not crashed
    assert len(names) > 50 and min(pvalues.values()) > 0.005, pvalues


@pytest.mark.parametrize("test", ["compare_f_test", "compare_lr_test"])
def test_comparisons_that_ignore_clusters_are_refused(test):
    whole, part = (
        hl.HierLasso(formula, noise(), holdout=0, groups="id").fit()
        for formula in ("z ~ fixed(u + g)", "z ~ fixed(g)")
    )
    with pytest.raises(hl.HierLassoError, match="clusters"):
        getattr(whole, test)(part)


@pytest.mark.parametrize("kind", ["binomial", "multinomial"])
def test_marginal_effects_keep_text_as_text(kind):
    (formula, family), data = KINDS[kind], noise().replace({"g": {"b": "x<b>"}})
    margins = hl.HierLasso(formula, data, family=family, holdout=0).fit().get_margeff()
    page = margins.summary().as_html()
    assert "&lt;b&gt;" in page and "<b>" not in page
    table = margins.summary_frame()
    assert (table.iloc[:, -2] < table.iloc[:, 0]).all() and (
        table.iloc[:, 0] < table.iloc[:, -1]
    ).all()


def test_multinomial_members_are_right_or_refused():
    res = hl.HierLasso("k ~ fixed(u + flag)", noise(), family="multinomial", holdout=0).fit()
    chances = res.predict().to_numpy()
    np.testing.assert_allclose(
        res.resid_pearson**2 * chances * (1 - chances), res.resid_response**2
    )
    with pytest.raises(hl.HierLassoError, match="dummy"):
        res.get_margeff(dummy=True)
