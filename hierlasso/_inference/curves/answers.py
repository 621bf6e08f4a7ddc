"""The models and rows that each kind of fit supplies for its curves and slopes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.kept import RefitData
from hierlasso._families.family import Family
from hierlasso._families.links import Log, Logged
from hierlasso._fit.thresholds import Thresholds, thresholds_at
from hierlasso._inference.curves.errors import Dependence
from hierlasso._inference.curves.grids import check_names
from hierlasso._inference.curves.moved import Examples, readers
from hierlasso._inference.curves.wider import WiderFit, WiderFits
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import need_logged
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.checks import one_of
from hierlasso._support.errors import data_removed
from hierlasso._terms.sample import Sample


class ContrastCovariance(Protocol):
    """Gives variances, degrees of freedom and Wald tables for contrasts of coefficients."""

    def variances(self, contrasts: Array) -> Array: ...

    def dfs(self, contrasts: Array) -> Array: ...

    def contrasts(self, contrasts: Array, alpha: float, shifts: Array) -> pd.DataFrame: ...


class Model(NamedTuple):
    design: Design
    params: Array
    errors: ContrastCovariance | None = None
    thresholds: Thresholds | None = None  # needed with `errors`


class View(NamedTuple):
    """The models and rows from which one curve or table of slopes is computed."""

    family: Family
    response: tuple[str, str | None]  # its name, and the event whose probability is modelled
    equation: Design  # its knots bound the stretches, and its terms say which rows are unusual
    judged: Array  # the columns of `equation` from which a row's leverage is computed
    models: tuple[Model, ...]  # the first gives the curve, and the last the intervals
    frame: pd.DataFrame  # the raw rows that curves are averaged over
    observed: Sample  # their responses and weights
    y_range: tuple[float, float]
    data: RefitData | None = None
    on_all_rows: bool = True
    n_rows: int = 0  # the number of rows from which `frame` was sampled
    is_smooth: bool = False  # whether the curve bends everywhere, and not only at knots
    is_effect: bool = False  # whether a row's response is only a noisy estimate of its effect
    bound: float = np.inf  # on the size of a mean
    logged: Logged | None = None  # if the response is a logarithm
    lack: str = ""  # if rows were left out for missing values, what they have

    @property
    def encoder(self) -> Encoder:
        """An encoder of every variable in any of the models."""
        return self.models[-1].design.encoder

    @property
    def is_rate(self) -> bool:
        """Whether the offset is the log of an exposure, so that answers are for one unit of it."""
        return bool(self.encoder.offsets) and self.family.link == Log() and self.family.is_glm

    def family_of(self, model: Model) -> Family:
        """The family with that model's own thresholds."""
        cuts = model.thresholds.family.thresholds if model.thresholds else self.family.thresholds
        return self.family.with_thresholds(np.array(cuts))

    def examples(self) -> Examples:
        return Examples.read(self.frame, self.observed, self.encoder, self.is_rate)

    def on_scale(self, which: str) -> "View":
        """This view; or for "original", one of the mean of y in place of that of log(y)."""
        if one_of("which", which, ("mean", "original")) == "mean":
            return self
        link = need_logged(self.logged)
        of_y = replace(link, smearing=1.0).inverse
        return self._replace(
            family=replace(self.family, link=link),
            response=(link.of, None),
            observed=replace(self.observed, y=of_y(self.observed.y)),
            y_range=tuple(of_y(np.array(self.y_range))),
        )

    def thinned(self, most: int) -> "View":
        rows = sample_rows(np.arange(len(self.frame)), most, np.random.default_rng(0))
        return self._replace(frame=self.frame.iloc[rows], observed=self.observed.take(rows))

    def is_searched(self, name: str) -> bool:
        """Whether a term that is not fixed reads this variable or data column."""
        variables = readers(self.equation.encoder, [name])
        return any(
            function.variable in variables for term in self.equation.terms for function in term
        )

    def bends(self, name: str) -> bool:
        """Whether the slopes of this variable or data column are estimated by a smooth."""
        return self.is_smooth or (len(self.models) > 1 and self.is_searched(name))


