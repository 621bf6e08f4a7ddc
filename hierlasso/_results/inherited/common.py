"""Changes to statsmodels' own methods that every family needs."""

import re
from collections.abc import Mapping, Sequence
from functools import wraps

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults, MultiCompResult
from statsmodels.stats.multitest import multipletests

from hierlasso._fit.degrees_of_freedom import joint_df
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.hypotheses import kept_tests
from hierlasso._inference.curves.slopes import level_contrasts
from hierlasso._refit.privacy import refit_without_rows
from hierlasso._refit.record import Refit
from hierlasso._report.text.summary import NOT_VALID
from hierlasso._results.inherited.covariances import BY_ROW, dependence_of
from hierlasso._results.inherited.private import cache_of, unwrapped
from hierlasso._results.results import FitMethods
from hierlasso._results.summary import EscapedSummary2
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, NotOffered, listed
from hierlasso._support.untyped import Untyped


class Adjusted(FitMethods):
    model: Untyped

    @property
    def _refit(self) -> Refit:
        """The `Refit` with this object's covariance and `use_t`, which a user may have changed."""
        this: Untyped = self
        df = getattr(this, "df_resid_inference", this.df_resid) if this.use_t else np.inf
        return self.model.refit_record.with_covariance(this.cov_params(), this.cov_type, df)

    @property
    def _answers(self) -> EquationAnswers:
        this: Untyped = self
        record = self._refit
        return EquationAnswers(
            record, dependence_of(record, this.cov_type, getattr(this, "cov_kwds", {}))
        )

    def _need_all_rows(self, what: str) -> None:
        self._refit.need_data(what).require_all_rows(what)
        remedy = f"For {what[0].lower() + what[1:]}, fit on fewer rows."
        self._refit.predictor.design.require_memory(self._refit.estimate.n_rows, remedy)

    def _need_model_variance(self, what: str) -> None:
        """Refuse a test that trusts the likelihood, if weights or clusters make that wrong."""
        found = self._refit.estimate
        if found.n_clusters or (self._refit.selected.weighted and found.cov_type != "nonrobust"):
            raise NotOffered(
                f"{what} takes no account of clusters or sampling weights. Use f_test or anova()."
            )

    @property
    def bse(self) -> Array:
        """Standard errors; NaN for a separated term, which then has no p-value or interval."""
        return self._refit.coefficients()["se"].to_numpy()

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values of the coefficients, each on its own degrees of freedom."""
        return self._refit.coefficients()["pvalue"].to_numpy()

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Array:
        """Confidence intervals of level 1 - alpha, on each coefficient's degrees of freedom."""
        check_alpha(alpha)
        limits = self._refit.coefficients(alpha)[["lower", "upper"]].to_numpy()
        return limits if cols is None else limits[np.asarray(cols)]

    @property
    def _names(self) -> list[str]:
        """The names of `params`."""
        return self._refit.predictor.coefficient_names[self._refit.predictor.reported]

    def _constraints(self, r_matrix: object) -> tuple[Array, Array]:
        """R and q of the linear hypotheses Rβ = q, which must involve no separated term."""
        record = self._refit
        names = self._names
        try:
            found = DesignInfo(names).linear_constraint(r_matrix)
        except (PatsyError, ValueError) as error:
            raise HierLassoError(f"Write constraints with {listed(names)}: {error}") from None
        _refuse_separated(record, self._padded(found.coefs))
        return found.coefs, found.constants

    def _padded(self, R: Array) -> Array:
        """R with a column of zeros added for an unreported intercept, as in a Cox model."""
        return np.pad(R, [(0, 0), (self._refit.predictor.reported.start, 0)])

    def t_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test each linear hypothesis, as statsmodels' `t_test` does."""
        R, q = self._constraints(r_matrix)
        test = super().t_test((R, q), *args, **kwargs)  # type: ignore[misc]
        if test.distribution != "t" or not self._uses_own_dfs(args, kwargs):
            return test
        dfs = self._refit.dfs(self._padded(R))
        df = float(dfs[0]) if len(dfs) == 1 else dfs
        return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df)

    def wald_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test linear hypotheses jointly, as statsmodels' `wald_test` does."""
        R, q = self._constraints(r_matrix)
        if kwargs.get("invcov") is None:
            # Scale each contrast to unit variance, since statsmodels' rank check depends on scale.
            whole = self._padded(R)
            errors = np.sqrt(np.einsum("ij,jk,ik->i", whole, self._refit.estimate.cov, whole))[
                :, None
            ]
            R, q = (part / np.where(errors > 0, errors, 1.0) for part in (R, q))
        test = super().wald_test((R, q), *args, **kwargs)  # type: ignore[misc]
        if test.distribution != "F" or not self._uses_own_dfs(args, kwargs):
            return test
        df = joint_df(self._refit.dfs(self._padded(R)))
        return ContrastResults(F=test.fvalue, df_num=test.df_num, df_denom=df)

    def _uses_own_dfs(self, args: Sequence[object], kwargs: Mapping[str, object]) -> bool:
        """Whether a test uses the degrees of freedom estimated for each contrast.

        They belong to the fit's covariance, so they do not apply if the caller passes another.
        """
        given = (*args[:1], kwargs.get("cov_p"), kwargs.get("invcov"))
        return self._refit.estimate.dfs is not None and all(cov is None for cov in given)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Test the difference between each pair of levels of a factor.

        Each difference is averaged over the rows, as in `slopes`.
        """
        name = term_name[2:-1] if re.fullmatch(r"C\(.*\)", str(term_name)) else term_name
        levels, against_first = level_contrasts(self._answers.equation_view([name]), name)
        labels = list(map(str, levels if factor_labels is None else factor_labels))
        if len(labels) != len(levels):
            raise HierLassoError(f"factor_labels must name the {len(levels)} levels of {name!r}.")
        self._warn_unless_valid()
        first, second = np.triu_indices(len(levels), 1)
        contrasts = against_first[second] - against_first[first]
        names = [f"{labels[j]}-{labels[i]}" for i, j in zip(first, second, strict=True)]
        # Levels that the search put in one group have a difference of zero, which is not tested.
        differ = contrasts.any(axis=1)
        table = _multiple_tests(self._refit, contrasts[differ], method, alpha)
        table = table.set_axis(np.array(names)[differ].tolist())
        table = table.reindex(names).fillna({"coef": 0.0})
        return MultiCompResult(
            result_frame=table,
            contrasts=contrasts[:, self._refit.predictor.reported],
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=against_first[:, self._refit.predictor.reported],
        )

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Untyped
    ) -> Untyped:
        """The same fit with another covariance, as in statsmodels."""
        self._need_all_rows("Another covariance")
        use_self, record = kwargs.pop("use_self", False), self._refit
        kwargs |= {} if use_t is None else {"use_t": use_t}
        results: Untyped = self._wrap(record, cov_type, kwargs)
        if use_self:
            self.__dict__ = unwrapped(results).__dict__
        return self if use_self else unwrapped(results)

    def summary2(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' alternative summary, with a warning if the p-values are not valid."""
        self._need_all_rows("summary2()")
        page = EscapedSummary2()
        page.__dict__ = super().summary2(*args, **kwargs).__dict__  # type: ignore[misc]
        if not self._refit.is_valid:
            page.add_text(NOT_VALID)
        return page

    def remove_data(self) -> None:
        """Remove the stored data. Prediction on new data, the summary and the tests still work."""
        if self.model.refit_record.data is None:
            return
        n_rows = len(self.model.endog)
        record = self.model.refit_record
        self.model.refit_record = refit_without_rows(record, kept_tests(self._answers))
        self._remove_statsmodels_data()
        # statsmodels' own list of the attributes that hold data is incomplete, and varies by
        # version.
        holders = [vars(owner) for owner in (self, self.model, self.model.data)]
        for held in (*holders, cache_of(self), cache_of(self.model.data)):
            held.update({name: None for name, value in held.items() if _has_rows(value, n_rows)})
        options = getattr(self, "cov_kwds", {})
        options.update(dict.fromkeys(options.keys() & BY_ROW))
        cache_of(self).update({name: None for name in dir(type(self)) if name.startswith("resid")})
        cache_of(self.model.data)["row_labels"] = None
        self.model.__dict__.pop("offset", None)

    def _remove_statsmodels_data(self) -> None:
        super().remove_data()  # type: ignore[misc]


