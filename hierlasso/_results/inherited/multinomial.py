"""statsmodels' MNLogit and its results, for a refit, with the weights that MNLogit lacks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.discrete import discrete_model as discrete

from hierlasso._families.likelihood import as_matrix
from hierlasso._refit.record import Refit
from hierlasso._results.inherited.glm import AdjustedGLM
from hierlasso._results.inherited.likelihood import AdjustedLikelihood, not_offered
from hierlasso._results.inherited.models import named
from hierlasso._results.inherited.private import cache_of, name_classes
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.untyped import Untyped


@pickled_as("MNLogit")
class MNLogit(discrete.MNLogit):
    def __init__(self, refit: Refit) -> None:
        predictor = refit.predictor
        sample, index = refit.need_data("The model").memory(refit.on_all_rows)
        X = pd.DataFrame(
            predictor.design.matrix(sample.values, len(sample)), index, predictor.design.names
        )
        super().__init__(pd.Series(sample.y.astype(int), index), X, check_rank=False)
        named(self, predictor.design.names, predictor.response)
        name_classes(self, predictor.family.classes)
        self.data.cov_names = predictor.by_pair(refit.estimate.cov).index
        self.weights = sample.row_weights

    def loglikeobs(self, params: Array) -> Array:
        return self.weights[:, None] * super().loglikeobs(params)

    def loglike(self, params: Array) -> float:
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Array) -> Array:
        return self.weights[:, None] * super().score_obs(params)

    def score(self, params: Array) -> Array:
        return self.score_obs(params).sum(axis=0)

    def loglike_and_score(self, params: Array) -> tuple[float, Array]:
        return self.loglike(params), self.score(params)

    def hessian(self, params: Array) -> Array:
        chances = self.cdf(self.exog @ as_matrix(np.asarray(params), self.K))[:, 1:].T
        weights = self.weights * chances[:, None] * (chances - np.eye(len(chances))[:, :, None])
        return np.block([[self.exog.T * w @ self.exog for w in row] for row in weights])


class AdjustedMultinomial(AdjustedLikelihood, discrete.MultinomialResults):
    def __init__(self, model: MNLogit, refit: Refit) -> None:
        found = refit.estimate
        fitted = SimpleNamespace(model=model, params=refit.predictor.params, scale=1.0)
        vars(fitted).update(
            normalized_cov_params=found.bread, cov_type=found.cov_type, converged=True
        )
        fitted.mle_retvals = {"converged": True}
        super().__init__(model, fitted)
        cache_of(self)["llnull"] = -found.solution.null_deviance / 2

    bse = property(lambda self: self._column("se").to_numpy())
    tvalues = property(lambda self: self._column("statistic").to_numpy())
    pvalues = property(lambda self: self._column("pvalue").to_numpy())

    def conf_int(self, alpha: float = 0.05, cols: Untyped = None) -> Array:
        """Confidence intervals of level 1 - alpha, on each coefficient's degrees of freedom.

        The array has the shape (classes but the reference, terms, 2).
        """
        check_alpha(alpha)
        limits = self._refit.coefficients(alpha)[["lower", "upper"]].to_numpy()
        return limits.reshape(-1, len(self.params), 2)[:, slice(None) if cols is None else cols]

    def pred_table(self) -> Array:
        """The confusion matrix: entry (i, j) counts the rows of class i predicted to be class j.

        The predicted class of a row is the one with the highest fitted probability.
        """
        likeliest, size = self.predict().to_numpy().argmax(axis=1), self.model.J
        return np.bincount(size * self.model.endog + likeliest, minlength=size**2).reshape(size, -1)

    @property
    def resid_misclassified(self) -> Array:
        return (self.model.endog != self.predict().to_numpy().argmax(axis=1)).astype(float)

    @property
    def resid_response(self) -> Array:
        return self.model.wendog - self.predict().to_numpy()

    @property
    def resid_pearson(self) -> Array:
        chances = self.predict().to_numpy()
        return self.resid_response / np.sqrt(chances * (1 - chances))

    @property
    def llr_pvalue(self) -> float:
        """The p-value of the likelihood ratio test of all the terms, for plain independent rows."""
        self._need_model_variance("llr_pvalue")
        return float(special.chdtrc(self.df_model, self.llr))

    def _remove_statsmodels_data(self) -> None:
        """Do nothing: MNLogit holds all its data in arrays, which `remove_data` finds itself."""

    get_margeff = AdjustedGLM.get_margeff
    get_influence = not_offered("get_influence", "plot_diagnostics()")
    margeff = not_offered("margeff", "get_margeff() or slopes()")
    im_ratio = property(not_offered("im_ratio", "cov_params()"))
    score_test = not_offered("score_test", "f_test() or anova()")
    get_diagnostic = not_offered("get_diagnostic", "plot_diagnostics()")
    get_distribution = not_offered("get_distribution", "predict()")
    set_null_options = not_offered("set_null_options", "llnull")
    t_test_pairwise = not_offered("t_test_pairwise", "slopes()")
