"""Accumulated local effects: the true shape where there is data, and nothing where there is not."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.benchmarks.answers import SHAPES, shape_error
from tests.helpers import fit, mixed_frame, with_family

RNG = np.random.default_rng(0)
A, B, NOISE = RNG.uniform(size=(3, 900))


def local(res, *names):
    return res.partial_effects(*names, kind="local")


def notes_of(figure):
    texts = [
        t
        for axes in figure.axes
        for t in (axes.get_title("left"), *(t.get_text() for t in axes.texts))
    ]
    return " ".join(" ".join(texts).split())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("name", ["x", "g", "flag"])
def test_without_products_they_are_the_partial_effects(family, name):
    data = with_family(mixed_frame(900), family)
    res = fit("y ~ fixed(g + flag + z) + ramps(x) + offset(u / 99)", data, 2, family=family)
    found, expected = local(res, name), res.partial_effects(name)
    if family == "gaussian":
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
    elif family == "poisson":  # but for the factor that lifts them to the mean prediction
        assert np.ptp(found.effect / expected.effect) < 1e-6
    np.testing.assert_allclose(found, expected, rtol=0.05)


def test_a_surface_without_other_variables_is_the_fit_itself():
    res = fit("y ~ fixed(a * b)", pd.DataFrame({"a": A, "b": B, "y": A * B + NOISE}))
    surface = local(res, "a", "b").dropna()
    expected = res.get_prediction(surface.index.to_frame(index=False)).summary_frame()
    assert len(surface) > 500
    np.testing.assert_allclose(surface.effect, expected["mean"])
    np.testing.assert_allclose(surface.upper - surface.effect, 1.99 * expected.mean_se, rtol=0.03)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("name", SHAPES)
def test_the_true_shape_is_drawn_among_correlated_variables(name):
    drawn, error = shape_error(name, 0.9, seed=0)
    assert drawn == 1
    assert error < 0.15


def test_the_slope_is_that_of_the_rows_nearby():
    b = A + 0.3 * B
    res = fit(
        "y ~ fixed(a * b)", pd.DataFrame({"a": A, "b": b, "y": A * b + NOISE / 100}), holdout=0
    )
    curve = local(res, "a").effect
    a = curve.index.to_numpy()
    assert np.ptp(curve - (a**2 / 2 + 0.15 * a)) < 0.02
    assert np.ptp(res.partial_effects("a").effect - (a**2 / 2 + 0.15 * a)) > 0.1


def test_the_band_is_the_spread_of_the_curve_over_repeated_noise():
    data, curves = pd.DataFrame({"a": A, "b": A + B})[:150], []
    for seed in range(150):
        y = 5 * data.a * data.b + np.random.default_rng(seed).normal(size=150)
        curves.append(local(fit("y ~ fixed(a * b)", data.assign(y=y), holdout=0), "a"))
    spread = np.std([curve.effect for curve in curves], axis=0)
    reach = np.mean([curve.upper - curve.effect for curve in curves], axis=0)
    np.testing.assert_allclose(reach / spread, 2.05, rtol=0.15)


def test_a_gap_is_blank_and_both_sides_are_drawn():
    a = np.where(A < 0.5, 0.4 * A, 0.6 + 0.4 * A)
    res = fit("y ~ fixed(a + b)", pd.DataFrame({"a": a, "b": B, "y": a + B + NOISE}))
    curve = local(res, "a").effect
    assert curve.loc[0.32:0.68].isna().all()
    assert pd.concat([curve.loc[:0.2], curve.loc[0.8:]]).notna().all()


def test_a_surface_is_blank_off_the_data():
    res = fit("y ~ fixed(a * b)", pd.DataFrame({"a": A, "b": A + B / 4, "y": A + NOISE}))
    surface = local(res, "a", "b").effect.reset_index()
    away = (surface.b - surface.a - 0.125).abs()
    assert surface.effect[away > 0.35].isna().all()
    assert surface.effect[away < 0.08].notna().mean() > 0.95


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_variables_that_never_change_alone_are_blank_and_the_panel_says_why(method):
    a = np.ceil(6 * A)
    data = pd.DataFrame({"a": a, "b": a + NOISE[::-1] / 50, "c": B, "y": a + B + NOISE})
    res = getattr(hl.HierLasso("y ~ fixed(a + b) + c", data), method)()
    assert local(res, "a").effect.isna().all()
    assert local(res, "c").effect.notna().all()
    figure = res.plot_effects(["a", "c", ("a", "b")])
    assert "never changes unless others do" in notes_of(figure)
    assert figure.axes[2].get_legend() is None
    assert "Blank" not in notes_of(res.plot_effects("c"))
    for line in res.plot_effects("a", "partial").axes[0].lines[:1]:  # it would be far outside
        assert (
            data.y.min()
            <= np.nanmin(line.get_ydata())
            < np.nanmax(line.get_ydata())
            <= data.y.max()
        )


def test_no_curve_or_axis_leaves_the_responses():
    data = pd.DataFrame({"a": A, "b": A + B / 10, "y": B + NOISE / 10})
    res = fit("y ~ fixed(a + b)", data)
    assert res.partial_effects("a").effect.max() > 4
    figure = res.plot_effects()
    low, high = figure.axes[0].get_ylim()
    assert low > -0.25 and high < 1.35
    assert "outside the range of the response" in notes_of(figure)


def test_a_rare_level_gets_a_point_and_an_absent_one_none():
    g = np.array(["common"] * 890 + ["rare"] * 4 + ["absent"] * 6)
    data = pd.DataFrame({"g": g, "a": A, "y": 3.0 * (g == "rare") + A + NOISE})
    with pytest.warns(hl.HierLassoWarning, match="reference level|Not estimable"):
        res = fit("y ~ fixed(g + a)", data, holdout=(data.index % 2 == 0) & (g != "absent"))
    effect = local(res, "g").effect
    assert effect["rare"] - effect["common"] == pytest.approx(3, abs=0.6)
    assert np.isnan(effect["absent"])


def test_the_default_plot_is_local_and_a_bad_kind_is_named(frame):
    res = fit("y ~ x + z", frame)
    figure = res.plot_effects("x")
    assert figure.get_suptitle().startswith("Accumulated local effects")
    table, (wider, equation, *_) = local(res, "x"), figure.axes[0].lines
    np.testing.assert_array_equal(
        [wider.get_ydata(), equation.get_ydata()], [table.wider, table.effect]
    )
    np.testing.assert_allclose((table.lower + table.upper) / 2, table.wider)  # the band is its own
    assert "The equation" in [text.get_text() for text in figure.legends[0].get_texts()]
    for call in (res.plot_effects, res.partial_effects):
        with pytest.raises(hl.HierLassoError, match="kind must be one of"):
            call("x", kind="ale")
