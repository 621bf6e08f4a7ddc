"""The fitted model as one formula, in text and in LaTeX."""

import itertools
import math
import re
from dataclasses import replace

from hierlasso._data.types import label_of
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.text.escape import latex, one_line
from hierlasso._support.arrays import Array
from hierlasso._terms.functions import Function, Ramp, Step, format_value
from hierlasso._terms.variables import Variable


def modelled(predictor: LinearPredictor) -> str:
    """The name of the quantity that the linear predictor models, such as "log E(y)"."""
    family, response = predictor.family, predictor.response
    if family.is_least_squares:
        return response
    if family.equations:
        return family.modelled(
            f"{response} = {predictor.event}" if predictor.event else f"each class of {response}"
        )
    return family.modelled(probability_name(response, predictor.event) or f"E({response})")


def probability_name(response: str, event: str | None) -> str | None:
    """The name of the mean if it is a probability, such as "P(y = yes)", or else None."""
    if response.startswith("cbind("):
        return "P(success)"
    return f"P({response} = {event})" if event else None


def _equations(predictor: LinearPredictor) -> list[tuple[str, Array]]:
    """The left-hand side and the coefficients of each linear predictor."""
    pairs = zip(predictor.family.equations, predictor.params.T, strict=False)
    by_class = [(modelled(replace(predictor, event=str(label))), coefs) for label, coefs in pairs]
    return by_class or [(modelled(predictor), predictor.params)]


def text_equation(predictor: LinearPredictor) -> str:
    design, lines = predictor.design, []
    for meaning, (intercept, *coefs) in _equations(predictor):
        lines.append(f"{meaning} = {intercept:.6g}")
        for name, coef in zip(design.names[1:], coefs, strict=True):
            lines.append(f"    {'-' if coef < 0 else '+'} {abs(coef):.6g} * {name}")
    lines += [f"    + {source.text}" for source in design.encoder.offsets]
    notes = _rules(predictor)
    return "\n".join(map(one_line, lines + ["where"] * bool(notes) + [f"    {n}" for n in notes]))


def threshold_list(family: Family, digits: int = 4) -> str:
    cuts = zip(itertools.pairwise(map(label_of, family.classes)), family.thresholds, strict=True)
    return ", ".join(f"{cut:.{digits}g} for {lower}/{upper}" for (lower, upper), cut in cuts)


def _rules(predictor: LinearPredictor) -> list[str]:
    rules, bound = input_rules(predictor.design), predictor.bound
    if predictor.family.thresholds:
        cuts = threshold_list(predictor.family, 6)
        rules.append(f"the log odds of being above a threshold are this less {cuts}")
    if math.isfinite(bound):
        rules.append(f"the result is held within [{-bound:g}, {bound:g}]")
    return rules


def input_rules(design: Design, with_clamps: bool = True) -> list[str]:
    """Phrases that say how each numeric variable is clipped and imputed before terms use it."""
    rules = []
    for name, variable in design.encoder.variables.items():
        clamp = design.clamps.get(name) or design.fills.get(name)
        if clamp is None:
            continue
        parts = []
        if with_clamps and math.isfinite(clamp.low) and variable.kind != "flag":
            low, high = (_rounded(end, variable) for end in (clamp.low, clamp.high))
            parts.append(f"is held within [{low}, {high}]")
        if name in design.encoder.had_missing:
            parts.append(f"is {_rounded(clamp.fill, variable)} where missing")
        rules += [f"{name} {' and '.join(parts)}"] if parts else []
    return rules


def _rounded(value: float, variable: Variable) -> str:
    return f"{value:.8g}" if variable.kind == "number" else format_value(value, variable.kind)


def latex_equation(predictor: LinearPredictor) -> str:
    design, lines = predictor.design, []
    variables = design.encoder.variables
    bodies = [_words(column.name) for column in design.fixed]
    bodies += [r" \cdot ".join(_factor(f, variables[f.variable]) for f in t) for t in design.terms]
    for meaning, (intercept, *coefs) in _equations(predictor):
        lines.append(f"{_words(meaning)} = {{}} & {_number(intercept)}")
        for body, coef in zip(bodies, coefs, strict=True):
            lines.append(rf"& {'-' if coef < 0 else '+'} {_number(abs(coef))} \cdot {body}")
    lines += [f"& + {_words(source.text)}" for source in design.encoder.offsets]
    lines += [f"& {_words('where ' + rule)}" for rule in _rules(predictor)]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _words(text: str) -> str:
    return rf"\text{{{latex(text)}}}"


def _number(value: float) -> str:
    return _powers(f"{value:.4g}")


def _powers(number: str) -> str:
    return re.sub(r"e([+-]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", number)


def _factor(function: Function, variable: Variable) -> str:
    if variable.kind != "number" or not isinstance(function, Ramp | Step):
        return _words(function.label(variable))
    x = _words(variable.name)

    def knot(value: float) -> str:
        return _powers(format_value(value))

    if isinstance(function, Ramp):
        shifted = f"{x} {'+' if function.knot < 0 else '-'} {knot(abs(function.knot))}"
        return f"({shifted})_+" if function.rising else f"({knot(function.knot)} - {x})_+"
    if function.high == math.inf:
        return rf"\mathbf{{1}}({x} > {knot(function.low)})"
    lower = f"{knot(function.low)} < " if math.isfinite(function.low) else ""
    return rf"\mathbf{{1}}({lower}{x} \le {knot(function.high)})"
