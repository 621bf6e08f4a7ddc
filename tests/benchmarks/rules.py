"""The rules of the search, each with the patches that switch it off."""

import math
from typing import NamedTuple

import numpy as np


class Rule(NamedTuple):
    patches: dict  # by name below `hierlasso`
    fits: tuple = ("fit",)


def flat_penalties(parents, terms):
    return np.array([parents.penalty(t, j < len(parents.kept)) for j, t in enumerate(terms)]) + 0.5


WEAK = {"_refit.weak.AMPLE_ROWS": 0}
TAME = {"_search.tame.PRECISE": math.inf}
RULES = {
    "weak": Rule(WEAK),
    "tame": Rule(TAME),
    "weak and tame": Rule(WEAK | TAME),
    "local noise": Rule({"_search.scan.parents.Parents.local_penalties": flat_penalties}),
    "strong overshoot": Rule({"_search.schedule.STRONG": 0}),
    "rough deviances": Rule({"_search.loop.FEW_ROWS": 0}),
    "noise multiplier": Rule({"_search.regression.MULTIPLIER_POWER": 0}),
    "tail clamps": Rule({"_terms.bounds.MOST_TAIL": 10**9}),
    "loosening": Rule({"_search.loop.loosened": lambda *_: None}),
    "swaps": Rule({"_search.swap.MAX_SWAPS": 0}),
    "root support": Rule({"_search.scan.parents.SUPPORT": 0}),
    "held-out support": Rule(
        {"_search.scan.parents.HELD_OUT_ROWS": 0, "_search.choice.HELD_OUT_ROWS": 0}
    ),
    "overwhelming effects": Rule({"_search.scan.parents.OVERWHELMING": (math.inf, math.inf)}),
    "dense linear model": Rule({"_search.choice.validate_penalty": lambda *_: None}),
    "cutting down": Rule({"_search.choice.CLEARLY_SMALLER": math.inf}),
    "evidence": Rule({"_search.choice._has_evidence": lambda *_: True}),
    "trust": Rule({"_search.size.TRUSTED_ROWS": 1}),
    "polishing": Rule({"_search.select.FINAL_ROUNDS": 1}),
    "new variable": Rule({"_search.scan.penalties.NEW_VARIABLE": 0}),
    "outlying responses": Rule({"_search.outliers.is_far_out": lambda r, far: r != r}),
}