class Answers(Protocol):
    """A fit that can supply the `View` for a curve or a table of slopes."""

    def view(self, names: Sequence[str]) -> View:
        """The view for a curve along one or two data columns."""

    def slopes_view(self, name: str, by: str | None) -> View:
        """The view for a data column's or variable's slopes. `by` need not be in the equation."""


class EquationAnswers(NamedTuple):
    """The `Answers` of `fit()`: curves come from the equation, intervals from the wider refit."""

    refit: Refit
    dependence: Dependence

    @property
    def wider(self) -> WiderFits | None:
        """The wider refits; None if nothing was searched, so that the model is the user's own."""
        refit, design = self.refit, self.refit.predictor.design
        data = refit.need_data("This")
        if not (refit.has_tests and (refit.selected.selection.rounds or design.terms)):
            return None
        # The equation's covariance matrix stands in the key for other options, such as lags.
        key = refit.on_all_rows, *self.dependence[:2], refit.estimate.cov.tobytes()
        if key not in data.fitted:
            asked = tuple(dict.fromkeys(f.variable for term in design.terms for f in term))
            rows = data.within_reach(), refit.on_all_rows
            data.fitted[key] = WiderFits(
                design, *rows, refit.predictor.family, self.dependence, asked
            )
        return data.fitted[key]

    def view(self, names: Sequence[str]) -> View:
        view, wider = self.equation_view(names), self.wider
        if wider is None:
            return view
        wider = wider.on_rows_for(names)
        return _judged_by(view, wider, wider.about(names))

    def slopes_view(self, name: str, by: str | None) -> View:
        view, wider, names = self.equation_view([name]), self.wider, pair_of(name, by)
        check_names(view.equation, names, wider.data.encoder if wider else None)
        if wider is None:
            return view
        wider = wider.on_rows_for(names)
        return _judged_by(view, wider, wider.about(names).doubting_knots(name))

    def equation_view(self, names: Sequence[str]) -> View:
        """A view whose intervals come from the equation alone, without the wider refit."""
        refit, predictor = self.refit, self.refit.predictor
        data, design = refit.need_data("Effects by variable"), predictor.design
        check_names(design, names)
        return View(
            family=predictor.family,
            response=(predictor.response, predictor.event),
            equation=design,
            judged=np.arange(len(design.products)),
            models=(Model(design, predictor.params, refit, refit.thresholds()),),
            frame=data.examples,
            observed=data.observed,
            y_range=data.y_range,
            data=data,
            on_all_rows=refit.on_all_rows,
            n_rows=refit.estimate.n_rows,
            is_effect=refit.effect is not None,
            bound=predictor.bound,
            logged=predictor.logged,
        )


def wider_model(found: WiderFit) -> Model:
    rows, is_robust = found.fit.rows.rows, found.dependence.kind != "nonrobust"
    thresholds = thresholds_at(rows, found.fit.family, found.params, is_robust)
    return Model(found.design, found.params, found.errors, thresholds)


def _judged_by(view: View, fits: WiderFits, wider: WiderFit) -> View:
    return view._replace(
        models=(*view.models, wider_model(wider)),
        n_rows=wider.n_rows,
        data=fits.data if fits.lack else view.data,
        frame=fits.data.examples,
        observed=fits.data.observed,
        lack=fits.lack,
    )


def pair_of(name: str, by: str | None) -> list[str]:
    return [name] if by is None else [name, by]


class RegularizedAnswers(NamedTuple):
    record: Regularized

    def slopes_view(self, name: str, by: str | None) -> View:
        return self.view(pair_of(name, by))

    def view(self, names: Sequence[str]) -> View:
        record, predictor = self.record, self.record.predictor
        if record.examples is None or record.observed is None:
            raise data_removed("A curve or a slope")
        check_names(predictor.design, names)
        return View(
            family=predictor.family,
            response=(predictor.response, predictor.event),
            equation=predictor.design,
            # Leverage uses only the region's columns, since the other terms are shrunk where data
            # is thin, and may outnumber the rows.
            judged=np.array([0]) if predictor.region is None else predictor.region.columns,
            models=(Model(predictor.design, predictor.params),),
            frame=record.examples,
            observed=record.observed,
            y_range=record.y_range,
            logged=predictor.logged,
        )
