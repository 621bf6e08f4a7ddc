"""The model: a formula, its data and the options."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from patsy import EvalEnvironment

from hierlasso._dask.split import DaskSplitter
from hierlasso._data.frame import ArrowTable, ByRow, header, is_dask, training_frame
from hierlasso._data.response import implied_family
from hierlasso._data.splitters import (
    Splitter,
    TableSplitter,
    read_table,
)
from hierlasso._formula.directions import written
from hierlasso._formula.parse import parse_formula
from hierlasso._model.effects import fit_effects, fit_model_effects
from hierlasso._model.ensemble import fit_ensemble
from hierlasso._model.fit import fit
from hierlasso._model.modifiers import fit_modifiers
from hierlasso._model.options import checked_cov_type, checked_settings
from hierlasso._model.regularized import fit_regularized
from hierlasso._report.text.escape import abridged
from hierlasso._results.effects import EffectsResults
from hierlasso._results.ensemble import Ensemble
from hierlasso._results.regularized import RegularizedResults
from hierlasso._results.results import HierLassoResults
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.checks import Default, one_of, whole_number
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped, Value

if TYPE_CHECKING:
    import dask.dataframe as dd


DEFAULT_HOLDOUT = Default(0.3)
MODIFIERS_HOLDOUT = 0.5  # a difference in an effect is as hard to confirm as to find


@pickled_as("model")
class HierLasso:
    """A regression whose terms are found by hierarchical LASSO search.

    The search picks products of steps, ramps and other functions on one part of the rows. `fit`
    estimates them on the other part, so that p-values and intervals hold.

    Parameters
    ----------
    formula : str
        An R-style formula, such as ``"y ~ ."`` or ``"log(y) ~ fixed(treatment) + steps(age) +
        region"``. List the variables; the search finds their shapes and interactions. ``"Surv(time,
        event) ~ ."`` is a Cox model. ``increasing(x)`` and ``decreasing(x)`` ask for a curve that
        goes one way.
    data : DataFrame
        A data frame from pandas, Polars, Arrow, DuckDB or Dask. It is never changed.
    n_terms : int or "auto", default "auto"
        How many terms to keep. With "auto", the number is chosen from the selection rows, and the
        result is the plain linear model unless something else is expected to predict better.
    max_terms : int, default 40
        The largest number of terms that "auto" may choose.
    n_lasso : int, optional
        How many terms the LASSO hands to the pruning. By default, twice the number kept.
    max_degree : int or None, default 3
        The largest number of variables in one product. With 1, the model is additive.
    interactions : list of lists of str, optional
        The variables of a product must all be in one of these lists. By default, any variables may
        interact.
    search : {"scan", "pairs"}, default "scan"
        "scan" tries each kept term times every basis function. "pairs" is the published search,
        which tries products of two kept terms.
    prune : {"backward", "randomized", "maurey"}, default "backward"
        How the LASSO's terms are cut down to `n_terms`. See `prune_backward`, `prune_randomized`
        and `prune_maurey`.
    holdout : float, boolean mask or column name, default 0.3
        The share of the rows that is held out of the search to estimate the coefficients, or a mask
        of those rows. With 0, all rows serve both stages and the p-values are not valid unless
        every term is fixed; to predict, use `fit_regularized` instead. For `fit_modifiers`, the
        default is 0.5.
    family : str or statsmodels family, default "gaussian"
        The distribution of the response. Use "binomial" for yes/no, a proportion or
        ``cbind(successes, failures)``. The families "poisson", "negative_binomial", "gamma" and
        "tweedie" (of power 1.5) have a log link. An object such as ``Binomial(Probit())`` sets the
        link and any parameter. "multinomial" is for several classes, "ordinal" for ordered ones,
        and "quantile" for a quantile.
    quantile : float, default 0.5
        The quantile to model, for ``family="quantile"``.
    weights : column name or array, optional
        Inverse-variance or sampling weights, not frequencies. A zero leaves the row out.
    groups : column name or array, optional
        The cluster of each row. No split divides a cluster, and standard errors are clustered.
    missing : {"indicator", "drop", "raise"}, default "indicator"
        What to do when a predictor is missing. "indicator" keeps the row, fills in the median, and
        lets the search use ``missing(x)``. Rows with no response are always dropped.
    extrapolate : {"auto", "clamp", "linear"}, default "auto"
        What a searched term does outside the range of the training data. With "auto" its slope
        continues for one interquartile range, and it then stays constant. With "clamp" it stays
        constant from the start, and with "linear" its slope continues for ever.
    seed : int, default 0
        The seed of the split and of every other random choice.
    n_jobs : int, default 1
        The number of cores to use, or -1 for all. More cores speed up ensembles and effects, and
        never change the result.
    progress : bool or "auto", default "auto"
        "auto" shows a bar once a fit has taken two seconds, and only on a terminal or notebook.
    max_selection_rows : int, optional
        For a Dask frame: the size of the sample that the search holds in memory. By default,
        200,000 when `holdout` is a share, and every row it marks False when it is a column.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> res = hl.HierLasso("rings ~ .", abalone).fit()
    >>> bool(res.rsquared > 0.5)
    True
    """

    __module__ = "hierlasso"

    def __init__(
        self,
        formula: str,
        data: "pd.DataFrame | dd.DataFrame | ArrowTable | Mapping[str, Value]",
        *,
        n_terms: int | str = "auto",
        max_terms: int = 40,
        n_lasso: int | None = None,
        max_degree: int | None = 3,
        interactions: Collection[Collection[str]] | None = None,
        search: str = "scan",
        prune: str = "backward",
        holdout: float | ByRow = DEFAULT_HOLDOUT,
        family: str | Untyped = "gaussian",
        quantile: float | None = None,
        weights: ByRow | None = None,
        groups: ByRow | None = None,
        missing: str = "indicator",
        extrapolate: str = "auto",
        seed: int = 0,
        n_jobs: int | None = 1,
        progress: bool | str = "auto",
        max_selection_rows: int | None = None,
    ) -> None:
        if isinstance(data, str):
            raise HierLassoError(
                "Give the formula first and a data frame second: HierLasso('y ~ .', data)."
            )
        names = header(data)
        names.require(names.columns)
        reserved = [value for value in (weights, groups, holdout) if isinstance(value, str)]
        parse = partial(parse_formula, formula, names.columns, reserved, EvalEnvironment.capture(1))
        self._formula = parse(len(names))
        self._settings = checked_settings(
            names.columns,
            n_terms=n_terms,
            max_terms=max_terms,
            n_lasso=n_lasso,
            max_degree=max_degree,
            interactions=interactions,
            search=search,
            prune=prune,
            family=family,
            quantile=quantile,
            extrapolate=extrapolate,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        missing = one_of("missing", missing, ("indicator", "drop", "raise"))
        self._clustered, self._has_default_holdout = groups is not None, holdout is DEFAULT_HOLDOUT
        family = implied_family(self._formula, self._settings.family)
        options = family, missing, weights, groups
        self._data: Splitter
        if is_dask(data):
            if not family.is_glm:
                raise HierLassoError(
                    f"A {family.name} model cannot run on a Dask frame. Give it the rows, or a "
                    "sample of them, in memory: data.compute()."
                )
            self._data = DaskSplitter(self._formula, data, *options, holdout, max_selection_rows)
        elif max_selection_rows is not None:
            raise HierLassoError("max_selection_rows is for Dask frames. Use holdout instead.")
        else:
            frame = training_frame(data, {*self._formula.columns, *reserved})
            if len(frame) != len(names):  # a vector with a value for each row can now be told
                self._formula = parse(len(frame))
            self._data = read_table(self._formula, frame, *options, holdout)
            self._settings = replace(self._settings, family=self._data.table.family)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._formula.text

    def fit(
        self, cov_type: str | None = None, cov_kwds: Mapping[str, object] | None = None
    ) -> HierLassoResults:
        """Search on the selection rows, and fit the terms found on the held-out rows.

        Parameters
        ----------
        cov_type : str, optional
            The kind of standard errors. The default is HC3, or clustered when there are `groups`,
            and gives each coefficient its own degrees of freedom. Any that you name has the usual
            degrees of freedom. The names are "nonrobust", "HC0" to "HC3", "cluster" (CR3), "CR1"
            (statsmodels' clustered), "CR0" (with no correction), and statsmodels' others, such as
            "HAC". A Cox model's default is that of R's ``coxph``: HC0, or CR0.
        cov_kwds : dict, optional
            Options for statsmodels' other kinds, such as ``{"maxlags": 4}``.

        Returns
        -------
        HierLassoResults
            statsmodels' results, whose `predict` and `get_prediction` take raw data frames. They
            add `terms`, `history`, `holdout_mask`, `design`, `refit`, `anova`, `importance`,
            `partial_effects`, `slopes`, `contributions`, `predict_interval`, five plots,
            `equation`, `to_html` and `to_json`. A Cox model also has `predict_survival`,
            `plot_survival`, `concordance` and `test_proportional_hazards`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> hl.HierLasso("rings ~ sex + height", abalone).fit(cov_type="nonrobust").cov_type
        'nonrobust'
        """
        cov_type = checked_cov_type(cov_type, cov_kwds, self._clustered, self._settings.family)
        return fit(self._data, self._settings, cov_type, cov_kwds)

    def fit_regularized(self) -> RegularizedResults:
        """The fit to predict with: selected terms, shrunk towards a smoother, on all rows.

        The result is a weighted average of the searched model and a penalized smoother, with the
        weight chosen by validation. The smoother keeps many weak effects, and the search adds the
        sharp bends and interactions that the data supports. `holdout` plays no part, and there are
        no p-values.

        Returns
        -------
        RegularizedResults
            With `params`, `terms`, `predict`, `design`, `summary`, `equation`, `to_json`,
            `importance`, `contributions`, `partial_effects` and `plot_effects`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ .", abalone).fit_regularized()
        >>> bool(reg.predict(abalone).corr(abalone["rings"]) > 0.75)
        True
        """
        return fit_regularized(self._in_memory("fit_regularized"), self._settings)

    def fit_ensemble(self, n_splits: int = 20) -> Ensemble:
        """Repeat the search on many random splits.

        Parameters
        ----------
        n_splits : int, default 20
            The number of splits. The time is in proportion to it.

        Returns
        -------
        Ensemble
            With `predict` (an average of large models), `contributions`, `stability`, `pvalues`,
            `summary()` and `plot_stability()`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> bool(ensemble.pvalues["height"] < 0.001)
        True
        """
        n_splits = whole_number("n_splits", n_splits, 2)
        data = self._in_memory("fit_ensemble")
        if not data.share:
            raise HierLassoError(
                "fit_ensemble draws its own splits: give holdout as a share above 0."
            )
        return fit_ensemble(data, self._settings, n_splits)

    def fit_effects(
        self,
        variables: str | Collection[str] | None = None,
        *,
        by: str | None = None,
        estimand: str = "overlap",
        scale: str = "difference",
    ) -> EffectsResults:
        """Estimate each variable's effect and shape, adjusted for the formula's other variables.

        For an average effect, the response and the variable are each predicted from the others,
        out of fold, by the search. The effect comes from the two sets of residuals (double machine
        learning). Tests and curves come from a smoother. Every row is used, so `holdout` plays no
        part.

        Parameters
        ----------
        variables : str or list of str, optional
            The variables whose effects are wanted. By default they are those in ``fixed(...)``, or
            all if none is fixed. Each variable costs six searches, and a factor three more for each
            level.
        by : str, optional
            A column that defines subgroups. Each effect is then given within each of its levels, or
            within each third of its values if it is numeric.
        estimand : {"overlap", "ate", "att"}, default "overlap"
            The rows that an effect is averaged over. With "overlap", a row counts for more where
            the variable is hard to predict from the others. For a yes/no variable or a factor,
            "ate" counts all rows alike, and "att" counts only the treated rows.
        scale : {"difference", "ratio", "odds_ratio"}, default "difference"
            How the mean responses are compared. For a yes/no response the means are risks, and with
            an offset under a log link they are rates.

        Returns
        -------
        EffectsResults
            With `params`, `bse`, `pvalues`, `conf_int()`, `summary()`, `plot()`, `plot_overlap()`
            and `sensitivity()`. It also has `anova()`, `slopes()`, `partial_effects()` and
            `plot_effects()`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> bool(eff.params["e401"] > 0)
        True
        """
        data = self._for_effects("fit_effects", self._settings.family.has_effects)
        recipe = fit_effects if self._settings.family.is_glm else fit_model_effects
        return recipe(data, self._settings, variables, by, estimand, scale)

    def fit_modifiers(self, treatment: str) -> HierLassoResults:
        """Who benefits: search for the terms that change the effect of a treatment.

        The response and the treatment are each predicted from the other variables, out of fold.
        On the selection rows, the search then looks for an equation for the effect, and the
        held-out rows estimate and test it. By default half of the rows are held out.

        Parameters
        ----------
        treatment : str
            A column of the formula: yes/no, a factor of two levels, or a dose. If it is in a
            product in ``fixed(...)``, that product's other variables are always in the equation.

        Returns
        -------
        HierLassoResults
            The same kind of results as from `fit`, but the equation is for the effect: the change
            in the mean response (for yes/no, the risk) from one more unit of the treatment.
            `predict` gives it for each row. `f_pvalue` tests that it varies, and is 1 if no term
            was chosen. The summary also sorts the held-out rows by their predicted effect, and
            estimates the effect in the lowest third and in the highest.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension")
        >>> mod = hl.HierLasso("net_tfa ~ e401 + inc + age", pension).fit_modifiers("e401")
        >>> bool(mod.predict(pension).mean() > 0)
        True
        """
        data = self._for_effects("fit_modifiers", self._settings.family.is_glm)
        if self._has_default_holdout:
            data = TableSplitter(data.table, MODIFIERS_HOLDOUT)
        return fit_modifiers(data, self._settings, treatment)

    def _for_effects(self, method: str, is_offered: bool) -> TableSplitter:
        data, family = self._in_memory(method), self._settings.family
        if not is_offered:
            raise HierLassoError(
                f"{method} is not offered for a {family.name} model. Put the treatment and its "
                "confounders in fixed(...), set holdout=0, and call fit(). For subgroups, write "
                "fixed(d * g)."
            )
        if directed := [request for request in self._formula.requests if request.direction]:
            raise HierLassoError(
                f"{method} would not keep to {written(directed[0])}. Write the variable alone, or "
                "use fit_regularized()."
            )
        return data

    def _in_memory(self, method: str) -> TableSplitter:
        if not isinstance(self._data, TableSplitter):
            raise HierLassoError(
                f"{method} needs a pandas frame, or another in memory. Give it a sample of the "
                "rows, or use fit()."
            )
        return self._data

    def __repr__(self) -> str:
        data, settings = self._data, self._settings
        rows = (
            f"{len(data.table.frame):,} rows" if isinstance(data, TableSplitter) else "a Dask frame"
        )
        return (
            f"<HierLasso: {abridged(self.formula)!r} on {rows}, {settings.family.name}, "
            f"search={settings.search!r}>"
        )
