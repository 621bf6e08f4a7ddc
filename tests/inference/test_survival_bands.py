"""Intervals for survival curves."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl

TIMES, NEW = [0.25, 1.0], pd.DataFrame({"x": [0.0, 1.0], "site": ["a", "b"]})


def spells(seed, n_rows=200):
    """Times in quarters, so that many are tied."""
    rng = np.random.RandomState(seed)
    x = rng.normal(size=n_rows)
    time, end = rng.exponential(np.exp(-0.7 * x)), rng.uniform(1, 3, n_rows)
    columns = {"time": np.ceil(4 * np.minimum(time, end)) / 4, "event": time < end, "x": x}
    return pd.DataFrame(columns).assign(site=np.resize([*"ab"], n_rows))


def fitted(data, cov_type=None, **options):
    formula = "Surv(time, event) ~ fixed(x) + strata(site)"
    return hl.HierLasso(formula, data, holdout=0, **options).fit(cov_type)


def test_they_equal_those_of_r():
    table = fitted(spells(0), "nonrobust").survival_interval(NEW, TIMES)
    from_survfit = [
        [0.7714189, 0.6949783, 0.8562672],
        [0.3884049, 0.3011860, 0.5008811],
        [0.5315120, 0.4274542, 0.6609012],
        [0.1754865, 0.1073532, 0.2868615],
    ]
    assert list(table.index) == [(0, 0.25), (0, 1.0), (1, 0.25), (1, 1.0)]
    np.testing.assert_allclose(table[["survival", "lower", "upper"]], from_survfit, atol=1e-6)


def widths(res):
    table = res.survival_interval(NEW, TIMES)
    return np.log(table.upper / table.lower)


def test_the_scale_of_the_weights_does_not_matter_and_copies_add_no_information():
    data = spells(1, 600).assign(time=lambda f: f.time + np.linspace(0, 0.1, 600), w=1.0)
    plain = widths(fitted(data, weights="w"))
    np.testing.assert_allclose(widths(fitted(data.assign(w=50.0), weights="w")), plain)
    copies = data.loc[data.index.repeat(4)].reset_index(names="person")
    np.testing.assert_allclose(widths(fitted(copies, groups="person")), plain, rtol=0.05)
    assert (widths(fitted(copies)) < 0.6 * plain)[plain > 0].all()


def test_the_plot_has_bands_and_names_what_differs():
    (axes,) = fitted(spells(0)).plot_survival(NEW.assign(site="a", unused=[1, 2])).axes
    legend = axes.get_legend()
    assert legend.get_title().get_text() == "x"
    assert [text.get_text() for text in legend.get_texts()] == ["0", "1"]
    assert len(axes.collections) == 2


def test_other_fits_and_removed_data_are_refused():
    with pytest.raises(hl.HierLassoError, match="need a time to an event"):
        hl.HierLasso("time ~ x", spells(0)).fit().survival_interval(NEW, TIMES)
    (res := fitted(spells(0))).remove_data()
    with pytest.raises(hl.HierLassoError, match="remove_data"):
        res.survival_interval(NEW, TIMES)
