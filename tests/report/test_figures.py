"""Figures that can be published: the data shown, the user's style and axes respected."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

DATA = mixed_frame()


def points_of(figure):
    (points,) = (line for line in figure.axes[0].lines if line.get_marker() == "o")
    return points.get_xydata()


def test_the_points_behind_a_line_are_its_partial_residuals():
    res = fit("y ~ fixed(x + z)", DATA, holdout=0)
    x, y = points_of(res.plot_effects("x")).T
    np.testing.assert_allclose(x, DATA.x)
    np.testing.assert_allclose(y, DATA.y - res.params["z"] * (DATA.z - DATA.z.mean()), atol=0.01)


@pytest.mark.parametrize(("n_rows", "family"), [(4000, "gaussian"), (400, "binomial")])
def test_many_rows_or_yes_and_no_are_shown_as_means_of_bins(n_rows, family):
    data = with_family(mixed_frame(n_rows), family)
    points = points_of(fit("y ~ fixed(x + z)", data, family=family, holdout=0).plot_effects("x"))
    assert 15 < len(points) <= 40
    assert points[:, 1].mean() == pytest.approx(data.y.mean(), abs=0.03)


def test_yes_and_no_get_binned_residuals():
    res = fit("y ~ fixed(x + z)", with_family(DATA, "binomial"), family="binomial", holdout=0)
    figure = res.plot_diagnostics()
    assert figure.axes[0].get_title("left").startswith("Binned residuals")
    assert points_of(figure)[:, 1].mean() == pytest.approx(0, abs=0.01)


def test_a_legend_keeps_the_order_of_its_levels():
    months = [f"m{j:02}" for j in range(12)]
    data = DATA.assign(m=np.resize(months, len(DATA)), y=lambda d: d.y - 3 * (d.index % 12))
    legend = fit("y ~ fixed(m * x)", data).plot_effects([("x", "m")]).axes[0].get_legend()
    texts = [text.get_text() for text in legend.get_texts()]
    assert texts == sorted(texts)
    assert len(texts) == 7


def test_each_plot_of_one_panel_draws_in_the_users_axes():
    model = hl.HierLasso("y ~ x + z", DATA, n_terms=2)
    res, eff, path = model.fit(), model.fit_effects(["z"]), hl.lasso_path(DATA[["x", "z"]], DATA.y)
    calls = [
        res.plot_path,
        eff.plot,
        eff.plot_effects,
        path.plot,
        model.fit_ensemble(2).plot_stability,
    ]
    calls += [
        lambda ax, own=own: own.plot_effects("x", ax=ax) for own in (res, model.fit_regularized())
    ]
    figure, grid = plt.subplots(len(calls))
    before = plt.get_fignums()
    for call, ax in zip(calls, grid, strict=True):
        assert call(ax=ax) is figure
        assert ax.has_data()
    assert (plt.get_fignums(), figure.get_suptitle()) == (before, "")
    with pytest.raises(hl.HierLassoError, match="ax holds one panel, and this plot has 2"):
        res.plot_effects(["x", "z"], ax=grid[0])


def test_a_style_sets_the_colours_and_sizes():
    res = fit("y ~ x + z", DATA, 2)
    with plt.style.context(["dark_background", {"axes.labelsize": 17}]):
        figure, first = res.plot_terms(), plt.rcParams["axes.prop_cycle"].by_key()["color"][0]
        axes = res.plot_effects("x").axes[0]
    assert all(same_color(text.get_color(), "white") for text in figure.axes[0].texts[:1])
    assert same_color(axes.lines[0].get_color(), first)
    assert axes.xaxis.label.get_fontsize() == 17


def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(monkeypatch):
    res = fit("y ~ fixed(x)", pd.DataFrame(DATA))
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = res.plot_effects()
    assert plt.fignum_exists(figure.number)
    assert figure._repr_mimebundle_(include=None, exclude=None) == {}
    assert not plt.fignum_exists(figure.number)


def test_one_rare_levels_interval_does_not_flatten_the_panels():
    rng = np.random.default_rng(0)
    g = np.append(["rare"] * 2, rng.choice(list("abcd"), 1998))
    data = pd.DataFrame({"g": g, "y": np.append([-3, 3], rng.normal(size=1998))})
    (axes,) = hl.HierLasso("y ~ fixed(g)", data, holdout=0).fit().plot_effects("g").axes
    assert np.ptp(axes.get_ylim()) < 1
