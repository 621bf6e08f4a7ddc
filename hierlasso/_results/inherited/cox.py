"""statsmodels' PHReg and its results, for a refit.

PHReg takes no weights, counts a row as at risk at its entry time, and gives Breslow's residuals
whatever the method for ties. So everything that would differ from R's coxph comes from our own
partial likelihood.
"""

from functools import cached_property, wraps

import numpy as np
import pandas as pd
from scipy.interpolate import interp1d
from statsmodels.base.model import LikelihoodModel
from statsmodels.duration import hazard_regression as hazards

from hierlasso._families.cox import PartialLikelihood
from hierlasso._inference.proportional import proportional_hazards
from hierlasso._refit.record import Refit
from hierlasso._refit.survival import baseline_of
from hierlasso._results.inherited.likelihood import LabelledResults, not_offered
from hierlasso._results.inherited.models import named
from hierlasso._results.prediction import PredictionMethods
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped
from hierlasso._terms.sample import Sample


@pickled_as("PHReg")
class PHReg(hazards.PHReg):
    def __init__(self, refit: Refit) -> None:
        design = refit.predictor.design
        sample, index = refit.need_data("The model").memory(refit.on_all_rows)
        assert sample.times is not None
        X = pd.DataFrame(design.matrix(sample.values, len(sample)), index, design.names).iloc[:, 1:]
        starts, stops, strata = sample.times.T.copy()
        # PHReg.__init__ is skipped: it lists every risk set, which takes longer than the search.
        LikelihoodModel.__init__(self, pd.Series(stops, index), X, hasconst=False)
        named(self, list(X.columns), refit.predictor.response)
        self.status, self.entry, self.strata = sample.y, starts.clip(min(stops.min(), 0)), strata
        self.weights, self.offset, self.groups = sample.weights, sample.offset, sample.groups
        self.times, self.ties, self.missing, self.nobs = sample.times, "efron", "none", len(sample)
        self.df_model, self.df_resid = float(X.shape[1]), float(len(X) - X.shape[1])

    @cached_property
    def surv(self) -> Untyped:
        entry = np.minimum(np.nextafter(self.entry, np.inf), self.endog)
        return hazards.PHSurvivalTime(
            self.endog, self.status, self.exog, self.strata, entry, self.offset
        )

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        weights = np.ones(self.nobs) if self.weights is None else self.weights
        return PartialLikelihood(self.status, weights, self.times)

    def eta(self, params: Array) -> Array:
        return self.exog @ np.asarray(params) + (0 if self.offset is None else self.offset)

    def loglike(self, params: Array) -> float:
        return float(-self.likelihood.deviances(self.eta(params)).sum() / 2)

    def score_obs(self, params: Array) -> Array:
        return self.likelihood.score_residuals(self.exog - self.exog.mean(axis=0), self.eta(params))

    def score_residuals(self, params: Array) -> Array:
        """The rows' scores without their weights, as in R."""
        return self.score_obs(params) / (1 if self.weights is None else self.weights[:, None])

    def score(self, params: Array) -> Array:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Array) -> Array:
        return -self.likelihood.covariances(self.exog - self.exog.mean(axis=0), self.eta(params))

    def baseline_cumulative_hazard(self, params: Array) -> list[list[Array]]:
        """Each stratum's times, cumulative hazard and survival, at a linear predictor of zero."""
        rows = Sample({}, self.status, self.weights, times=self.times)
        found = baseline_of(rows, self.eta(params))
        masks = (found.strata == stratum for stratum in np.unique(found.strata))
        return [[found.times[m], found.hazards[m], np.exp(-found.hazards[m])] for m in masks]

    def baseline_cumulative_hazard_function(self, params: Array) -> dict[object, Untyped]:
        label = self.refit_record.predictor.design.encoder.follow_up.stratum_label
        steps = zip(np.unique(self.strata), self.baseline_cumulative_hazard(params), strict=True)
        return {
            label(stratum): interp1d(
                np.r_[-np.inf, at, np.inf], np.r_[0, hazard, hazard[-1]], kind="previous"
            )
            for stratum, (at, hazard, _) in steps
        }