def on_all_rows(method: Untyped) -> Untyped:
    """One of statsmodels' methods, which is refused unless all the refit's rows are in memory."""

    @wraps(method)
    def checked(self: Adjusted, *args: Untyped, **kwargs: Untyped) -> Untyped:
        self._need_all_rows(f"{method.__name__}()")
        return method(self, *args, **kwargs)

    return checked


def _refuse_separated(record: Refit, contrasts: Array) -> None:
    if (contrasts[:, record.estimate.solution.separated] != 0).any():
        raise HierLassoError(f"Separated terms cannot be tested: {', '.join(record.separated)}.")


def _multiple_tests(
    record: Refit, contrasts: Array, method: str | Sequence[str], alpha: float
) -> pd.DataFrame:
    """A table of tests of the contrasts, with p-values adjusted for multiple testing.

    It replaces statsmodels' `t_test_multi`, which would hold the covariance of every pair of tests.
    """
    check_alpha(alpha)
    _refuse_separated(record, contrasts)
    letter = "t" if record.estimate.df < np.inf else "z"
    found = record.contrasts(contrasts, alpha, np.zeros(len(contrasts))).drop(columns="df")
    names = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
    table = found.set_axis(names, axis=1)
    for adjustment in [method] if isinstance(method, str) else method:
        rejected, adjusted = multipletests(found["pvalue"], alpha, adjustment)[:2]
        table[f"pvalue-{adjustment}"], table[f"reject-{adjustment}"] = adjusted, rejected
    return table


def _has_rows(value: object, n_rows: int) -> bool:
    """Whether `value` is an array with an entry for each row of the data.

    Its shape is enough to tell, since there are always more rows than coefficients.
    """
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and n_rows in value.shape
