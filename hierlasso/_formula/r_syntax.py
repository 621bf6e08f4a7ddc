"""R syntax in formulas. Each form gets R's meaning, or a hint of what to write instead."""

import ast
import re
from collections.abc import Callable
from contextlib import suppress
from functools import reduce

from hierlasso._support.errors import HierLassoError

# These are rewritten in the formula's text, unless the word is a column's name.
WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "C"}
OPERATORS = {"%in%": " in ", "&&": "&", "||": "|", "!": " not "}
# These functions are renamed, unless the caller has a function of that name.
FUNCTIONS = {"factor": "C", "ifelse": "where", "pmin": "minimum", "pmax": "maximum"}

_SHAPE = "the variable alone: the search finds its shape"
HINTS = {
    **dict.fromkeys(("s", "lo", "pspline", "rcs"), _SHAPE),
    **dict.fromkeys(("te", "ti", "t2"), "a + b: the search finds shapes and interactions"),
    **dict.fromkeys(("as.numeric", "as.integer"), "the variable alone, once it holds numbers"),
    **dict.fromkeys(("as.character", "ordered"), "C(g), or make it an ordered category first"),
    **{name: f"x.{name}()" for name in ("mean", "median")},
    "sd": "x.std()",
    "is.na": "x.isna(), though the search tries missing(x) by itself",
    "as.Date": "the variable alone, once pd.to_datetime has converted it",
    "ns": "cr(x, df=4) or bs(x, df=4)",
    "cut": "bins(x, [10, 20])",
    "relevel": "C(g, Treatment('level'))",
    "interaction": "fixed(a:b)",
    "missing": "the variable alone: the search tries missing(x) by itself",
    "cluster": "groups= in the call to HierLasso",
    "frailty": "groups= in the call to HierLasso, or strata(g)",
    "tt": "Surv(start, stop, event), with a row for each spell",
    "cbind": "cbind(successes, failures) only as the response",
}
SYNTAX_HINTS = {
    r"\bin\b.*\d\s*:\s*\d": "For a range, list its values: c(1, 2, 3).",
    r"[-+*/=<>]\s*not\b": "Put ! and what it negates in brackets: x * (!flag).",
}
NAME_HINTS = {
    "T": "True",
    "F": "False",
    "NA": "np.nan for a missing value, or x.isna() to test for one",
    "pi": "np.pi",
    "Inf": "np.inf",
}

_STRING_OR_BITWISE = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|([&|])""")


def parse_term(code: str) -> ast.expr:
    """Parse a term as Python, except that & and | bind more loosely than a comparison, as in R.

    Python would read a > 50 & b == 1 as a > (50 & b) == 1. Where the two readings agree, the tree
    is Python's, so that the term keeps the name it was written with.
    """
    loose = _STRING_OR_BITWISE.sub(
        lambda m: m[1] or {"&": " and ", "|": " or "}[m[2]], code
    ).strip()
    as_in_r = ast.parse(loose, mode="eval").body
    _check_membership(as_in_r, loose)
    with suppress(SyntaxError):
        as_written = ast.parse(code.strip(), mode="eval").body
        if _meaning(as_written) == _meaning(as_in_r):
            return as_written
    return as_in_r


def _meaning(node: object) -> object:
    """A comparable form of a syntax tree, in which & equals `and`, and | equals `or`."""
    if isinstance(node, ast.BoolOp):
        parts = map(_meaning, node.values)
        return reduce(lambda left, right: (isinstance(node.op, ast.And), left, right), parts)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return isinstance(node.op, ast.BitAnd), _meaning(node.left), _meaning(node.right)
    if isinstance(node, ast.AST):
        return type(node), *(_meaning(value) for _, value in ast.iter_fields(node))
    return tuple(map(_meaning, node)) if isinstance(node, list) else node


def _check_membership(tree: ast.expr, code: str) -> None:
    """Refuse a use of %in% that R and Python could read differently.

    R's %in% binds more tightly than arithmetic, and Python's `in` more loosely.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and any(isinstance(op, ast.In) for op in node.ops):
            is_bracketed = code[node.left.end_col_offset :].lstrip().startswith(")")
            if len(node.ops) > 1 or (isinstance(node.left, ast.BinOp) and not is_bracketed):
                raise HierLassoError(
                    "Use brackets to show what %in% applies to, as in x * (g %in% c(1, 2))."
                )


class WithRFunctions(ast.NodeTransformer):
    """Turns c(...) into a list, and renames the R functions in `FUNCTIONS` to their equivalents."""

    def __init__(self, is_defined: Callable[[str], bool]) -> None:
        self.is_defined = is_defined

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = getattr(node.func, "id", "")
        if name == "c" and not node.keywords and not self.is_defined(name):
            return ast.List(node.args, ast.Load())
        if name in FUNCTIONS and not self.is_defined(name):
            node.func = ast.Name(FUNCTIONS[name], ast.Load())
        return node
