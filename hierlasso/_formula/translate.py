"""From Python's syntax tree for one term of a formula to an `Expression`."""

import ast
import builtins
import copy
from collections.abc import Collection, Sequence
from numbers import Real

import numpy as np
import patsy.builtins
from patsy import EvalEnvironment

from hierlasso._formula.expressions import (
    Column,
    Constant,
    Expression,
    Operation,
    Python,
    Transform,
)
from hierlasso._formula.operations import ARITY, UFUNCS
from hierlasso._formula.r_syntax import HINTS, NAME_HINTS
from hierlasso._formula.text import COLUMN, DOT
from hierlasso._formula.transforms import TRANSFORMS, NamedTransform, PatsyTransform
from hierlasso._support.checks import nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_KNOTS
from hierlasso._support.untyped import Value

BASIS_NAMES = ("steps", "ramps", "linear", "bins", "poly", "haar")
DIRECTIONS = {"increasing": 1, "decreasing": -1}
_OUTERMOST = (*BASIS_NAMES, *DIRECTIONS, "fixed", "offset", "C", "strata", "Surv")
_NUMPY = {name: getattr(np, name) for name in (*UFUNCS, "clip", "where")}
_BUILT_IN = {**{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}, "np": np}
_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Pow: "**", ast.USub: "negate", ast.Invert: "not", ast.Not: "not",
    ast.BitAnd: "and", ast.And: "and", ast.BitOr: "or", ast.Or: "or",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def called_name(node: ast.AST) -> str | None:
    """The name f if the node is a call f(...), or else None."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


class Translator:
    """Resolves names: a name that is called is a function, and any other is a column if it can be.

    So a column may be called `log` or `C`. The caller's scope supplies functions and settings such
    as a cut-off, but never data, which could not be split or matched at prediction.
    """

    def __init__(
        self, columns: Collection[str], scope: EvalEnvironment, n_rows: int | None
    ) -> None:
        self.columns, self.n_rows = columns, n_rows
        self.scope = scope.with_outer_namespace({**_NUMPY, **_BUILT_IN})

    def is_function(self, name: str) -> bool:
        return callable(self.scope.namespace.get(name))

    def variable(self, node: ast.expr) -> Expression:
        """Translate an expression that must give a value for each row."""
        if not self.mentions_data(node):
            called = {id(n.func) for n in ast.walk(node) if isinstance(n, ast.Call)}
            names = [n for n in ast.walk(node) if isinstance(n, ast.Name) and id(n) not in called]
            unknown = [name.id for name in names if name.id != "np"]
            if unknown:
                raise self._unknown(unknown[-1])
            raise HierLassoError("This term uses no column of the data.")
        return self._translate(node)

    def constant(self, node: ast.expr) -> Value:
        """Evaluate an expression that reads no data, in the caller's scope."""
        code = ast.unparse(node)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            self._function(node.func)  # raises an error with a hint if there is no such function
        try:
            value = self.scope.eval(code)
        except NameError as error:
            raise self._unknown(error.name or code) from None
        except Exception as error:
            raise HierLassoError(f"{code} failed: {type(error).__name__}: {error}") from error
        if self.n_rows and getattr(value, "shape", None) == (self.n_rows,):
            raise HierLassoError(f"{code!r} is not a column of the data. Add it to the data frame.")
        return value

    def mentions_data(self, node: ast.AST) -> bool:
        bound = {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)}
        functions = {id(n.func) for n in ast.walk(node) if isinstance(n, ast.Call)}
        for part in ast.walk(node):
            if called_name(part) in (COLUMN, "Q"):
                return True
            if isinstance(part, ast.Attribute) and getattr(part.value, "id", None) == "np":
                functions.add(id(part.value))
            if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                bound.add(part.id)
        names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and id(n) not in functions}
        return any(name in self.columns or name == DOT for name in names - bound)

    def _translate(self, node: ast.expr) -> Expression:
        if not self.mentions_data(node):
            return Constant(self.constant(node))
        if isinstance(node, ast.Name):
            if node.id == DOT:
                raise HierLassoError("The . stands alone or inside a basis, as in steps(.).")
            return Column(node.id)
        if isinstance(node, _SCOPES):
            raise HierLassoError("Put this loop in a function, and call that in the formula.")
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Compare) and [type(op) for op in node.ops] in (
            [ast.In],
            [ast.NotIn],
        ):
            return self._membership(node)
        symbol, operands = _operator(node)
        if symbol:
            return Operation(symbol, tuple(map(self._translate, operands)))
        return self._python(node, ast.unparse(node))

    def _membership(self, node: ast.Compare) -> Expression:
        """Translate `x in values` as equalities joined by "or", which JSON and SQL can express."""
        values = (
            None if self.mentions_data(node.comparators[0]) else self.constant(node.comparators[0])
        )
        values = [values] if isinstance(values, str | Real) else values
        if not isinstance(values, Collection) or not 0 < len(values) <= MAX_KNOTS:
            raise HierLassoError(f"%in% needs from 1 to {MAX_KNOTS:,} values, as in c('a', 'b').")
        left = self._translate(node.left)
        found = _any([Operation("==", (left, Constant(value))) for value in values])
        return found if isinstance(node.ops[0], ast.In) else Operation("not", (found,))

    def _call(self, node: ast.Call) -> Expression:
        name = called_name(node)
        if name in (COLUMN, "Q", "I"):
            if len(node.args) != 1 or node.keywords:
                raise HierLassoError(f"{name}() takes one argument. To compare, write ==.")
            if name == "I":
                return self._translate(node.args[0])
            column = str(self.constant(node.args[0]))
            if column not in self.columns:
                raise self._unknown(column)
            return Column(column)
        if name in _OUTERMOST:
            hint = " In fixed(...), write x + I(x**2) instead." if name == "poly" else ""
            raise HierLassoError(f"{name}(...) cannot be used inside this call.{hint}")
        if name == "te" and all(isinstance(argument, ast.Name) for argument in node.args):
            # patsy's te() would give the variables' plain product, and not mgcv's smooth surface.
            raise HierLassoError(f"For a smooth surface, write {HINTS[name]}.")
        if name is None and self.mentions_data(node.func):  # a method of a column
            return self._python(node, ast.unparse(node.func))
        function, label = self._function(node.func), ast.unparse(node.func)
        has_column = any(isinstance(a, ast.Name) and a.id in self.columns for a in node.args)
        if (function is max or function is min) and len(node.args) > 1 and has_column:
            raise HierLassoError(f"For each row's own {label}imum, write p{label}(a, b).")
        learner: NamedTransform | PatsyTransform | None
        names = [n for n in TRANSFORMS if _BUILT_IN[n] is function]  # scale is also standardize
        learner = NamedTransform(label if label in names else names[0]) if names else None
        if learner is None and hasattr(function, "__patsy_stateful_transform__"):
            learner = PatsyTransform(label, function.__patsy_stateful_transform__)
        if learner is not None:
            arguments = (*node.args, *(keyword.value for keyword in node.keywords))
            keywords = tuple(str(keyword.arg) for keyword in node.keywords)
            return Transform(learner, tuple(map(self._translate, arguments)), keywords)
        known = next((n for n, f in (*_NUMPY.items(), ("**", np.power)) if f is function), None)
        if (
            known and len(node.args) > ARITY[known]
        ):  # NumPy would write its result into the extra argument
            raise HierLassoError(
                f"{label}() takes {ARITY[known]} argument(s), not {len(node.args)}."
            )
        if known and not node.keywords and len(node.args) == ARITY[known]:
            return Operation(known, tuple(map(self._translate, node.args)))
        return self._python(node, label, function)

    def _function(self, node: ast.expr) -> Value:
        if not isinstance(node, ast.Name):
            return self.constant(node)
        found = self.scope.namespace.get(node.id, getattr(builtins, node.id, None))
        ours = _NUMPY.get(node.id) or _BUILT_IN.get(node.id)
        # A caller's `log` may well be a logger, or math.log, which takes no arrays.
        if ours and (not callable(found) or getattr(found, "__module__", "") == "math"):
            return ours
        if not callable(found):
            hint = nearest(node.id, [*_OUTERMOST, *_NUMPY, *TRANSFORMS])
            hint = f" Write {HINTS[node.id]}." if node.id in HINTS else hint
            raise HierLassoError(f"There is no function {node.id!r}.{hint}")
        return found

    def _python(self, node: ast.expr, label: str, function: Value = None) -> Python:
        """A `Python` node whose code is the top level of `node`, with its operands as arguments."""
        arguments: list[Expression] = [] if function is None else [Constant(function)]

        def hollow(part: Value) -> Value:
            part = copy.copy(part)
            for field, child in ast.iter_fields(part):
                if field == "func":
                    setattr(part, field, ast.Name("_0") if function else hollow(child))
                else:
                    children = [fill(c) for c in child] if isinstance(child, list) else fill(child)
                    setattr(part, field, children)
            return part

        def fill(child: Value) -> Value:
            if isinstance(child, ast.keyword | ast.Slice | ast.Starred | ast.Tuple | ast.List):
                return hollow(child)
            if not isinstance(child, ast.expr):
                return child
            arguments.append(self._translate(child))
            return ast.Name(f"_{len(arguments) - 1}")

        code = ast.unparse(hollow(node))
        return Python(label.replace(COLUMN, "Q"), code, tuple(arguments))

    def _unknown(self, name: str) -> HierLassoError:
        hint = f" Write {NAME_HINTS[name]}." if name in NAME_HINTS else nearest(name, self.columns)
        if not hint:
            shown = ", ".join(repr(c[:60]) for c in list(self.columns)[:8])
            hint = f" The columns are {shown}{', ...' if len(self.columns) > 8 else '.'}"
        if len(self.columns) == 1:
            hint += " With only one column, check the file's separator and header row."
        return HierLassoError(f"The data has no column {name!r}.{hint}")


def _any(tests: Sequence[Expression]) -> Expression:
    half = len(tests) // 2
    return Operation("or", (_any(tests[:half]), _any(tests[half:]))) if half else tests[0]


def _operator(node: ast.expr) -> tuple[str | None, list[ast.expr]]:
    if isinstance(node, ast.BinOp):
        return _OPERATORS.get(type(node.op)), [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS.get(type(node.op)), [node.operand]
    if isinstance(node, ast.BoolOp):
        *first, last = node.values
        left = first[0] if len(first) == 1 else ast.BoolOp(node.op, first)
        return _OPERATORS[type(node.op)], [left, last]
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        return _OPERATORS.get(type(node.ops[0])), [node.left, *node.comparators]
    if isinstance(node, ast.Compare):  # a < x < b
        head = ast.Compare(node.left, node.ops[:1], node.comparators[:1])
        return "and", [head, ast.Compare(node.comparators[0], node.ops[1:], node.comparators[1:])]
    return None, []
