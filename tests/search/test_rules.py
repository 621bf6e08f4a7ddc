"""Each rule of the search has a case that comes out right with it, and wrong without it."""

import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._terms.functions import Linear, Ramp, Step
from tests.benchmarks.common import excess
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


def criterion_of(data, holdout=0):
    own = selector("y ~ .", data, holdout)
    search = own.start()
    search.move_to(search.fit_of([(Linear(name),) for name in data.columns[:-1]]))
    return own.criterion(search)


def a_pair_that_the_held_out_rows_confound_is_not_both_kept():
    X, noise = normals(300, 2)
    data, held = X.assign(y=X.x0 + X.x1 + noise), np.arange(300) >= 210
    data.loc[held, "x1"] = data.x0 + data.x1 / 1000
    res = fit("y ~ .", data, "auto", holdout=held)
    return res.bse.max() < 1


def a_step_costs_more_in_a_variable_that_clusters_share():
    data, groups = TRUTHS["clusters"].draw(2000, "gaussian", 0), np.arange(2000) // CLUSTER_ROWS
    own = selector("y ~ .", data, groups=groups)
    shared, apart = own.penalties.for_noise([(Step(name, 0.5),) for name in "zw"], 1.0)
    return shared > apart + 5


def a_clusters_own_noise_is_not_fitted():
    def n_terms(seed):
        X, noise = normals(100, 3, seed)
        data = X.assign(y=noise).loc[np.repeat(range(100), 8)]
        return len(fit("y ~ .", data, "auto", groups=data.index).terms)

    return max(map(n_terms, range(3))) <= 2


def a_line_that_a_model_lacks_is_added():
    X, noise = normals(400, 3)
    lines = [(Linear(name),) for name in X]
    found = criterion_of(X.assign(y=X.x0 + X.x1 + noise)).stepwise((lines[0],), lines, 3)
    return lines[1] in found.terms


def a_middling_gain_is_kept_only_beside_weak_effects():
    X, noise = normals(1000, 2)
    one, two = [(Linear("x0"),)], [(Linear("x0"),), (Linear("x1"),)]

    def is_kept(slope):
        criterion = criterion_of(X.assign(y=slope * X.x0 + noise))
        deviance = criterion.search.fit.deviance
        return criterion(two, deviance) < criterion(one, deviance * 1.004)  # t is 2

    return is_kept(0.1) and not is_kept(30)


def a_faint_bend_is_kept_once_shapes_have_explained_most():
    X, noise = normals(1000, 1)
    criterion, bent = (
        criterion_of(X.assign(y=30 * X.x0.abs() + noise)),
        [(Linear("x0"),), (Ramp("x0", 0.0),)],
    )
    criterion.search.move_to(criterion.search.fit_of(bent))
    deviance = criterion.search.fit.deviance
    return criterion([*bent, (Ramp("x0", 1.0),)], deviance) < criterion(bent, deviance * 1.012)


def a_precise_line_is_not_clamped_for_want_of_rows_in_the_tail():
    def error_on_held_out_rows(seed):
        X, noise = normals(1000, 3, seed)
        return np.sqrt(fit("y ~ .", X.assign(y=10 * X.sum(axis=1) + noise), 3, seed=seed).scale)

    return max(map(error_on_held_out_rows, range(12))) < 1.12


def a_shape_costs_more_on_few_rows():
    def cost(n_rows):
        X, noise = normals(n_rows, 1)
        criterion = criterion_of(X.assign(y=noise))
        steps = [(Step("x0", knot),) for knot in (-1.0, 0.0, 1.0)]
        deviance = criterion.search.fit.null_deviance
        return (criterion(steps, deviance) - criterion((), deviance)) / criterion.penalties(
            steps[0]
        )

    return cost(40) > 1.2 * cost(4000)


def wide_noise_gives_few_terms():
    X, noise = normals(400, 300)
    return len(fit("y ~ .", X.assign(y=noise), "auto", holdout=0).terms) <= 2


def a_slope_on_the_noisiest_rows_costs_more():
    X, noise = normals(800, 1)
    criterion = criterion_of(X.assign(y=noise * np.where(X.x0 > 1.5, 12, 1)), 0.3)
    deviance = criterion.search.fit.deviance
    noisy, calm = (criterion([(Ramp("x0", k, k > 0),)], deviance) for k in (1.5, -1.5))
    return noisy > calm + 5


def a_faint_product_is_left_out_if_its_factors_never_meet():
    """No training row has both a large a and a large b, but a new one does."""

    def is_wild(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"a": rng.lognormal(0, 1.5, 500)})
        X["b"] = rng.uniform(size=500) / (X.a + 0.3)
        data = X.assign(y=X.a * X.b + rng.normal(size=500))
        return excess(fit("y ~ a + b", data, "auto").predict(data.quantile([0.99])), data) > 0.5

    return sum(map(is_wild, range(8))) <= 1


def growth_goes_on_past_a_round_that_adds_nothing():
    """The simulation has two terms, and the larger is a box whose sides are faint."""
    samples = (hl.datasets.simulate_steps(250, seed) for seed in range(20, 32))
    return all(len(fit("y ~ steps(.)", data, "auto", holdout=0).terms) >= 2 for data in samples)


