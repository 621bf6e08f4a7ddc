"""The fitted model as one formula, in any of four languages."""

from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.code import python_source, sql_expression
from hierlasso._report.text.equation import latex_equation, text_equation
from hierlasso._support.checks import one_of

_WRITERS = {
    "text": text_equation,
    "latex": latex_equation,
    "python": python_source,
    "sql": sql_expression,
}


def equation(predictor: LinearPredictor, format: str) -> str:
    return _WRITERS[one_of("format", format, _WRITERS)](predictor)
