"""Reading a formula. patsy parses it; we give the tree its meaning.

We walk patsy's tree ourselves because its evaluator recurses once for each term, and so overflows
the stack on long formulas, and because `. - x` must be resolved against the data's columns.
"""

import ast
import itertools
import re
import tokenize
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from patsy import EvalEnvironment, ModelDesc, PatsyError, Treatment
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula as patsy_parse

from hierlasso._formula.directions import check_directions
from hierlasso._formula.expansion import check_expansion
from hierlasso._formula.expressions import Column, Operation, columns_of
from hierlasso._formula.r_syntax import SYNTAX_HINTS, WithRFunctions, parse_term
from hierlasso._formula.specification import Formula, Predictor, Request
from hierlasso._formula.text import COLUMN, DOT, FormulaText
from hierlasso._formula.translate import BASIS_NAMES, DIRECTIONS, Translator, called_name
from hierlasso._support import limits
from hierlasso._support.checks import one_of, whole_number
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Value

# For each basis: the names of its size option, then the minimum and the maximum size.
_SIZES = {
    "steps": (("knots",), 2, limits.MAX_KNOTS),
    "ramps": (("knots",), 1, limits.MAX_KNOTS),
    "bins": (("bins", "knots"), 2, limits.MAX_KNOTS),
    "poly": (("degree",), 1, limits.MAX_POLY_DEGREE),
    "haar": (("levels",), 1, limits.MAX_HAAR_LEVELS),
}
_EVERY = Predictor(".", Column(DOT))
_PRODUCTS = (
    "The search finds interactions by itself: write a + b, and limit them with max_degree= or "
    "interactions=. To force one in, write fixed(a:b); for arithmetic, I(a * b)."
)
_INTERCEPT = "The model always has an intercept: remove this."
_MISPLACED = {
    ":": _PRODUCTS,
    "*": _PRODUCTS,
    "/": "For a ratio, write I(a / b); for nested terms, fixed(a / b).",
    "**": "For a power, write I(x**2) or poly(x, 2); for interactions, use max_degree=.",
    "~": "A formula has only one ~.",
    "NUMBER": "A number is not a term. Write arithmetic inside I(...), and names in `backticks`.",
    "ZERO": _INTERCEPT,
    "ONE": _INTERCEPT,
}


def parse_formula(
    formula: str,
    columns: Collection[str],
    reserved: Collection[str],
    scope: EvalEnvironment,
    n_rows: int | None = None,
) -> Formula:
    """Parse `formula`. Its `.` leaves out the `reserved` columns: weights, groups and holdout."""
    if not isinstance(formula, str):
        raise HierLassoError(
            f"formula must be text such as 'y ~ .', and comes before the data; got a "
            f"{type(formula).__name__}."
        )
    reader = _Reader(FormulaText(formula, columns), Translator(columns, scope, n_rows))
    return reader.read([column for column in columns if column not in reserved])