class AdjustedCox(LabelledResults, hazards.PHRegResults):
    """The results of a Cox refit."""

    standard_errors = LabelledResults.bse

    def summary(self, *args: Untyped, ratios: bool = True, **kwargs: Untyped) -> Untyped:
        """A one-page summary of the fit, with hazard ratios. See `HierLassoResults.summary`."""
        return super().summary(*args, ratios=ratios, **kwargs)

    @wraps(PredictionMethods.predict)
    def predict(self, *args: Untyped, **kwargs: Untyped) -> Untyped:  # type: ignore[override]
        if theirs := kwargs.keys() & {"pred_type", "endog", "strata", "pred_only"}:
            raise HierLassoError(
                f"{min(theirs)} is not offered. Use predict(data) for relative hazards, "
                "which='linear' for their logarithms, and predict_survival(data, times) for curves."
            )
        return super().predict(*args, **kwargs)

    @property
    def concordance(self) -> float:
        """Harrell's concordance on the rows of the refit, within strata.

        It is the share of comparable pairs of rows in which the row with the earlier event has the
        higher fitted hazard.

        Examples
        --------
        >>> import hierlasso as hl
        >>> people = hl.datasets.load("mortality")
        >>> hl.HierLasso("Surv(years, died) ~ age + sex", people).fit().concordance > 0.75
        True
        """
        assert self._refit.concordance is not None
        return self._refit.concordance

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Test, for each variable, that its hazard ratios are constant over time.

        It is the score test of R's ``cox.zph``, on the Kaplan-Meier scale of time. With weights or
        groups, it uses the sandwich estimate of the variance.

        Returns
        -------
        DataFrame
            A row for each data column and a last row, "(all)", for the global test. The columns are
            `df`, `chi2` and `pvalue`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> people = hl.datasets.load("mortality")
        >>> res = hl.HierLasso("Surv(years, died) ~ fixed(age + sex)", people).fit()
        >>> res.test_proportional_hazards().index.tolist()
        ['age', 'sex', '(all)']
        """
        return proportional_hazards(self._refit)

    def _eta(self, what: str) -> Array:
        self._refit.need_data(what)
        return self.model.eta(self.params)

    @property
    def martingale_residuals(self) -> Array:
        """Martingale residuals: each row's event indicator minus its expected number of events."""
        eta, model = self._eta("martingale_residuals"), self.model
        weights = 1 if model.weights is None else model.weights
        return model.status - model.likelihood.expected(eta) / weights

    @property
    def schoenfeld_residuals(self) -> Array:
        """Schoenfeld residuals: the terms' values at each event, minus their risk-set means.

        The residuals of a censored row are NaN.
        """
        eta, X = self._eta("schoenfeld_residuals"), self.model.exog
        likelihood, residuals = self.model.likelihood, np.full(X.shape, np.nan)
        means = likelihood.sets.tied_means(likelihood.risk_set_means(X, eta))
        residuals[likelihood.sets.events] = X[likelihood.sets.events] - means
        return residuals

    def _of_model(self, name: str) -> Untyped:
        self._refit.need_data(name)
        return getattr(self.model, name)(self.params)

    score_residuals = property(lambda self: self._of_model("score_residuals"))
    baseline_cumulative_hazard = property(lambda self: self._of_model("baseline_cumulative_hazard"))
    baseline_cumulative_hazard_function = property(
        lambda self: self._of_model("baseline_cumulative_hazard_function")
    )

    def _remove_statsmodels_data(self) -> None:
        for name in ("surv", "likelihood"):
            self.model.__dict__.pop(name, None)

    get_distribution = not_offered("get_distribution", "predict_survival()")
    weighted_covariate_averages = property(
        not_offered("weighted_covariate_averages", "schoenfeld_residuals")
    )
