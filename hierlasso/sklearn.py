"""scikit-learn estimators. They need the `sklearn` extra."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype
from scipy import sparse

from hierlasso._data.foreign import (
    column_to_pandas,
    is_foreign_column,
    is_foreign_table,
    table_to_pandas,
)
from hierlasso._data.types import label_of
from hierlasso._model.model import HierLasso
from hierlasso._results.inherited.wrappers import make_results
from hierlasso._results.results import HierLassoResults
from hierlasso._saving.migrations import classifier_state
from hierlasso._support.errors import HierLassoError
from hierlasso._support.memory import require_memory
from hierlasso._support.untyped import Untyped, Value

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
    from sklearn.utils import check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hierlasso.sklearn needs scikit-learn 1.6 or later: install it with pip."
    ) from error

__all__ = ["HierLassoClassifier", "HierLassoRegressor"]

_SMALL = 50  # with fewer rows than this, or half as many in a class, nothing is held out
DENSE_COPIES = 3


@dataclass(eq=False, repr=False, kw_only=True)
class _Estimator(BaseEstimator):
    n_terms: int | str = "auto"
    max_terms: int = 40
    n_lasso: int | None = None
    max_degree: int | None = 3
    interactions: Collection[Collection[str]] | None = None
    search: str = "scan"
    prune: str = "backward"
    holdout: float | str = "auto"
    missing: str = "indicator"
    extrapolate: str = "auto"
    seed: int = 0
    n_jobs: int | None = 1

    def __sklearn_tags__(self) -> Untyped:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _frame(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        """X as a data frame. A frame keeps its column types, and anything else must be numeric."""
        X = table_to_pandas(X) if is_foreign_table(X) else X
        if sparse.issparse(X):
            require_memory(
                "X, once dense,", np.shape(X)[:2], DENSE_COPIES, "Give factors as columns."
            )  # type: ignore[arg-type]
            X = X.toarray()  # type: ignore[union-attr]
        if isinstance(X, pd.DataFrame):
            frame = validate_data(self, X, reset=reset, skip_check_array=True)
        elif not reset and getattr(
            self, "_has_text", False
        ):  # explainers hand the frame back as an array
            frame = pd.DataFrame(
                validate_data(self, np.asarray(X, object), reset=False, skip_check_array=True)
            )
        else:
            checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": 2 if reset else 1}
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype=float, **checks))
        names = getattr(self, "feature_names_in_", None)
        if names is None:  # shap blanks the names on its copy of an estimator
            names = getattr(self, "_names", [f"x{j}" for j in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)

    def _start(self, X: ArrayLike) -> pd.DataFrame:
        """Forget any earlier fit, so that it cannot be mistaken for this one if this one fails."""
        for name in ("results_", "_names", "_has_text"):
            self.__dict__.pop(name, None)
        return self._frame(X, reset=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_")

    def _target(self, y: ArrayLike) -> np.ndarray:
        if y is None:
            raise HierLassoError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_to_pandas(y).to_numpy() if is_foreign_column(y) else y
        return column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)

    def _fit(
        self, data: pd.DataFrame, y: Value, weights: Value, groups: Value, family: Value
    ) -> None:
        weights, groups = (
            column_to_pandas(v) if is_foreign_column(v) else v for v in (weights, groups)
        )
        check_consistent_length(data, y, weights, groups)
        groups = (
            None if groups is None else np.asarray(groups)
        )  # by position, as scikit-learn has it
        self._names = list(data.columns)
        self._has_text = not all(map(is_numeric_dtype, data.dtypes))
        response = "y"
        while response in data.columns:
            response += "_"
        data = data.assign(**{response: y})
        if weights is not None:
            weights = check_array(weights, ensure_2d=False, dtype=float, input_name="sample_weight")
            if weights.ndim != 1 or not weights.any():
                raise HierLassoError("sample_weight must be one weight for each row, not all zero.")
        options = self.get_params() | {"family": family}
        if is_auto := isinstance(self.holdout, str) and self.holdout == "auto":
            if groups is None:
                data, weights = _merge_copies(data, weights)
            rarest = data[response].value_counts().min() if is_classifier(self) else _SMALL
            options["holdout"] = 0.3 if min(len(data), 2 * rarest) >= _SMALL else 0
        found = HierLasso(f"{response} ~ .", data, weights=weights, groups=groups, **options).fit()
        if is_auto and not found._refit.is_valid:
            found = make_results(found._refit.without_tests())
        self.results_: HierLassoResults = found

    def _predict(self, X: ArrayLike, which: str = "mean") -> np.ndarray:
        check_is_fitted(self)
        return self.results_.predict(self._frame(X, reset=False), which=which).to_numpy(copy=True)


def _merge_copies(
    data: pd.DataFrame, weights: np.ndarray | None
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """On very small data, merge duplicate rows and add their weights, as scikit-learn expects.

    Otherwise copies of a row would be both fitted and validated, and noise would look like signal.
    """
    keys = pd.util.hash_pandas_object(data, index=False).to_numpy()
    first, copies = np.unique(keys, return_index=True, return_inverse=True)[1:]
    distinct = data.iloc[first]
    measured = (
        c.is_unique and (c % 1 != 0).any() for _, c in distinct.select_dtypes(float).items()
    )
    if (
        not 5 <= len(first) < _SMALL
        or not any(measured)
        or (weights is not None and weights.min() < 0)
    ):
        return data, weights
    totals = np.bincount(copies, weights)
    return distinct, None if (totals == 1).all() else totals


@dataclass(eq=False, repr=False, kw_only=True)
class HierLassoRegressor(RegressorMixin, _Estimator):
    """Hierarchical LASSO regression on an array, or on a data frame with any column types.

    Parameters
    ----------
    n_terms, max_terms, n_lasso, max_degree, interactions, search, prune
        As for `hierlasso.HierLasso`. An array's columns are named x0, x1 and so on.
    holdout : float or "auto", default "auto"
        "auto" holds out 30%, or nothing when there are under 50 rows; `results_` then has NaN for
        each standard error and p-value, since none would be valid. If only predictions matter,
        see `hierlasso.HierLasso.fit_regularized`.
    missing, extrapolate, seed, n_jobs, family
        As for `hierlasso.HierLasso`.

    Attributes
    ----------
    results_ : HierLassoResults
        What `HierLasso.fit` returns, with `summary()`, `terms` and the plots.

    Examples
    --------
    >>> import hierlasso as hl
    >>> concrete = hl.datasets.load("concrete")
    >>> from hierlasso.sklearn import HierLassoRegressor
    >>> X, y = concrete.drop(columns="compressive_strength"), concrete["compressive_strength"]
    >>> bool(HierLassoRegressor(n_terms=6).fit(X, y).score(X, y) > 0.5)
    True
    """

    family: str | Untyped = "gaussian"

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "HierLassoRegressor":
        """Search and refit. `sample_weight` is passed on as `weights`, and `groups` as it is."""
        self._fit(self._start(X), self._target(y), sample_weight, groups, self.family)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The fitted mean for each row."""
        return self._predict(X)


