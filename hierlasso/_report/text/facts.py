"""The facts in a fit's summary: how well it fits, and then how it was found and estimated."""

import math

from hierlasso._refit.record import Refit
from hierlasso._report.text.equation import threshold_list
from hierlasso._report.text.page import Facts
from hierlasso._report.text.phrases import (
    counted,
    covariance_fact,
    fit_fact,
    number,
)

EQUALLY_WELL = 0.0005  # a difference in the share of the deviance explained


def leading_facts(refit: Refit) -> Facts:
    """The measures of fit of this model and of the linear model, on the same rows."""
    family, linear = refit.predictor.family, refit.comparison
    rows = "all the rows" if refit.on_all_rows else "the held-out rows"
    rows += f" ({counted(refit.n_events, 'event')})" if refit.n_events else ""

    def described(r2: float, concordance: float | None, where: str, n_terms: int) -> str:
        measure, value = fit_fact(family, r2, concordance)
        return f"{measure} {value} on {where}, with {counted(n_terms, 'term')}"

    n_terms = len(refit.predictor.params) - 1
    ours = ("This fit", described(refit.estimate.r2, refit.concordance, rows, n_terms))
    if linear is None:
        return [ours]
    if math.isnan(linear.r2):
        return [ours, ("Linear model", f"its {linear.n_terms:,} terms are too many for these rows")]
    theirs = described(linear.r2, linear.concordance, "the same rows", linear.n_terms)
    return [ours, ("Linear model", theirs), ("Comparison", _verdict(refit))]


def _verdict(refit: Refit) -> str:
    """A phrase that says whether this fit or the linear model does better.

    As in the AIC and Mallows' Cp, each coefficient costs two dispersions.
    """
    family, found, linear = refit.predictor.family, refit.estimate, refit.comparison
    assert linear is not None
    dispersion = 1.0 if family.is_categorical else found.pearson / found.df_resid
    extra = family.n_predictors * (linear.n_terms + 1 - len(refit.predictor.params))
    lead = found.r2 - linear.r2 + 2 * extra * dispersion / found.solution.null_deviance
    if abs(lead) < EQUALLY_WELL:
        return "they do equally well"
    better = "this fit" if lead > 0 else "the linear model"
    return f"{better} does better, allowing for the number of terms"


def refit_facts(refit: Refit) -> Facts:
    found, family = refit.estimate, refit.predictor.family
    on_df = f"on {found.df_resid:,} degrees of freedom"
    fit = f"log-likelihood {found.loglik:,.1f}"
    if family.is_least_squares:
        weight = found.solution.qr.weight / found.n_rows  # so that only the weights' ratios matter
        fit = f"residual SD {number(math.sqrt(found.scale / weight))} {on_df}"
    elif family.is_glm or family.has_dispersion:
        fit = f"deviance {found.deviance:,.1f} {on_df}"
        if family.is_glm and not family.is_categorical:
            fit += f"; Pearson's dispersion {found.pearson / found.df_resid:.3g}"
    covariance = covariance_fact(found, "Bell-McCaffrey" if family.is_glm else "effective")
    model = f"weighted {family.model}" if refit.selected.weighted else family.model
    facts = [("Refit", f"{model}; {fit}"), ("Covariance", covariance)]
    return [("Thresholds", threshold_list(family)), *facts] if family.thresholds else facts


def search_facts(refit: Refit) -> Facts:
    selection, settings = refit.selected.selection, refit.selected.settings
    if not selection.rounds:
        return []
    rounds = counted(len(selection.rounds), "round")
    parts = [f"{rounds} of {settings.search}, {settings.prune} pruning, seed {settings.seed}"]
    if not selection.terms:
        parts.append("no term improved the fit enough to be kept")
    elif not settings.n_terms and len(selection.terms) >= settings.max_terms:
        parts.append(f"it reached max_terms={settings.max_terms}")
    if selection.n_outliers:
        parts.append(
            f"it left out {counted(selection.n_outliers, 'row')} with an outlying response"
        )
    return [("Search", "; ".join(parts))]