class _Reader:
    def __init__(self, text: FormulaText, translator: Translator) -> None:
        self.text, self.translator = text, translator
        self.requests: list[Request] = []
        self.fixed: dict[frozenset[tuple], tuple[Predictor, ...]] = {}  # by the factors' keys
        self.offsets: list[Predictor] = []
        self.removed: list[Predictor] = []
        self.times: list[Predictor] = []
        self.strata: list[Predictor] = []

    def read(self, free_columns: Sequence[str]) -> Formula:
        tree = self._parse(0, len(self.text.code))
        if len(tree.args) != 2:
            raise self.text.error(0, 1, "A formula needs a response and a ~, as in 'y ~ x1 + x2'.")
        left, right = tree.args
        with self._blaming(left):
            if left.type != "PYTHON_EXPR":
                raise HierLassoError("Give one response. Write arithmetic inside I(...).")
            response, trials = self._response(self._syntax(left.token.extra))
        for node, added in _summands(right):
            with self._blaming(node):
                self._term(node, added)
        named = [r.predictor for r in self.requests] + [
            p for term in self.fixed.values() for p in term
        ]
        used = {column for p in named for column in columns_of(p.expression)}
        for outcome in (response, *self.times[-1:]):
            if used.issuperset(columns_of(outcome.expression)):
                raise HierLassoError(
                    f"The response {outcome.text!r} is also a predictor: remove it."
                )
        self._check_follow_up(response)
        for predictor in (response, *self.offsets, *self.removed, *self.times, *self.strata):
            used.update(columns_of(predictor.expression))
        requests = self._expand_dots([column for column in free_columns if column not in used])
        fixed, offsets = tuple(sorted(self.fixed.values(), key=len)), tuple(self.offsets)
        survival = tuple(self.times), tuple(self.strata)
        found = Formula(self.text.text, response, requests, fixed, offsets, trials, *survival)
        check_directions(found)
        return found

    def _check_follow_up(self, event: Predictor) -> None:
        outcomes = (event, self.times[-1]) if self.times else ()
        for outcome, other in itertools.product(outcomes, [*self.offsets, *self.strata]):
            if set(columns_of(outcome.expression)) <= set(columns_of(other.expression)):
                raise HierLassoError(
                    f"The response {outcome.text!r} is also in offset() or strata(): remove it. A "
                    "Cox model needs no offset for the time at risk."
                )

    def _response(self, syntax: ast.expr) -> tuple[Predictor, tuple[Predictor, Predictor] | None]:
        """The response, and the successes and failures if it is written as cbind(...).

        The response of cbind(successes, failures) is the share of successes. The response of
        Surv(...) is its event, and the times are stored in `self.times`.
        """
        if isinstance(syntax, ast.Call) and called_name(syntax) == "Surv":
            *self.times, event = map(self._predictor, _surv_arguments(syntax))
            return event, None
        if not isinstance(syntax, ast.Call) or called_name(syntax) != "cbind":
            return self._predictor(syntax), None
        if len(syntax.args) != 2 or syntax.keywords:
            raise HierLassoError("Write cbind(successes, failures). There is only one response.")
        hits, misses = map(self._predictor, syntax.args)
        total = Operation("+", (hits.expression, misses.expression))
        share = Predictor(_readable(syntax), Operation("/", (hits.expression, total)))
        return share, (hits, misses)

    def _expand_dots(self, columns: Sequence[str]) -> tuple[Request, ...]:
        requests = []
        for request in self.requests:
            if request.predictor is _EVERY:
                predictors = (Predictor(column, Column(column)) for column in columns)
                requests += [replace(request, predictor=p, from_dot=True) for p in predictors]
            else:
                requests.append(request)
        return tuple(requests)

    def _parse(self, start: int, end: int) -> ParseNode:
        code = self.text.code[start:end]
        try:
            return patsy_parse(code)
        except PatsyError as error:
            at = (error.origin.start, error.origin.end) if error.origin else (0, len(code))
            problem = error.message.replace("a noun", "a term")
            message = f"The formula is malformed: {problem}."
            raise self.text.error(start + at[0], start + at[1], message) from None
        except (tokenize.TokenError, SyntaxError, AssertionError):
            raise self.text.error(start, end, "The formula is malformed.") from None

    @contextmanager
    def _blaming(self, node: ParseNode) -> Iterator[None]:
        """Add the formula's text, with carets under `node`, to an error raised in the block."""
        try:
            yield
        except (HierLassoError, RecursionError) as error:
            too_deep = isinstance(error, RecursionError)
            message = "This expression's nesting is too deep." if too_deep else str(error)
            written = self.text.original(node.origin.start, node.origin.end).strip()
            if written in self.translator.columns and not written.isidentifier():
                message = f"Put this column's name in backticks: `{written}`."
            raise self.text.error(node.origin.start, node.origin.end, message) from error.__cause__

    def _syntax(self, code: str) -> ast.expr:
        try:
            tree = parse_term(code)
        except HierLassoError:
            raise
        except (SyntaxError, ValueError, MemoryError):
            hint = "Join terms with +, and put a name that has spaces or symbols in `backticks`."
            hint = next(
                (advice for sign, advice in SYNTAX_HINTS.items() if re.search(sign, code)), hint
            )
            raise HierLassoError(f"This is not a valid term. {hint}") from None
        return WithRFunctions(self.translator.is_function).visit(tree)

    def _term(self, node: ParseNode, added: bool) -> None:
        if node.type == "ONE" and added:
            return
        if node.type != "PYTHON_EXPR":
            raise HierLassoError(_MISPLACED[node.type])
        code = node.token.extra
        if added and _is_whole_call(code, "fixed"):
            return self._fixed(code[code.index("(") + 1 : -1])
        syntax = self._syntax(code)
        name = called_name(syntax)
        if not added:
            return self._remove(syntax)
        if isinstance(syntax, ast.Call) and name == "offset":
            if len(syntax.args) != 1 or syntax.keywords:
                raise HierLassoError("offset() takes one expression.")
            self.offsets.append(self._predictor(syntax.args[0]))
        elif isinstance(syntax, ast.Call) and name == "strata":
            if not self.times:
                raise HierLassoError("strata() is for Surv(time, event). Here, write fixed(C(g)).")
            self.strata += [replace(self._predictor(a), as_factor=True) for a in _variables(syntax)]
        elif isinstance(syntax, ast.Call) and name in DIRECTIONS:
            first = len(self.requests)
            for argument in _variables(syntax):
                self._searched(argument)
            direction = DIRECTIONS[name]
            self.requests[first:] = [replace(r, direction=direction) for r in self.requests[first:]]
        else:
            self._searched(syntax)

    def _searched(self, syntax: ast.expr) -> None:
        if isinstance(syntax, ast.Call) and (name := called_name(syntax)) in BASIS_NAMES:
            self._basis(str(name), syntax)
        else:
            self.requests.append(Request(self._predictor_or_dot(syntax)))

    def _remove(self, syntax: ast.expr) -> None:
        predictor = self._predictor(syntax)
        self.removed.append(predictor)
        self.requests = [r for r in self.requests if r.predictor.text != predictor.text]

    def _basis(self, basis: str, call: ast.Call) -> None:
        arguments = list(call.args)
        names = _SIZES[basis][0] if basis in _SIZES else ()
        options = {str(k.arg): self.translator.constant(k.value) for k in call.keywords}
        if names and len(arguments) > 1 and not self.translator.mentions_data(arguments[-1]):
            if options.keys() & names:
                raise HierLassoError(f"{basis}() was given its {names[0]} twice.")
            options[names[0]] = self.translator.constant(arguments.pop())
        if not arguments:
            raise HierLassoError(f"{basis}() needs a variable, as in {basis}(x).")
        settings = _basis_settings(basis, options)
        for argument in arguments:
            if ast.unparse(argument).startswith(f"{DOT} - "):
                while isinstance(argument, ast.BinOp):
                    self.removed.append(self._predictor(argument.right))
                    argument = argument.left
            self.requests.append(Request(self._predictor_or_dot(argument), basis, **settings))

    def _fixed(self, code: str) -> None:
        predictor_of = cache(lambda factor: self._predictor(self._syntax(factor.code)))
        try:
            summands = list(_summands(patsy_parse(code).args[-1]))
            for node, added in summands:
                check_expansion(node)
                terms = ModelDesc.from_formula(code[node.origin.start : node.origin.end])
                if node.type == "ZERO" or (node.type == "ONE" and not added):
                    raise HierLassoError(_INTERCEPT)
                for term in terms.rhs_termlist[1:]:
                    self._fixed_term(tuple(map(predictor_of, term.factors)), added)
        except PatsyError as error:
            raise HierLassoError(f"fixed(...) is malformed: {error.message}.") from None

    def _fixed_term(self, factors: tuple[Predictor, ...], added: bool) -> None:
        keys = frozenset(factor.key for factor in factors)
        if added:
            self.fixed.setdefault(keys, factors)
        else:
            self.fixed.pop(keys, None)

    def _predictor_or_dot(self, syntax: ast.expr) -> Predictor:
        return _EVERY if getattr(syntax, "id", None) == DOT else self._predictor(syntax)

    def _predictor(self, syntax: ast.expr) -> Predictor:
        if isinstance(syntax, ast.Call) and called_name(syntax) == "C":
            return self._factor(syntax)
        if isinstance(syntax, ast.BinOp) and isinstance(syntax.op, ast.BitOr):
            raise HierLassoError(
                "There are no random effects. Cluster the errors with groups=, or write "
                "fixed(C(g)). For a logical or, write I(a | b)."
            )
        expression = self.translator.variable(syntax)
        text = expression.name if isinstance(expression, Column) else _readable(syntax)
        return Predictor(text, expression)

    def _factor(self, call: ast.Call) -> Predictor:
        extras = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        contrasts = [self.translator.constant(extra) for extra in extras]
        plain = all(c is Treatment or isinstance(c, Treatment) for c in contrasts)
        if not call.args or len(contrasts) > 1 or not plain:
            raise HierLassoError("Write C(g), or C(g, Treatment('level')) to set the reference.")
        reference = getattr(contrasts[0], "reference", None) if contrasts else None
        return replace(self._predictor(call.args[0]), as_factor=True, reference=reference)


