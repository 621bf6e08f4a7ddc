"""Each rule of the search has a case that comes out right with it, and wrong without it."""

import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._search.pruning import Pruner
from hierlasso._terms.functions import Linear, Ramp, Step
from tests.benchmarks.rules import RULES, switched_off
from tests.benchmarks.suites import closed_days, curved, spectra
from tests.benchmarks.truths import CLUSTER_ROWS, TRUTHS
from tests.helpers import fit, selector

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")


def normals(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    return X, rng.normal(size=n_rows)


def error(res, new):
    return np.sqrt(np.mean((res.predict(new) - new.y) ** 2))


def objective_of(data, terms, holdout=0, beside=(), **options):
    """The parts and the objective of a model, judged about the fit of the terms `beside`."""
    own = selector("y ~ .", data, holdout, **options)
    found = own.regression.fit(beside, own.regression.fit(()))
    return next(Pruner(own.regression, found, own.objective).path([*beside, *terms]))


def a_pair_that_the_held_out_rows_confound_is_not_both_kept():
    X, noise = normals(300, 2)
    data, held = X.assign(y=X.x0 + X.x1 + noise), np.arange(300) >= 210
    data.loc[held, "x1"] = data.x0 + data.x1 / 1000
    res = fit("y ~ .", data, "auto", holdout=held)
    return res.bse.max() < 1


def a_step_costs_more_in_a_variable_that_clusters_share():
    data, groups = TRUTHS["clusters"].draw(2000, "gaussian", 0), np.arange(2000) // CLUSTER_ROWS
    shared, apart = (objective_of(data, [(Step(x, 0.5),)], groups=groups).parts[2] for x in "zw")
    return shared > apart + 5


def with_t(X, noise, column, t):
    """Noise on which the column has this t statistic."""
    column = (column - column.mean()) / column.std()
    return noise + column * (t / np.sqrt(len(X)) - np.mean(noise * column))


def is_worth_adding(data, term, beside):
    more, fewer = (objective_of(data, own, beside=beside).objective for own in ([term], []))
    return more < fewer


def a_middling_gain_is_kept_only_beside_weak_effects():
    X, noise = normals(400, 2)

    def is_kept(slope):
        data = X.assign(y=slope * X.x0 + with_t(X, noise, X.x1, 2.3))
        return is_worth_adding(data, (Linear("x1"),), [(Linear("x0"),)])

    return is_kept(0.15) and not is_kept(30)


def a_choice_costs_less_once_shapes_have_explained_most():
    X, noise = normals(1000, 2)
    data = X.assign(y=30 * X.x0.abs() + with_t(X, noise, X.x1.clip(0), 3.7))
    return is_worth_adding(data, (Ramp("x1", 0.0),), [(Linear("x0"),), (Ramp("x0", 0.0),)])


def a_clear_but_tiny_effect_is_left_out():
    X, noise = normals(12_000, 2)
    data = X.assign(y=X.x0 + with_t(X, noise, X.x1, 3.4))
    return not is_worth_adding(data, (Linear("x1"),), [(Linear("x0"),)])


def a_shape_costs_more_on_few_rows():
    def cost(n_rows):
        own = selector("y ~ .", normals(n_rows, 2)[0].rename(columns={"x1": "y"}))
        null = own.regression.fit(())
        free, costly = (own.objective(own.regression, null, 3, 1.0, 0.0, P) for P in (0, 1))
        return costly - free

    return cost(40) > 1.2 * cost(4000)


def a_slope_on_the_noisiest_rows_costs_more():
    X, noise = normals(800, 1)
    data = X.assign(y=noise * np.where(X.x0 > 1.5, 12, 1))
    noisy, calm = (objective_of(data, [(Ramp("x0", k, k > 0),)]).parts[2] for k in (1.5, -1.5))
    return noisy > calm + 5


def two_rows_at_an_end_get_no_term():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(200.0), "y": rng.normal(size=200)})
    data.loc[198:, "y"] += 5
    return fit("y ~ steps(x)", data, 1, holdout=0).terms.nonzero.item() >= 5


def the_end_of_a_long_tail_does_not_decide_a_slope():
    X, noise = normals(300, 1)
    x = np.exp(X.x0)
    x[:3] = x.max() * np.array([1.5, 2, 3])
    data = pd.DataFrame({"x": x, "y": x.clip(upper=x[3:].max()) + noise})
    return abs(fit("y ~ linear(x)", data, 1, holdout=0).params["x"] - 1) < 0.15


def a_line_that_carries_on_into_the_tail_is_followed():
    X, noise = normals(1000, 1)
    data = pd.DataFrame({"x": np.exp(X.x0), "y": np.exp(X.x0) + noise / 100})
    return error(fit("y ~ x", data, "auto", holdout=0), data) < 0.011


