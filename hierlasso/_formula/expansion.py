"""A bound on the number of terms in a*b*c or (a + b + c)**2, found before patsy expands it."""

import math
from typing import NamedTuple

from patsy.infix_parser import ParseNode

from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_FIXED

SLACK = 2  # the count can be too high, so one near the limit is left to the exact check


class _Expansion(NamedTuple):
    n_terms: int  # at most
    degree: int  # at most
    factors: frozenset[str]


def check_expansion(node: ParseNode) -> None:
    if (n_terms := _expansion(node).n_terms) > SLACK * MAX_FIXED:
        raise HierLassoError(
            f"fixed(...) makes about {n_terms:,} terms, past the limit of {MAX_FIXED:,} columns. "
            "Put fewer products in it."
        )


def _expansion(node: ParseNode) -> _Expansion:
    if len(node.args) < 2:
        codes = [node.token.extra] if node.type == "PYTHON_EXPR" else []
        return _expansion(node.args[0]) if node.args else _Expansion(1, 1, frozenset(codes))
    left, right = map(_expansion, node.args)
    a, b, degree = left.n_terms, right.n_terms, left.degree + right.degree
    if node.type == "**":
        power = node.args[1].token.extra
        power = min(int(power), a) if str(power).isdigit() else 1
        n_terms, degree = _n_subsets(a, power), power * left.degree
    elif node.type in ("+", "-"):
        n_terms, degree = a + b * (node.type == "+"), max(left.degree, right.degree)
    else:
        n_terms = {":": a * b, "*": a + b + a * b, "/": a + b}[node.type]
    factors = left.factors | right.factors
    return _Expansion(min(n_terms, _n_subsets(len(factors), degree)), degree, factors)


def _n_subsets(n_items: int, largest: int) -> int:
    return sum(math.comb(n_items, size) for size in range(1, min(largest, n_items) + 1))