class HierLassoClassifier(ClassifierMixin, _Estimator):
    """Hierarchical LASSO logistic regression, which is multinomial for over two classes.

    It takes the parameters of `HierLassoRegressor`, except `family`. With under 25 rows in a class,
    ``holdout="auto"`` holds nothing out.

    Attributes
    ----------
    classes_ : ndarray
        The first is the reference in `results_`.
    results_ : HierLassoResults
        What `HierLasso.fit` returns.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> from hierlasso.sklearn import HierLassoClassifier
    >>> X, old = abalone.drop(columns="rings"), abalone["rings"] > 10
    >>> HierLassoClassifier(n_terms=4).fit(X, old).predict_proba(X.head(3)).shape
    (3, 2)
    """

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "HierLassoClassifier":
        """Search and refit. `sample_weight` is passed on as `weights`, and `groups` as it is."""
        data, y = self._start(X), self._target(y)
        check_classification_targets(y)
        self.classes_, events = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise HierLassoError("y has one class, and a classifier needs at least two.")
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        self._labels = [label_of(label) for label in self.classes_]
        self._fit(
            data, pd.Categorical.from_codes(events, self.classes_), sample_weight, groups, family
        )
        return self

    def _by_class(self, X: ArrayLike, which: str, absent: float) -> np.ndarray:
        """A column for each of `classes_`. A class whose rows all had zero weight gets `absent`."""
        check_is_fitted(self)
        found = pd.DataFrame(self.results_.predict(self._frame(X, reset=False), which=which))
        found = found.rename(columns=label_of).reindex(columns=self._labels, fill_value=absent)
        return found.to_numpy(copy=True)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(classifier_state(state))

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The log odds of the second class; or of each against the first, for over two."""
        check_is_fitted(self)
        if len(self.classes_) == 2:
            return self._predict(X, "linear")
        return self._by_class(X, "linear", -np.inf)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The probability of each class, in the order of `classes_`."""
        check_is_fitted(self)
        if len(self.classes_) > 2:
            return self._by_class(X, "mean", 0.0)
        second = self._predict(X)
        return np.column_stack([1 - second, second])

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likeliest class."""
        log_odds = self.decision_function(X)
        if np.isnan(log_odds).any():
            raise HierLassoError("Under missing='drop', a row with a missing value has no class.")
        places = log_odds.argmax(axis=1) if log_odds.ndim == 2 else (log_odds > 0).astype(int)
        return self.classes_[places]