def a_set_size_is_seldom_filled_with_thin_terms():
    def least_rows(seed):
        X, noise = normals(1000, 4, seed)
        return (fit("y ~ .", X.assign(y=noise**3), 12).model.exog != 0).sum(axis=0).min()

    return sum(least_rows(seed) < 9 for seed in range(8)) <= 2


def rare_level(effect):
    """It has seven selection rows and three held-out ones."""
    X, noise = normals(1000, 1)
    data = X.assign(g=np.where(np.arange(1000) < 10, "rare", "usual"))
    data["y"] = X.x0 + effect * (data.g == "rare") + noise
    res = fit("y ~ .", data, "auto", holdout=np.arange(1000) % 10 < 3)
    return ("g",) in set(res.terms.variables)


def a_middling_effect_on_seven_rows_is_left_out():
    return not rare_level(3)


def a_huge_effect_on_seven_rows_is_found():
    return rare_level(30)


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


def a_log_linear_slope_is_not_carried_far_past_the_held_out_rows():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(size=280), rng.uniform(2, 6, 20))
    data = pd.DataFrame({"x": x, "y": rng.poisson(10 + 20 * x)})
    res = fit("y ~ linear(x)", data, "auto", family="poisson", holdout=np.arange(300) < 90)
    return res.predict(data).max() < 1.5 * data.y.max()


def spectra_are_predicted_near_the_noise():
    return error(hl.HierLasso("y ~ .", spectra(200, 0)).fit_regularized(), spectra(1000, 99)) < 0.13


def a_level_of_zero_counts_is_kept():
    samples = [closed_days(1000, seed) for seed in range(3)]
    fits = [fit("y ~ .", data, "auto", family="poisson") for data in samples]
    return all("open[True]" in res.params for res in fits)


def an_effect_below_an_edge_is_one_term():
    def n_terms(seed):
        X, noise = normals(500, 2, seed)
        data = X.assign(y=3 * (X.x0 > 0) * (X.x1 <= 1) + noise)
        return len(
            fit("y ~ steps(x0, knots=[0]) + steps(x1, knots=[1])", data, "auto", max_terms=2).terms
        )

    return max(map(n_terms, range(4))) == 1


def a_jump_off_the_grid_is_one_term():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=3000)
    res = fit("y ~ x", pd.DataFrame({"x": x, "y": (x > 0.363) + rng.normal(0, 0.2, 3000)}), "auto")
    return list(res.terms.index) == ["I(x>0.363)"]


def a_square_is_seldom_taken_for_a_product():
    fits = (fit("y ~ .", curved(1000, seed), "auto", seed=seed) for seed in range(16))
    return sum(res.terms.degree.max() > 1 for res in fits) <= 2


def a_pruned_model_is_improved_at_its_size():
    res = fit("compressive_strength ~ .", hl.datasets.load("concrete"), "auto", max_terms=9)
    return res.history.terms.tolist().count(9) > 2


def an_ensemble_finds_faint_jumps():
    def error_from_the_truth(seed):
        X, noise = normals(3500, 4, seed)
        truth = X.assign(y=((X > 0.4).sum(axis=1) + (X.iloc[:, :2] > 0).all(axis=1)) / 2)
        data = truth.assign(y=truth.y + noise)[:500]
        return error(hl.HierLasso("y ~ steps(.)", data).fit_ensemble(3), truth[500:])

    return np.mean([*map(error_from_the_truth, range(4))]) < 0.338


CASES = {
    "lenient members": an_ensemble_finds_faint_jumps,
    "held-out predictors": a_pair_that_the_held_out_rows_confound_is_not_both_kept,
    "validation": a_clusters_own_noise_is_not_fitted,
    "added plain terms": a_line_that_a_model_lacks_is_added,
    "strength": a_middling_gain_is_kept_only_beside_weak_effects,
    "multiplier": a_faint_bend_is_kept_once_shapes_have_explained_most,
    "small samples": a_shape_costs_more_on_few_rows,
    "new variable": wide_noise_gives_few_terms,
    "local noise": a_slope_on_the_noisiest_rows_costs_more,
    "clustered noise": a_step_costs_more_in_a_variable_that_clusters_share,
    "overhang": a_faint_product_is_left_out_if_its_factors_never_meet,
    "spare terms": growth_goes_on_past_a_round_that_adds_nothing,
    "support at a set size": a_set_size_is_seldom_filled_with_thin_terms,
    "support": a_middling_effect_on_seven_rows_is_left_out,
    "overwhelming effects": a_huge_effect_on_seven_rows_is_found,
    "tail clamps": the_end_of_a_long_tail_does_not_decide_a_slope,
    "held-out reach": a_log_linear_slope_is_not_carried_far_past_the_held_out_rows,
    "loosening": a_line_that_carries_on_into_the_tail_is_followed,
    "loosening on precise data": a_precise_line_is_not_clamped_for_want_of_rows_in_the_tail,
    "collinear exemption": spectra_are_predicted_near_the_noise,
    "hidden gains": a_level_of_zero_counts_is_kept,
    "exchanges": an_effect_below_an_edge_is_one_term,
    "refined knots": a_jump_off_the_grid_is_one_term,
    "main effects first": a_square_is_seldom_taken_for_a_product,
    "polishing": a_pruned_model_is_improved_at_its_size,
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
