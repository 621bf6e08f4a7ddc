"""The rules of the search, each with the patches that switch it off."""

import math
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np

from hierlasso._search.choice.criterion import Costs
from hierlasso._search.support import Support


class Rule(NamedTuple):
    patches: dict  # by name below `hierlasso._search`, or below `hierlasso` if it starts with _
    fit: str = "fit"  # on which it is measured


def like_the_selection_rows(self, refit, terms, scaling):
    return self._gram * refit.n_rows / len(self._regression)


def nothing_hidden(regression, fit):
    return np.zeros(len(fit.terms))


def as_for_any_size(self, residual):
    return Support.on(len(residual), self.method.refit, residual)


def as_kept(pool, penalties, kept, *_):
    return kept


RULES = {
    "held-out predictors": Rule(
        {"choice.estimation.ImaginedRefit._refit_information": like_the_selection_rows}
    ),
    "validation": Rule({"choice.criterion.COSTS": Costs(validation_weight=0)}),
    "added plain terms": Rule({"choice.estimation.ImaginedRefit.extended": lambda *_: None}),
    "strength": Rule({"choice.criterion.math": SimpleNamespace(log=math.log, log1p=lambda _: 4)}),
    "multiplier": Rule({"penalties.MULTIPLIERS": (1.5, 1.5)}),
    "new variable": Rule({"penalties.NEW_VARIABLE": 0}, "holdout=0"),
    "local noise": Rule({"local_noise._variance_ratios": lambda _, shares: shares[0] * 0 + 1}),
    "clustered noise": Rule({"local_noise.by_cluster": lambda *_: None}),
    "overhang": Rule({"local_noise.CORNER_ROWS": 0}),
    "support": Rule({"support.REFIT_ROWS": 0}),
    "overwhelming effects": Rule({"support.OVERWHELMING": math.inf}),
    "tail clamps": Rule({"candidates.to_bulk": lambda x, widest, is_time: widest}),
    "held-out reach": Rule({"candidates.within_reach": lambda clamp, held_out: clamp}),
    "loosening": Rule({"clamps.CLEARLY": math.inf, "clamps.SMALL_NOISE": 0}),
    "loosening on precise data": Rule({"clamps.SMALL_NOISE": 0}),
    "collinear exemption": Rule({"clamps.MOST_INFLATION": math.inf}),
    "hidden gains": Rule(
        {"loop.hidden_gains": nothing_hidden, "choice.estimation.hidden_gains": nothing_hidden}
    ),
    "exchanges": Rule({"scan.proposal.swap": as_kept, "scan.proposal.least_norm": as_kept}),
    "refined knots": Rule({"scan.proposal.refined": lambda regression, fit, *_: fit.terms}),
    "main effects first": Rule({"scan.proposal.imitations": lambda *_: []}),
    "spare terms": Rule({"schedule.SPARE_TERMS": 0}),
    "polishing": Rule({"select.settle": lambda search, *_: (search.fit.terms, "")}),
    "small samples": Rule({"choice.criterion.COSTS": Costs(small_sample=0)}, "holdout=0"),
    "lenient members": Rule({"_model.ensemble.MEMBER_STRICTNESS": 1}, "ensemble"),
    "support at a set size": Rule({"scan.proposal.Scan._support": as_for_any_size}, "n_terms=30"),
}


@contextmanager
def switched_off(name):
    """The search without this rule; or as it is, if the name is "none"."""
    with ExitStack() as stack:
        for target, value in ({} if name == "none" else RULES[name].patches).items():
            stage = "" if target.startswith("_") else "_search."
            stack.enter_context(mock.patch(f"hierlasso.{stage}{target}", value))
        yield
