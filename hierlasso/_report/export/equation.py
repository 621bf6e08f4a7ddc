"""The fitted model as one formula, in any of four languages."""

from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.python import python_source
from hierlasso._report.export.sql import sql_expression
from hierlasso._report.export.sql_values import DIALECTS
from hierlasso._report.text.equation import latex_equation, text_equation
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError

_WRITERS = {
    "text": text_equation,
    "latex": latex_equation,
    "python": python_source,
}


def equation(predictor: LinearPredictor, format: str, dialect: str | None = None) -> str:
    if one_of("format", format, [*_WRITERS, "sql"]) == "sql":
        return sql_expression(
            predictor, None if dialect is None else one_of("dialect", dialect, DIALECTS)
        )
    if dialect is not None:
        raise HierLassoError(f"dialect is for format='sql', not {format!r}.")
    return _WRITERS[format](predictor)
