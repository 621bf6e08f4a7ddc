"""What each variable does, from one smoother on all the rows.

Every numeric variable gets a smooth, but a smooth is neither a jump nor an interaction. So a search
on the same rows proposes terms of those kinds. A term is added, without a penalty, if its p-value
beside the smooths is under `LEVEL` divided by the number of terms like it that could have been
proposed: the sets of variables, times `SHAPES` for each factor. A smooth can mimic a jump, which
leaves that test little power, but the mimicry lowers the marginal likelihood. So `SHAPES` is waived
once if the Bayes factor is over `DECISIVE` times the number of sets. With clusters, the search also
proposes terms that fit the clusters' own noise, so a term pays `SHAPES` once more.

A variable's test uses no term that the search chose for it, unless it pays for the whole search:

    p = min(p_line / 0.68,  p_curved / 0.3,  m·p_term / 0.02).

Here p_line tests its line or levels, and p_curved the `N_BENDS` smoothest bends beside the line.
Last, p_term tests a term of the search, and m counts all the terms of that degree that have the
variable. Each test adjusts for the smooths and terms of the other variables.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from hierlasso._data.kept import RefitData
from hierlasso._families.links import Logged
from hierlasso._fit.penalties import FREE
from hierlasso._inference.curves.answers import View, pair_of, wider_model
from hierlasso._inference.curves.columns import untied
from hierlasso._inference.curves.errors import Dependence, Test
from hierlasso._inference.curves.grids import check_names
from hierlasso._inference.curves.hypotheses import LEVEL, product_sets, with_rows
from hierlasso._inference.curves.importance import N_PAIRS, N_VARIABLES
from hierlasso._inference.curves.moved import readers
from hierlasso._inference.curves.pairs import PairTests
from hierlasso._inference.curves.wider import TooIncomplete, WiderFit, WiderFits
from hierlasso._refit.design import Design
from hierlasso._refit.rows import blocks_of
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.select import found_by, lenient_search
from hierlasso._search.selector import Selector
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.progress import progress_bar
from hierlasso._terms.functions import Levels, Linear, Missing
from hierlasso._terms.products import Term, data_columns
from hierlasso._terms.variables import BasisSpec

SHAPES, DECISIVE = 10, 50
NOISIER = 2.0  # no Bayes factor is used if a term's rows have over this times the usual variance
N_BENDS = 3
LINE_SHARE, CURVED_SHARE, SEARCH_SHARE = 0.68, 0.3, 0.02  # of a test's level
FUNCTIONS = 600  # functions of one variable that a search can choose from, mostly windows
# If more variables than this are asked about, they are not all forced into the main smoother. Each
# one that it does not model in full gets a smoother of its own.
MAX_ASKED = 25
MAX_PAIRED = 50  # variables, whose 1,225 pairs are all tested


@dataclass(frozen=True)
class AdditiveModel:
    """A smoother of every variable on all the rows, which is fitted when it is first needed."""

    design: Design  # the fixed columns, with an encoder of every variable
    data: RefitData
    settings: Settings
    asked: tuple[str, ...]  # variables or data columns
    response: str
    event: str | None
    logged: Logged | None

    def slopes_view(self, name: str, by: str | None) -> View:
        fits, found = self._about(pair_of(name, by))
        return self._view(fits, found.undersmoothed)

    def view(self, names: Sequence[str]) -> View:
        return self._view(*self._about(names))

    def _about(self, names: Sequence[str]) -> tuple[WiderFits, WiderFit]:
        check_names(self.design, names)
        fits = self._fits.on_rows_for(names)
        _warn_of_shrunk(found := fits.about(names))
        return fits, found

    def _view(self, fits: WiderFits, found: WiderFit) -> View:
        data, terms = fits.data, fits.design.terms
        lines = [(Linear(name),) for name in found.design.clamps]
        equation = replace(found.design, terms=tuple(dict.fromkeys([*terms, *lines])))
        sample, log = data.sample, self.logged
        if log:
            fitted = [block.eta(found.params) for block in blocks_of(found.design, sample)]
            log = log.smeared(sample.y - np.concatenate(fitted), sample.row_weights)
        return View(
            family=self._fits.family,
            response=(self.response, self.event),
            equation=equation,
            judged=np.arange(1 + len(equation.fixed) + len(terms)),
            models=(wider_model(found),),
            frame=data.examples,
            observed=data.observed,
            y_range=data.y_range,
            data=data,
            n_rows=len(data.sample),
            is_smooth=True,
            logged=log,
            lack=fits.lack,
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that the search proposed and that the tests beside the smooths confirmed."""
        return self._fits.design.terms

    def leading_panels(self) -> list[str | tuple[str, str]]:
        """The data columns with the smallest p-values, and the pairs in which they interact."""
        variables, names = self.design.encoder.variables, self.anova()["pvalue"].sort_values().index
        read = (variables[name].columns if name in variables else (name,) for name in names)
        columns = list(dict.fromkeys(column for names_read in read for column in names_read))[
            :N_VARIABLES
        ]
        sets = product_sets(replace(self.design, fixed=(), terms=self.terms))
        pairs = dict.fromkeys(
            pair for product in sets for pair in itertools.combinations(product, 2)
        )
        return [*columns, *[pair for pair in pairs if set(pair) & set(columns)][:N_PAIRS]]

    def as_line(self, name: str) -> View:
        """The smoother in which this variable has only its line or its levels."""
        fits, encoder = self._fits.on_rows_for([name]), self.design.encoder
        terms = tuple(t for t in fits.design.terms if all(f.variable != name for f in t))
        is_same = terms == fits.design.terms and not fits.scope.shapes[name].ramps(1)
        if is_same and name in fits.asked:
            return self._view(fits, fits.main)
        straight = replace(encoder.variables[name], bases=(BasisSpec("column"),))
        encoder = replace(fits.data.encoder, variables={**encoder.variables, name: straight})
        design, data = replace(fits.design, terms=terms), replace(fits.data, encoder=encoder)
        fits = replace(fits, design=design, data=data, asked=(*dict.fromkeys([*fits.asked, name]),))
        return self._view(fits, fits.main)

    def anova(self) -> pd.DataFrame:
        index = pd.Index(self.asked, name="variable", dtype=object)
        waiting = progress_bar(self.settings.progress, "Testing", " variables", items=self.asked)
        *pvalues, rows = np.transpose([*map(self._pvalues, waiting)])
        table = pd.DataFrame(np.transpose(pvalues), index, ["pvalue", "pvalue_curved"])
        _warn_of_shrunk(self._fits.main)
        return with_rows(table.assign(pvalue_holm=holm(pvalues[0])), rows, len(self.data.sample))

    def interactions(self) -> pd.DataFrame:
        encoder = self.design.encoder
        names = self.asked if len(self.asked) > 1 else dict.fromkeys([*self.asked, *encoder.types])
        if len(names) > MAX_PAIRED:
            raise HierLassoError(
                f"interactions() pairs at most {MAX_PAIRED} variables, and there are "
                f"{len(names):,}. Name those that you want, as in fit_effects(['a', 'b', 'c']). "
                "The others are still adjusted for."
            )
        first = {name: found[0] for name in names if (found := readers(encoder, [name]))}
        columns = {
            name: set(encoder.variables[variable].columns) for name, variable in first.items()
        }
        pairs = [
            pair
            for pair in itertools.combinations(sorted(first), 2)
            if columns[pair[0]].isdisjoint(columns[pair[1]]) and set(pair) & set(self.asked)
        ]
        asked = tuple(dict.fromkeys([*self._fits.asked, *readers(encoder, names)]))
        fits = self._fits if asked == self._fits.asked else replace(self._fits, asked=asked)
        tests_beside = lru_cache(2)(_tests_beside)

        def tested(a: str, b: str) -> tuple[float, ...]:
            try:
                known = fits.on_rows_for([a, b])
            except TooIncomplete:
                return 0, np.nan, np.nan, 0
            held = known.main.reading(columns[a] | columns[b])
            return *tests_beside(known, tuple(held)).of(first[a], first[b]), known.main.n_rows

        index = pd.Index([*map(":".join, pairs)], name="interaction", dtype=object)
        waiting = progress_bar(self.settings.progress, "Testing", " pairs", items=pairs)
        table = pd.DataFrame(
            [*itertools.starmap(tested, waiting)], index, [*Test._fields, "rows"], float
        )
        rows, table = table.pop("rows"), table.astype({"df": int})
        table = table.assign(pvalue_holm=holm(table["pvalue"].to_numpy()))
        return with_rows(table, rows, len(self.data.sample))

    @cached_property
    def _fits(self) -> WiderFits:
        sample, variables = self.data.sample, self.design.encoder.variables
        fixed = self.design.matrix(sample.values, len(sample))[:, 1:]
        selector = Selector(variables, sample, fixed, self.settings, RefitRows(len(sample), None))
        terms = found_by(selector, lenient_search(selector)).terms
        wanted = readers(self.design.encoder, self.asked)
        wanted = wanted if len(wanted) <= MAX_ASKED else []
        asked = tuple(dict.fromkeys([*wanted, *(f.variable for term in terms for f in term)]))
        dependence = Dependence.robust(sample.groups)
        rows = self.data, True, selector.regression.family, dependence, asked
        proposed = WiderFits(
            replace(self.design, terms=_beyond_smooths(terms)), *rows, smooths_all=True
        )
        kept = _confirmed(proposed.main, proposed.design.terms, len(variables))
        if kept == proposed.design.terms:
            return proposed
        return replace(proposed, design=replace(self.design, terms=kept))

    def _pvalues(self, name: str) -> tuple[float, float, int]:
        """A variable's p-values for any effect and for curvature, and the rows behind them."""
        try:
            found = self._fits.on_rows_for([name]).about([name])
        except TooIncomplete:
            return np.nan, np.nan, 0
        variables = self.design.encoder.variables
        columns = set(variables[name].columns if name in variables else [name])
        beside, lines, ramps = _roles(found, columns)
        errors, ridge = found.errors, found.errors.null_ridge(beside)
        line = found.test_of(np.eye(len(ridge))[:, lines], beside, ridge).pvalue
        searched = [
            errors.test(found.directions([t]), beside, ridge).pvalue
            * _n_candidates(t, len(variables))
            for t in self.terms
            if columns.intersection(data_columns(t, variables))
        ]
        curved = np.nan
        if len(ramps):
            ridge[lines] = found.fit.model.weak[lines]
            curved = errors.test(
                _bends(found, ramps, lines), np.append(beside, lines), ridge
            ).pvalue
        share = LINE_SHARE + CURVED_SHARE * np.isnan(curved)
        parts = [line / share, curved / CURVED_SHARE, *(p / SEARCH_SHARE for p in searched)]
        return float(np.minimum(np.fmin.reduce(parts), 1.0)), curved, found.n_rows


