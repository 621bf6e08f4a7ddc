"""statsmodels' OrderedModel and its results, for a refit, with the weights that OrderedModel lacks.

As there, `params` ends with the first threshold and the logarithms of the gaps to the next ones.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.miscmodels import ordinal_model

from hierlasso._inference.proportional import proportional_odds
from hierlasso._refit.record import Refit
from hierlasso._refit.wald import wald_table
from hierlasso._results.inherited.likelihood import LabelledResults, not_offered
from hierlasso._results.inherited.models import named
from hierlasso._results.inherited.private import cache_of
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.arrays import Array


@pickled_as("OrderedModel")
class OrderedModel(ordinal_model.OrderedModel):
    def __init__(self, refit: Refit) -> None:
        predictor = refit.predictor
        sample, index = refit.need_data("The model").memory(refit.on_all_rows)
        X = predictor.matrix(sample, index)[0].iloc[:, 1:]
        y = pd.Categorical.from_codes(sample.y.astype(int), predictor.family.classes, ordered=True)
        super().__init__(
            pd.Series(y, index), None if X.empty else X, sample.offset, "logit", hasconst=False
        )
        named(self, list(self.exog_names), predictor.response)
        self.weights = sample.row_weights

    def loglikeobs(self, params: Array) -> Array:
        return self.weights * super().loglikeobs(params)


class AdjustedOrdinal(LabelledResults, ordinal_model.OrderedResults):
    def __init__(self, model: OrderedModel, refit: Refit) -> None:
        found, (family, slopes, cov) = refit.estimate, refit.thresholds()
        cuts, names = np.array(family.thresholds), model.exog_names
        gaps = np.diff(cuts)
        to_params = (np.eye(len(cuts)) - np.eye(len(cuts), k=-1)) / np.append(1, gaps)[:, None]
        along = np.vstack([np.eye(len(found.cov) - 1), to_params @ slopes[:, 1:]])
        whole = along @ found.cov[1:, 1:] @ along.T
        whole[-len(cuts) :, -len(cuts) :] += to_params @ cov @ to_params.T
        params = pd.Series([*refit.predictor.params[1:], cuts[0], *np.log(gaps)], names)
        covariance = pd.DataFrame(whole, names, names)
        super().__init__(
            model, SimpleNamespace(params=params, normalized_cov_params=covariance, scale=1.0)
        )
        cache_of(self)["llnull"] = -found.solution.null_deviance / 2

    @property
    def _names(self) -> list[str]:
        return list(self.model.exog_names)

    def _padded(self, R: Array) -> Array:
        return super()._padded(R[:, : self.model.k_vars])

    def _table(self, alpha: float = 0.05) -> pd.DataFrame:
        cuts, df = self.params.iloc[self.model.k_vars :], self._refit.estimate.df
        errors = np.sqrt(np.diag(self.cov_params()))[self.model.k_vars :]
        table = wald_table(cuts.to_numpy(), errors, np.full(len(cuts), df), alpha)
        return pd.concat([super()._table(alpha), table.set_axis(cuts.index)])

    def test_proportional_odds(self) -> pd.DataFrame:
        """Test, for each variable, that its odds ratios are the same at every threshold.

        Returns
        -------
        DataFrame
            By variable, and last for all of them together: `df`, `chi2` and `pvalue` of a score
            test. If one fails, try ``family="multinomial"``.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> abalone["age"] = (abalone.rings // 4).clip(1, 3)
        >>> model = hl.HierLasso("age ~ fixed(shell_weight)", abalone, family="ordinal")
        >>> model.fit().test_proportional_odds().index.tolist()
        ['shell_weight', '(all)']
        """
        return proportional_odds(self._refit)

    def _remove_statsmodels_data(self) -> None:
        """Do nothing: the model holds all its data in arrays, which `remove_data` finds itself."""

    pred_table = not_offered("pred_table", "predict() or plot_diagnostics()")
    resid_prob = property(not_offered("resid_prob", "predict() or plot_diagnostics()"))
    llr_pvalue = property(not_offered("llr_pvalue", "f_test() or anova()"))
    bootstrap = get_nlfun = not_offered("Resampling", "cov_params()")
    bsejac = bsejhj = covjac = covjhj = hessv = score_obsv = df_modelwc = property(
        not_offered("A numerical derivative", "cov_params() or fit(cov_type=...)")
    )
