"""Every product has the terms below it, so that no fit depends on an origin or a unit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._data.frame import Frame
from hierlasso._terms.products import term_columns
from tests.helpers import fit, mixed_frame, with_family, with_outcomes

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
SEEDS = st.integers(0, 10**6)


def interacting(seed, n_rows=500):
    """Products with weak main effects, far from the origin, and with a rare level."""
    data, rng = mixed_frame(n_rows, seed), np.random.default_rng(seed + 1)
    data["g"] = rng.choice([*"abcde"], n_rows, p=[0.3, 0.3, 0.2, 0.18, 0.02])
    x, z, g = data.x - 5, data.z, data.g
    parts = [x * z, z * data.flag, x * g.isin(["a", "b"]), z * g.isin(["b", "c"]), 5 * (g == "e")]
    parts += [(x > 0) * z * data.flag, x.clip(1)]
    y = rng.normal(size=len(parts)) @ np.array(parts, dtype=float) + rng.normal(size=n_rows)
    return data.assign(y=y)


def missing_below(res, draw=interacting):
    """The terms below a product that the equation does not span, on rows drawn afresh."""
    design, rows = res._refit.predictor.design, draw(seed=0, n_rows=3000)
    values, lacking = design.encoder.read(Frame(rows)), []
    X = design.matrix(values, len(rows))
    for term in design.terms:
        for lower in itertools.combinations(term, len(term) - 1):
            column = term_columns([lower], values, design.clamps, len(rows))[:, 0]
            if np.ptp(column - X @ np.linalg.lstsq(X, column, rcond=None)[0]) > 1e-6:
                lacking.append(lower)
    return lacking


@settings(max_examples=25)
@given(
    SEEDS,
    st.sampled_from(["gaussian", "binomial", "poisson", "gamma"]),
    st.sampled_from(["auto", 2, 7, 20]),
    st.sampled_from([".", "fixed(z + g) + .", "fixed(flag) + steps(x) + z + g"]),
    st.sampled_from(["backward", "randomized", "maurey"]),
)
def test_no_product_lacks_a_term_below_it(seed, family, n_terms, right, prune):
    data = with_family(interacting(seed), family)
    assert not missing_below(fit(f"y ~ {right}", data, n_terms, family=family, prune=prune))


@pytest.mark.parametrize(("left", "family"), [("Surv(t, e)", "cox"), ("k", "multinomial")])
def test_nor_in_a_joint_family(left, family):
    options = {"family": family} if family != "cox" else {}
    res = fit(f"{left} ~ x + z + g + flag", with_outcomes(1500), 14, **options)
    assert res.terms.degree.max() > 1 and not missing_below(res, mixed_frame)


def test_nor_among_modifiers():
    data = interacting(0, 3000).assign(d=np.arange(3000) % 2)
    mod = hl.HierLasso("y ~ .", data.assign(y=data.y * data.d + data.z)).fit_modifiers("d")
    assert mod.terms.degree.max() > 1 and not missing_below(mod)


@settings(max_examples=10)
@given(SEEDS)
def test_nor_after_terms_are_found_not_estimable(seed):
    data = interacting(seed)
    held = (data.index % 3 == 0) & (data.g != "a") & ~(data.flag & (data.x > 5))
    assert not missing_below(fit("y ~ .", data, 15, holdout=held.to_numpy()))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_no_fit_depends_on_an_origin_or_a_unit(how, seed):
    data = interacting(seed).round(2)
    moved = data.assign(x=data.x + 1900, z=100 * data.z - 300, u=data.u + 7, y=10 * data.y + 50)
    first, second = (getattr(hl.HierLasso("y ~ .", d), how)().predict(d) for d in (data, moved))
    np.testing.assert_allclose((second - 50) / 10, first, atol=1e-4)


@settings(max_examples=10)
@given(SEEDS)
def test_a_factor_has_one_reference_and_one_grouping(seed):
    names = fit("y ~ .", interacting(seed, 1500), "auto").terms.index
    groups = {part[2:-1] for name in names for part in name.split(":") if part.startswith("g[")}
    levels = [level for group in groups for level in group.split(",")]
    assert len(levels) == len(set(levels)) < 5


def test_a_line_in_a_product_is_centred_where_its_name_says():
    data = mixed_frame().assign(x=lambda d: d.x + 1970, y=lambda d: d.y / 9 + d.x * d.flag)
    res = fit("y ~ linear(x) + flag", data, 3)
    assert set(res.terms.index) == {"x", "flag[True]", "flag[True]:(x-1976)"}
    np.testing.assert_allclose(res.design(data)["flag[True]:(x-1976)"], data.flag * (data.x - 1976))


def fifteen(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.uniform(-1, 1, (1500, 15))).add_prefix("x"), rng.normal(size=1500)


@pytest.mark.parametrize("shape", [np.positive, lambda product: np.sign(product) / 2])
def test_a_product_with_no_main_effects_is_found(shape):
    for seed in range(5):
        X, noise = fifteen(seed)
        res = fit("y ~ .", X.assign(y=shape(X.x3 * X.x8) + noise), "auto")
        assert ("x3", "x8") in set(res.terms.variables)


def test_an_additive_truth_seldom_gives_a_product():
    def has_product(X, noise):
        y = X.x0 + np.sin(2 * X.x1) + X.x2**2 + (X.x3 > 0) + noise
        return fit("y ~ .", X.assign(y=y), "auto").terms.degree.max() > 1

    assert sum(has_product(*fifteen(seed)) for seed in range(10)) <= 1


def test_two_lines_of_unequal_slope_are_a_product_of_plain_terms():
    """As in a textbook's analysis of covariance, on few rows."""

    def is_plain_product(seed):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.uniform(0, 10, 56).round(1), "g": np.tile(["a", "b"], 28)})
        data["y"] = (data.g == "b") * (2.4 - 0.2 * data.x) - 0.3 * data.x + rng.normal(0, 0.3, 56)
        names = fit("y ~ .", data, "auto", holdout=0).terms.index
        return any(name.startswith("g[b]:(x-") for name in names)

    assert np.mean([*map(is_plain_product, range(20))]) >= 0.7