def _tests_beside(fits: WiderFits, held: tuple[int, ...]) -> PairTests:
    return PairTests(fits, fits.main.lacking_products(np.array(held, dtype=int)))


def _roles(found: WiderFit, columns: set[str]) -> tuple[Array, Array, Array]:
    """Indices of the adjustment columns, lines and smooths' ramps in a test of some data columns.

    Levels count as lines, and so does anything that the user fixed. Missingness may matter in
    itself, which is no effect of the value, so the test adjusts for the missing-value indicator.
    """
    design, beside, lines, ramps = found.design, [], [], []
    for j, (term, read) in enumerate(zip(design.products, design.variables, strict=True)):
        alone = term[0] if len(term) == 1 else None
        if columns.isdisjoint(read) or isinstance(alone, Missing):
            beside.append(j)
        elif j <= len(design.fixed) or isinstance(alone, Linear | Levels):
            lines.append(j)
        elif alone and found.plan.columns.blocks[j] != FREE:
            ramps.append(j)
    return found.coefficients(beside), found.coefficients(lines), found.coefficients(ramps)


def _warn_of_shrunk(found: WiderFit) -> None:
    if shrunk := found.plan.in_part:
        warn(
            f"There are too few rows to adjust in full for {listed(shrunk)}. Their coefficients "
            f"are shrunk, and any beyond {MAX_PLAIN} terms are left out, so the other variables' "
            "effects may be partly confounded with them."
        )


