"""Every use of statsmodels' private names. A test reports any name that has moved."""

from collections.abc import Sequence
from functools import cached_property

from statsmodels.base.model import LikelihoodModelResults
from statsmodels.regression._prediction import PredictionResults
from statsmodels.stats.outliers_influence import OLSInfluence

from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Untyped

__all__ = ["PredictionResults"]

GLM_ROWS = ("_endog", "_freq_weights", "_var_weights", "_iweights", "_n_trials")


def unwrapped(wrapper: Untyped) -> Untyped:
    """The results inside a statsmodels wrapper. Cox results have no wrapper, and pass through."""
    return object.__getattribute__(wrapper, "__dict__").get("_results", wrapper)


def cache_of(owner: Untyped) -> dict[str, object]:
    """The dictionary in which results, or a model's data, cache their computed attributes."""
    return owner.__dict__.setdefault("_cache", {})


def name_classes(model: Untyped, labels: Sequence[object]) -> None:
    """Tell an MNLogit what its classes are called."""
    model._ynames_map = dict(enumerate(map(str, labels)))


def remove_glm_data(results: Untyped) -> None:
    """Remove the data from GLM results.

    This replaces GLMResults.remove_data, which in statsmodels 0.14 recurses for ever in a subclass.
    """
    results._data_attr.extend(name for name in results.model._data_attr if "_data." not in name)
    LikelihoodModelResults.remove_data(results)
    results.__dict__.update(dict.fromkeys(GLM_ROWS))


class OlderGlmState:
    """Attributes that statsmodels 0.15 reads from a GLM, and that one pickled under 0.14 lacks."""

    _has_exposure = False

    @cached_property
    def _has_offset(self) -> bool:
        return getattr(self, "offset", None) is not None


class OwnLeaveOneOut(OLSInfluence):
    """Influence measures from `leave_one_out`, in place of statsmodels' refit for each row."""

    def leave_one_out(self) -> dict[str, Array]:
        raise NotImplementedError

    @cached_property
    def _res_looo(self) -> dict[str, Array]:
        return self.leave_one_out()