def spectra_are_predicted_near_the_noise():
    return error(hl.HierLasso("y ~ .", spectra(200, 0)).fit_regularized(), spectra(1000, 99)) < 0.13


def a_level_of_zero_counts_is_kept():
    samples = [closed_days(1000, seed) for seed in range(3)]
    fits = [fit("y ~ .", data, "auto", family="poisson") for data in samples]
    return all("open[True]" in res.params for res in fits)


def a_jump_off_the_grid_is_one_term():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=3000)
    res = fit("y ~ x", pd.DataFrame({"x": x, "y": (x > 0.363) + rng.normal(0, 0.2, 3000)}), "auto")
    return len(res.terms) == 1 and res.terms.index[0].startswith(("I(x>0.362", "I(x>0.363"))


def a_square_is_seldom_taken_for_a_product():
    fits = (fit("y ~ .", curved(1000, seed), "auto", seed=seed) for seed in range(16))
    return sum(res.terms.degree.max() > 1 for res in fits) <= 2


def a_steep_curve_seldom_gets_a_cliff():
    def has_cliff(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.uniform(-1, 1, (1500, 3)), columns=[*"abc"])
        data = X.assign(y=np.log(X.a + 1.05) + X.b * np.tanh(4 * X.c) + rng.normal(0, 0.3, 1500))
        return fit("y ~ .", data, "auto").terms.index.str.contains("I(", regex=False).any()

    return sum(map(has_cliff, range(10))) <= 2


def a_product_with_no_main_effects_is_found_among_many():
    def is_found(X, noise):
        res = fit("y ~ .", X.assign(y=np.sign(X.x3 * X.x8) / 2 + noise), "auto")
        return ("x3", "x8") in set(res.terms.variables)

    return all(is_found(*normals(1500, 15, seed)) for seed in range(4))


def a_product_is_found_through_a_factor_too_faint_to_keep():
    def is_found(X, noise):
        noise = with_t(X, noise + 0.4 * X.x0 * (X.x1.abs() - 0.8), X.x0, 2)
        res = fit("y ~ .", X.assign(y=5 * X.x2 + noise), "auto", holdout=0)
        return ("x0", "x1") in set(res.terms.variables)

    return sum(is_found(*normals(2000, 4, seed)) for seed in range(10)) >= 8


def an_ensemble_fits_the_detail_of_precise_data():
    data = hl.datasets.load("concrete").rename(columns={"compressive_strength": "y"})
    is_test = data.index % 4 == 0
    return error(hl.HierLasso("y ~ .", data[~is_test]).fit_ensemble(4), data[is_test]) < 5.18


CASES = {
    "held-out predictors": a_pair_that_the_held_out_rows_confound_is_not_both_kept,
    "strength": a_middling_gain_is_kept_only_beside_weak_effects,
    "misfit": a_choice_costs_less_once_shapes_have_explained_most,
    "terms that matter": a_clear_but_tiny_effect_is_left_out,
    "uneven noise": a_slope_on_the_noisiest_rows_costs_more,
    "clustered noise": a_step_costs_more_in_a_variable_that_clusters_share,
    "rows beside a knot": two_rows_at_an_end_get_no_term,
    "held tails": the_end_of_a_long_tail_does_not_decide_a_slope,
    "freed tails": a_line_that_carries_on_into_the_tail_is_followed,
    "collinear exemption": spectra_are_predicted_near_the_noise,
    "likelihood ratios": a_level_of_zero_counts_is_kept,
    "exchanges": a_jump_off_the_grid_is_one_term,
    "curves first": a_square_is_seldom_taken_for_a_product,
    "slopes for steps": a_steep_curve_seldom_gets_a_cliff,
    "pure products": a_product_with_no_main_effects_is_found_among_many,
    "runners-up": a_product_is_found_through_a_factor_too_faint_to_keep,
    "small samples": a_shape_costs_more_on_few_rows,
    "lenient members": an_ensemble_fits_the_detail_of_precise_data,
}


@pytest.mark.parametrize("name", RULES)
def test_a_case_comes_out_right_only_with_its_rule(name):
    assert CASES[name](), "It is wrong with the rule."
    with switched_off(name):
        assert not CASES[name](), "The rule makes no difference."


@pytest.mark.parametrize("stage", ["_search", "_refit"])
def test_no_function_holds_an_unnamed_number(stage):
    unnamed = [
        f"{path.name}:{node.lineno}"
        for path in (Path(hl.__file__).parent / stage).rglob("*.py")
        for function in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant)
        and type(node.value) in (int, float)
        and node.value not in (0, 1, 2)
    ]
    assert unnamed == []
