"""The rules of the search, each with the patches that switch it off."""

import math
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np

from hierlasso._search.refit_error import RefitError, _variance_ratios


class Rule(NamedTuple):
    patches: dict  # by name below `hierlasso._search`, or below `hierlasso` if it starts with _
    fit: str = "fit"  # on which it is measured


def without_held_out_predictors(regression, fit, terms, refit):
    return RefitError(regression, fit, terms, refit and replace(refit, predictors=None))


def as_if_independent(regression, *others):
    sample = replace(regression.sample, groups=None)
    return _variance_ratios(replace(regression, sample=sample), *others)


def as_if_even(regression, fit, root, Q, inverse, leverages):
    if regression.sample.groups is None:
        return np.ones(len(inverse))
    return _variance_ratios(regression, fit, root, Q, inverse, leverages)


RULES = {
    "held-out predictors": Rule({"pruning.RefitError": without_held_out_predictors}),
    "strength": Rule({"objective.PER_STRENGTH": 0.3}),
    "misfit": Rule({"objective.MISFIT_POWER": 0}),
    "terms that matter": Rule({"objective.MATTERS": 0, "exchange.MATTERS": 0}),
    "uneven noise": Rule({"refit_error._variance_ratios": as_if_even}),
    "clustered noise": Rule({"refit_error._variance_ratios": as_if_independent}),
    "rows beside a knot": Rule({"selector.KNOT_ROWS": 0.1}),
    "held tails": Rule({"candidates.long_tails": lambda x: {}}),
    "freed tails": Rule({"outliers.CLEARLY": -math.inf}),
    "collinear exemption": Rule({"candidates.MOST_INFLATION": math.inf}),
    "likelihood ratios": Rule({"pruning.lr_minus_wald": lambda *_: {}}),
    "exchanges": Rule({"exchange.MOST_MOVES": 0}),
    "curves first": Rule({"bundles.Bundles.without_imitations": lambda self, terms, least: terms}),
    "slopes for steps": Rule({"bundles._with_slopes": lambda *_: ()}),
    "pure products": Rule({"scan.N_PURE": 0}),
    "runners-up": Rule({"pruning.N_SPARE": 0}),
    "small samples": Rule({"objective.SMALL_SAMPLE": 0}, "holdout=0"),
    "lenient members": Rule({"select.MEMBER_STRICTNESS": 0.65}, "ensemble"),
}


@contextmanager
def switched_off(name):
    """The search without this rule; or as it is, if the name is "none"."""
    with ExitStack() as stack:
        for target, value in ({} if name == "none" else RULES[name].patches).items():
            stage = "" if target.startswith("_") else "_search."
            stack.enter_context(mock.patch(f"hierlasso.{stage}{target}", value))
        yield
