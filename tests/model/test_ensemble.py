import pickle

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure

import hierlasso as hl
from tests.helpers import mixed_frame, with_family


@pytest.fixture(scope="module")
def ensemble():
    return hl.HierLasso("y ~ .", mixed_frame()).fit_ensemble(6)


def test_real_variables_are_stable_and_significant_and_noise_is_not(ensemble):
    assert (ensemble.stability[["x", "z", "g", "flag", "x:g"]] == 1).all()
    assert ensemble.stability["u"] <= 0.5
    assert (ensemble.pvalues.drop("u") < 1e-4).all()
    assert ensemble.pvalues["u"] > 0.2
    assert "x:g" in str(ensemble.summary())
    assert isinstance(ensemble.plot_stability(), Figure)


def test_predicts_new_rows_near_the_noise_level(ensemble):
    new = mixed_frame(2000, seed=1)
    assert (ensemble.predict(new) - new.y).std() < 1.1


def test_the_same_for_any_n_jobs_and_after_pickling(ensemble):
    other = pickle.loads(
        pickle.dumps(hl.HierLasso("y ~ .", mixed_frame(), n_jobs=2).fit_ensemble(6))
    )
    assert other.predict(mixed_frame()).equals(ensemble.predict(mixed_frame()))
    assert other.pvalues.equals(ensemble.pvalues)
    assert other.stability.equals(ensemble.stability)


def test_it_runs_under_a_backend_that_gives_no_results_one_at_a_time(ensemble):
    with joblib.parallel_config(backend="multiprocessing"):
        other = hl.HierLasso("y ~ .", mixed_frame()).fit_ensemble(6)
    assert other.pvalues.equals(ensemble.pvalues)


def test_probabilities_with_groups_and_weights():
    data = with_family(mixed_frame(800), "binomial").assign(c=np.arange(800) // 8)
    found = hl.HierLasso("y ~ .", data, family="binomial", groups="c", weights=data.x).fit_ensemble(
        3
    )
    assert found.predict(data).between(0, 1).all()
    assert found.predict(data).corr(data.y) > 0.35


@pytest.mark.parametrize("holdout", [0, "flag"])
def test_it_needs_a_share_to_hold_out(holdout):
    with pytest.raises(hl.HierLassoError, match="own splits"):
        hl.HierLasso("y ~ .", mixed_frame(), holdout=holdout).fit_ensemble()


def test_a_variable_that_separates_the_classes_is_significant():
    data = with_family(mixed_frame(), "binomial")
    model = hl.HierLasso("y ~ flag + z", data.assign(y=data.y * data.flag), family="binomial")
    assert model.fit_ensemble(4).pvalues["flag"] < 1e-4
