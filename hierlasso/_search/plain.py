"""The terms of the plain linear model: each number as it is, and each level by itself."""

from collections.abc import Sequence

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.regression import Fit, Regression
from hierlasso._terms.bases import FactorLevels
from hierlasso._terms.functions import Function, Levels, Linear, Missing
from hierlasso._terms.products import Term

MAX_PLAIN = 500  # held at once; of more, those most correlated with the response
PLAIN_CELLS, LEAST_PLAIN = 50_000_000, 50  # on very many rows, fewer are held


def plain_terms(candidates: CandidateTerms) -> list[Term]:
    """Those that the formula allows: `steps(x)`, say, has none."""
    found: list[Function] = []
    for basis in candidates.bases:
        if isinstance(basis, FactorLevels):
            codes = basis.codes.tolist()
            found += [Levels(basis.name, (code,)) for code in codes[len(codes) == 2 :]]
        elif basis.has_linear:
            found.append(Linear(basis.name))
    return [(function,) for function in dict.fromkeys(found + candidates.indicators)]


def is_plain(term: Term) -> bool:
    function, *others = term
    is_level = isinstance(function, Levels) and len(function.codes) == 1
    return not others and (is_level or isinstance(function, Linear | Missing))


def screened(regression: Regression, null: Fit, terms: Sequence[Term]) -> list[Term]:
    """As many of the terms as may be held at once, in their own order."""
    most = min(max(PLAIN_CELLS // len(regression), LEAST_PLAIN), MAX_PLAIN)
    if len(terms) <= most:
        return list(terms)
    pieces = (regression.design(terms[j : j + most])[0] for j in range(0, len(terms), most))
    scores = np.concatenate([null.root * null.residual @ X[:, len(null.coefs) :] for X in pieces])
    return [terms[j] for j in np.sort(np.argsort(-np.abs(scores), kind="stable")[:most])]
