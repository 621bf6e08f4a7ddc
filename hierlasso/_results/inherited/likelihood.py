"""Methods that the results share whose statsmodels model is neither OLS nor a GLM."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from hierlasso._inference.curves.hypotheses import term_tests
from hierlasso._refit.record import Refit
from hierlasso._results.inherited.common import Adjusted
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, NotOffered
from hierlasso._support.untyped import Untyped


def not_offered(what: str, instead: str) -> Untyped:
    """A method that raises `NotOffered`, in place of one that would be wrong for a refit."""

    def refuse(self: object, *args: object, **kwargs: object) -> None:
        raise NotOffered(f"{what} is not offered for this family. Use {instead}.")

    refuse.__doc__ = f"Not offered: use {instead}."
    return refuse


class AdjustedLikelihood(Adjusted):
    use_t: bool

    @property
    def _refit(self) -> Refit:
        """The `Refit` with this object's `use_t`, which a user may have changed."""
        record: Refit = self.model.refit_record
        found = record.estimate
        if self.use_t:
            return replace(record, estimate=replace(found, df=min(found.df, found.df_resid)))
        return replace(record, estimate=replace(found, df=np.inf, dfs=None))

    def _column(self, name: str) -> Untyped:
        """One column of the table of coefficients, labelled as `params` is."""
        return self._refit.predictor.by_term(self._refit.coefficients()[name].to_numpy())

    def wald_test_terms(self, *args: object, **kwargs: object) -> WaldTestResults:
        """Test, for each term, that all its coefficients are zero.

        In a multinomial model, a term has a coefficient for each class but the reference.

        Returns
        -------
        statsmodels' WaldTestResults
            Its `table` has `statistic` (F), `pvalue` and both degrees of freedom. A separated
            coefficient is left out of the test.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("sex ~ fixed(rings)", abalone, family="multinomial").fit()
        >>> int(res.wald_test_terms().table.loc["rings", "df_constraint"])
        2
        """
        if args or any(kwargs.get(name) for name in ("extra_constraints", "combine_terms")):
            raise HierLassoError("wald_test_terms takes no options here. Use anova() or f_test().")
        self._warn_unless_valid()
        table = term_tests(self._refit).set_axis(
            ["df_constraint", "statistic", "pvalue", "df_denom"], axis=1
        )
        table = table[["statistic", "pvalue", "df_constraint", "df_denom"]]
        return WaldTestResults(None, "F", None, table=table)

    get_prediction = not_offered("get_prediction", "predict(), and partial_effects() for bands")
    summary2 = not_offered("summary2", "summary()")


class LabelledResults(AdjustedLikelihood):
    """Results that label their own arrays, and so need no wrapper."""

    params: pd.Series
    cov_params_default: Untyped
    normalized_cov_params: Untyped

    bse = property(lambda self: self._table()["se"].rename(None))
    tvalues = property(lambda self: self._table()["statistic"].rename(None))
    pvalues = property(lambda self: self._table()["pvalue"].rename(None))

    def _table(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._refit.coefficients(alpha).iloc[self._refit.predictor.reported]

    def conf_int(self, alpha: float = 0.05, cols: Untyped = None) -> pd.DataFrame:
        """Confidence intervals of level 1 - alpha, on each coefficient's degrees of freedom."""
        check_alpha(alpha)
        limits = self._table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)
        return limits if cols is None else limits.iloc[np.asarray(cols)]

    def cov_params(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """The covariance of `params`; or with statsmodels' options, of a part or of contrasts."""
        is_whole = all(option is None for option in (*args, *kwargs.values()))
        return LikelihoodModelResults.cov_params(
            self if is_whole else self._unlabelled(), *args, **kwargs
        )

    def t_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test each linear hypothesis, as statsmodels' `t_test` does."""
        return AdjustedLikelihood.t_test(self._unlabelled(), r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test linear hypotheses jointly, as statsmodels' `wald_test` does."""
        return AdjustedLikelihood.wald_test(self._unlabelled(), r_matrix, *args, **kwargs)

    def _unlabelled(self) -> "LabelledResults":
        """A copy with plain arrays, which statsmodels' tests need."""
        other = copy(self)
        other.params = np.asarray(self.params)
        other.cov_params_default = other.normalized_cov_params = np.asarray(self.cov_params())
        return other