def _variables(call: ast.Call) -> list[ast.expr]:
    if not call.args or call.keywords:
        raise HierLassoError(f"Write {called_name(call)}(a), or {called_name(call)}(a, b).")
    for argument in call.args:
        if isinstance(argument, ast.BinOp) and isinstance(argument.op, ast.Add):
            raise HierLassoError(
                "Separate the variables with commas. For their sum, write I(a + b)."
            )
    return call.args


def _surv_arguments(call: ast.Call) -> list[ast.expr]:
    """The arguments of Surv(...): the times and then the event. They may be named as in R."""
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    arguments = [*call.args, *(named.pop(n) for n in ("time", "time2", "event") if n in named)]
    if named or len(arguments) not in (2, 3):
        raise HierLassoError(
            "Write Surv(time, event), or Surv(start, stop, event). Only right censoring is offered."
        )
    return arguments


def _summands(tree: ParseNode) -> Iterator[tuple[ParseNode, bool]]:
    """The operands of a chain of + and -, from the left, and whether each is added."""
    stack = [(tree, True)]
    while stack:
        node, added = stack.pop()
        if node.type in ("+", "-"):
            stack.append((node.args[-1], added == (node.type == "+")))
            stack.extend((first, added) for first in node.args[:-1])
        else:
            yield node, added