def _beyond_smooths(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The jumps, kinks and products among some terms and their parts."""
    parts = (part for term in terms for part in untied(term)[1:])
    return tuple(
        dict.fromkeys(
            p for p in parts if len(p) > 1 or not isinstance(p[0], Linear | Levels | Missing)
        )
    )


def _confirmed(found: WiderFit, terms: Sequence[Term], n_variables: int) -> tuple[Term, ...]:
    """The terms that pass forward selection, with the penalties estimated again at each step."""
    kept: list[Term] = []
    is_clustered = found.dependence.kind == "clusters"
    while waiting := [term for term in terms if term not in kept]:
        beside = found.places(term not in waiting for term in found.design.products)
        ridge = found.errors.null_ridge(beside)
        adjusted = []
        for j, term in enumerate(waiting):
            test = found.errors.test(found.directions([term]), beside, ridge)
            if test.df and not np.isnan(test.pvalue):
                n_sets = math.comb(n_variables, len(term))
                pvalue = test.pvalue * n_sets * SHAPES ** (len(term) + is_clustered)
                is_close = LEVEL <= pvalue < LEVEL * SHAPES
                if is_close and _is_decisive(found, term, beside, ridge, n_sets):
                    pvalue /= SHAPES
                adjusted.append((pvalue, -test.F, j))
        if not adjusted or min(adjusted)[0] >= LEVEL:
            break
        kept.append(waiting[min(adjusted)[-1]])
    return tuple(term for term in terms if term in kept)


def _is_decisive(found: WiderFit, term: Term, beside: Array, ridge: Array, n_sets: int) -> bool:
    """Whether the Bayes factor for adding this term is over `DECISIVE` times `n_sets`.

    The Bayes factor assumes independent noise of constant variance, so the answer is False with
    clusters or if the term's rows are noisy. The correlation within clusters cannot correct the
    Bayes factor, since it was estimated beside terms that may fit the clusters' noise. It is also
    False if the term has several coefficients.
    """
    if found.dependence.kind == "clusters" or found.fit.family.equations:
        return False
    if found.errors.variance_ratio(found.directions([term]), beside, ridge) > NOISIER:
        return False
    columns = np.append(beside, found.design.products.index(term))
    evidence = found.fit.model.only(columns).log_bayes_factor(found.fit.penalty.ridge[columns])
    return evidence > math.log(DECISIVE * n_sets)


def _n_candidates(term: Term, n_variables: int) -> float:
    return float(FUNCTIONS) ** len(term) * math.comb(n_variables - 1, len(term) - 1)


def _bends(found: WiderFit, ramps: Array, lines: Array) -> Array:
    """The combinations of a smooth's ramps with most prior variance, after removing the line."""
    model, straight = found.fit.model, np.append(found.coefficients([0]), lines)
    cross = model.gram[np.ix_(straight, ramps)]
    fitted = model.only(straight).solve(model.weak[straight], cross)
    gram, roots = model.gram[np.ix_(ramps, ramps)] - cross.T @ fitted, model.shapes[ramps] ** -0.5
    vectors = np.linalg.eigh(roots[:, None] * gram * roots)[1][
        :, -N_BENDS * found.fit.family.n_predictors :
    ]
    return np.eye(len(model.gram))[:, ramps] @ (roots[:, None] * vectors)


def holm(pvalues: Array) -> Array:
    """Holm's adjusted p-values, which control the familywise error rate. NaN stays NaN."""
    # statsmodels' version runs the garbage collector, which takes longer than most fits.
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = pvalues.copy()
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1.0)
