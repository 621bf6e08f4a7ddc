"""statsmodels' QuantReg and its results, for a refit, which may have weights and an offset."""

import pandas as pd
from statsmodels.regression import quantile_regression

from hierlasso._refit.record import Refit
from hierlasso._results.inherited.likelihood import LabelledResults, not_offered
from hierlasso._results.inherited.models import named
from hierlasso._results.inherited.private import cache_of
from hierlasso._saving.pickles import pickled_as


@pickled_as("QuantReg")
class QuantReg(quantile_regression.QuantReg):
    def __init__(self, refit: Refit) -> None:
        predictor = refit.predictor
        sample, index = refit.need_data("The model").memory(refit.on_all_rows)
        super().__init__(
            pd.Series(sample.y, index), predictor.matrix(sample, index)[0], hasconst=True
        )
        named(self, predictor.design.names, predictor.response)
        self.rank = len(predictor.params)


class AdjustedQuantile(LabelledResults, quantile_regression.QuantRegResults):
    def __init__(self, model: QuantReg, refit: Refit) -> None:
        predictor = refit.predictor
        super().__init__(
            model, predictor.by_term(predictor.coefs), predictor.by_pair(refit.estimate.cov)
        )
        self.q = predictor.family.parameters["quantile"]
        cache_of(self).update(nobs=float(refit.estimate.n_rows), scale=1.0)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted quantiles on the rows of the refit, including any offset."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The responses minus the fitted quantiles."""
        return -(self.fittedvalues - self.model.endog)

    @property
    def prsquared(self) -> float:
        """Koenker and Machado's share of the check loss that the terms explain."""
        return self._refit.estimate.r2

    def _remove_statsmodels_data(self) -> None:
        """Do nothing: the model holds all its data in arrays, which `remove_data` finds itself."""

    compare_f_test = compare_lm_test = compare_lr_test = info_criteria = not_offered(
        "A comparison by likelihood", "f_test() or anova()"
    )
    HC0_se = HC1_se = HC2_se = HC3_se = cov_HC0 = cov_HC1 = cov_HC2 = cov_HC3 = property(
        not_offered("An error of least squares", "bse or cov_params()")
    )
    ssr = ess = fvalue = f_pvalue = mse_resid = resid_pearson = wresid = eigenvals = (
        condition_number
    ) = property(not_offered("A statistic of least squares", "prsquared, resid or anova()"))
