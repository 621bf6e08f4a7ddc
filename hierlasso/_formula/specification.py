"""What a formula says, apart from any data rows."""

from dataclasses import dataclass

from hierlasso._formula.expressions import Expression, columns_of
from hierlasso._support.untyped import Value


@dataclass(frozen=True)
class Predictor:
    """An expression in a formula, with the factor coding that C(...) gave it, if any."""

    text: str  # as printed
    expression: Expression
    as_factor: bool = False
    reference: Value = None  # the level of C(g, Treatment(level))

    @property
    def key(self) -> tuple[str, bool, str]:
        """A key that is equal for any two mentions of the same variable."""
        return self.text, self.as_factor, type(self.expression).__name__

    @property
    def written(self) -> str:
        return f"C({self.text})" if self.as_factor else self.text


@dataclass(frozen=True)
class Request:
    """A basis of functions of one predictor, for the search to draw on."""

    predictor: Predictor
    basis: str = "auto"
    size: int | None = None
    knots: tuple[Value, ...] | None = None  # numbers, or dates for a date
    spacing: str = "auto"
    from_dot: bool = False
    direction: int = 0  # 1 from increasing(...), and -1 from decreasing(...)


@dataclass(frozen=True)
class Formula:
    text: str
    response: Predictor
    requests: tuple[Request, ...]
    fixed: tuple[tuple[Predictor, ...], ...]  # each a product
    offsets: tuple[Predictor, ...]
    trials: tuple[Predictor, Predictor] | None = None  # the two parts of cbind(...)
    # The stop, or the start and the stop, of Surv(...). The `response` is then its event.
    times: tuple[Predictor, ...] = ()
    strata: tuple[Predictor, ...] = ()

    @property
    def response_text(self) -> str:
        parts = ", ".join(p.text for p in (*self.times, self.response))
        return f"Surv({parts})" if self.times else parts

    @property
    def predictors(self) -> list[Predictor]:
        return [r.predictor for r in self.requests] + [p for term in self.fixed for p in term]

    @property
    def columns(self) -> set[str]:
        """The names of the data columns that the formula reads."""
        return {c for p in self.predictors + self.outcomes for c in columns_of(p.expression)}

    @property
    def outcomes(self) -> list[Predictor]:
        return [self.response, *self.offsets, *self.times, *self.strata]
