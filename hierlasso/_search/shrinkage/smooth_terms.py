"""The terms of the regularized fit's smoother, in three blocks with a ridge penalty each.

1. The plain terms.
2. A few ramps of each numeric variable, which let its line bend. The probability of one class among
   several often rises and falls within a short stretch, so a multinomial model on n rows has steps
   at 1.5·∛n quantiles instead.
3. For each pair of the leading plain terms, the product in which both are above their medians, and
   the product in which both are below. Together they serve as the product of the two centred lines,
   without its wild corners. A ramp at each median completes the hierarchy.

No term is chosen for its own fit, so the marginal likelihood can set the penalties. A block keeps
to the formula: `linear(x)` gets no ramps, and `max_degree=1` leaves no products.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.pool import correlations
from hierlasso._search.regression import Regression
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._terms.bases import Knotted
from hierlasso._terms.functions import Function, Linear, Ramp, Step, threshold
from hierlasso._terms.products import TermBlock

N_RAMPS = 6
# A variable gets `STEPS_PER_ROOT`·∛n steps, or fewer if the steps of all the variables would have
# over `MOST_STEPS` coefficients.
STEPS_PER_ROOT, MOST_STEPS = 1.5, 600
# How many plain terms get ramps, and how many get products. The terms most correlated with the
# response are taken.
N_BENDING, N_PAIRED = 25, 10
LEAST_INDICATOR_SD = 0.25  # a rare level is shrunk as if this were its standard deviation


class _Line(NamedTuple):
    """A plain term's prior variance, and the functions that the other blocks derive from it."""

    variance: float  # of its coefficient's prior, up to a factor
    ramps: list[Function]
    halves: tuple[Function, Function]  # its parts above and below its median; or itself, twice


def smoother_blocks(candidates: CandidateTerms, regression: Regression) -> list[TermBlock]:
    """The smoother's three blocks, each of which maps its terms to their prior variances.

    They are built on the rows of `regression`, which may be a subset of the rows that `candidates`
    was learned from.
    """
    plain = candidates.plain
    strengths, spreads = correlations(regression, plain)
    order = [j for j in np.argsort(-strengths, kind="stable")[:MAX_PLAIN] if spreads[j] < np.inf]
    knotted = {b.name: b for b in candidates.bases if isinstance(b, Knotted) and b.has_ramps}
    lines = {
        plain[j]: _line(regression, plain[j][0], spreads[j], knotted.get(plain[j][0].variable))
        for j in order
    }
    bending = [line for line in lines.values() if line.ramps][:N_BENDING]
    # Every class has its own coefficients, so more classes mean fewer pairs. That keeps the number
    # of coefficients about the same.
    n_paired = round(N_PAIRED / math.sqrt(max(regression.family.n_predictors - 1, 1)))
    products: TermBlock = {}
    for first, second in itertools.combinations(list(lines)[:n_paired], 2):
        if candidates.may_multiply(first, second):
            pair = lines[first], lines[second]
            for a, b in zip(pair[0].halves, pair[1].halves, strict=True):
                products[candidates.times((a,), b)] = pair[0].variance * pair[1].variance
            products |= {
                side.halves[:1]: side.variance for side in pair if isinstance(side.halves[0], Ramp)
            }
    plain_block = {term: lines[term].variance for term in plain if term in lines}
    blocks = plain_block, _bends(bending, knotted, regression), products
    return [{candidates.rounded(t): variance for t, variance in block.items()} for block in blocks]


def _bends(lines: list[_Line], bases: dict[str, Knotted], regression: Regression) -> TermBlock:
    n_steps = MOST_STEPS // (regression.family.n_predictors * len(lines) or 1)
    n_steps = min(int(STEPS_PER_ROOT * np.cbrt(len(regression))), max(n_steps, 1))
    block: TermBlock = {}
    for line in lines:
        basis = bases[line.ramps[0].variable]
        if regression.family.n_predictors > 1 and basis.has_steps:
            steps = _steps(regression, basis, n_steps)
            block |= {(step,): 1 / len(steps) for step in steps}
        else:
            block |= {(ramp,): line.variance / len(line.ramps) for ramp in line.ramps}
    return block


def _steps(regression: Regression, basis: Knotted, most: int) -> list[Function]:
    """Up to `most` steps, at the knots that come nearest to splitting the rows evenly."""
    x = np.sort(regression.columns([(Linear(basis.name),)])[:, 0])
    shares = np.searchsorted(x, threshold(basis.knots), side="right") / len(x)
    nearest = np.unique(abs(shares - np.linspace(0, 1, most + 2)[1:-1, None]).argmin(axis=1))
    return [Step(basis.name, float(basis.knots[j])) for j in nearest if 0 < shares[j] < 1]


def _line(
    regression: Regression, function: Function, spread: float, basis: Knotted | None
) -> _Line:
    if not isinstance(function, Linear):
        return _Line(max(spread, LEAST_INDICATOR_SD) ** -2, [], (function, function))
    if basis is None or not len(basis.knots):
        return _Line(spread**-2, [], (function, function))
    knots, name = basis.knots, function.variable
    places = np.arange(1, N_RAMPS + 1) * (len(knots) + 1) // (N_RAMPS + 1) - 1
    x = regression.columns([(function,)])
    n_below = np.count_nonzero(threshold(knots) < np.median(x))
    middle = float(knots[min(int(n_below), len(knots) - 1)])
    # Each ramp is zero on most of the rows, so the line keeps the slope in the middle.
    chosen = np.unique(knots[places.clip(0)]).tolist()
    ramps: list[Function] = [
        Ramp(name, knot, knot >= middle)
        for knot in chosen
        if threshold(knot) < x.max() and knot > x.min()
    ]
    return _Line(spread**-2, ramps, (Ramp(name, middle), Ramp(name, middle, False)))