def _is_whole_call(code: str, name: str) -> bool:
    """Whether `code` has the form name(...).

    A regular expression decides, since the argument may hold a:b, which Python cannot parse.
    """
    return re.fullmatch(rf"{name}\s*\(.*\)", code) is not None


def _readable(syntax: ast.expr) -> str:
    """The expression as printed, with backticks again where a name needs them."""

    def restore(match: re.Match[str]) -> str:
        name = ast.literal_eval(match[1])
        return name if name.replace(".", "_").isidentifier() else f"`{name}`"

    literal = r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
    return re.sub(rf"{COLUMN}\({literal}\)", restore, ast.unparse(syntax))


def _basis_settings(basis: str, options: dict[str, Value]) -> dict[str, Value]:
    """Check a basis's options, and name them as `Request` does."""
    names, least, most = _SIZES.get(basis, ((), 0, 0))
    allowed = [*names, "spacing"] if basis not in ("linear", "poly") else list(names)
    settings: dict[str, Value] = {}
    for name, value in options.items():
        if name not in allowed:
            takes = f"It takes {' and '.join(allowed)}." if allowed else "It takes none."
            raise HierLassoError(f"{basis}() has no option {name!r}. {takes}")
        if name == "spacing":
            settings[name] = one_of(name, value, ("auto", "uniform", "quantile"))
        elif "knots" in names and isinstance(value, Collection) and not isinstance(value, str):
            if not 0 < len(value) <= most:
                raise HierLassoError(f"knots must list from 1 to {most:,} values.")
            settings["knots"] = tuple(value)
        else:
            settings["size"] = whole_number(name, value, least, most)
    return settings
