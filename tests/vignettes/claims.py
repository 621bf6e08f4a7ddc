"""What the vignettes' text says, each quote with an expression that must give True.

The expression runs in the notebook's kernel, and sees its names and those of this module. For
`above`, it runs where the quote stands, so it is about the code above. For `below`, it runs just
after the next code cell.

A threshold is what the sentence means, and not today's value: another BLAS or a better search
may choose other terms. What the text says of the paper or of earth is not ours to check.
"""

import inspect
import re
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import hierlasso as hl


class Claim(NamedTuple):
    quote: str
    check: str
    looks_ahead: bool


def above(quote, check):
    return Claim(quote, check, looks_ahead=False)


def below(quote, check):
    return Claim(quote, check, looks_ahead=True)


def fit(formula, data, **options):
    return hl.HierLasso(formula, data, **options).fit()


def steepness(res, variable, low, high):
    curve = res.partial_effects(variable, kind="local").effect.dropna().loc[low:high]
    return np.polyfit(curve.index, curve, 1)[0]


def default(function, name):
    return inspect.signature(function).parameters[name].default


def is_refused(formula, data):
    try:
        fit(formula, data, n_terms=1)
    except hl.HierLassoError as error:
        return "other rows" in str(error)
    return False


def factors(res, variable=""):
    """The names of the factors in a fit's terms that mention `variable`."""
    return {part for term in res.terms.index for part in term.split(":") if variable in part}


def knots(res, variable):
    return {float(k) for part in factors(res, variable) for k in re.findall(r"[\d.]+", part)}


def reads_as_named(res, abalone):
    """Whether each column of the design is what a reader would work out from its name."""
    # Rows well inside every range, so that none is clamped.
    numbers = abalone.select_dtypes("number")
    rows = abalone[numbers.rank(pct=True).sub(0.5).abs().max(axis=1) < 0.45]
    names = {**rows, "h": lambda u: np.maximum(u, 0)}

    def value(part):
        if levels := re.fullmatch(r"sex\[(.*)\]", part):
            return rows.sex.isin(levels[1].split(","))
        return rows.eval(part[1:]) if part.startswith("I(") else eval(part, names)

    return all(
        np.allclose(column, np.prod([value(part) for part in term.split(":")], axis=0))
        for term, column in res.design(rows).drop(columns="Intercept").items()
    )


def spread(res):
    """The residuals' deviation over the upper half of the fitted values, against the lower."""
    upper = res.fittedvalues > res.fittedvalues.median()
    return res.resid[upper].std() / res.resid[~upper].std()


def written(write):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "file"))
        return Path(folder, "file").read_text("utf-8")


def by_sql(res, rows):
    with closing(sqlite3.connect(":memory:")) as database:
        rows.to_sql("t", database)
        return [row[0] for row in database.execute(f"SELECT {res.equation('sql')} FROM t")]


def by_python(res, rows):
    exec(res.equation("python"), names := {})
    return names["predict"](rows)


def refit_is_least_squares(res, rows, y):
    X = res.design(rows)
    return np.allclose(res.params, np.linalg.lstsq(X, y, rcond=None)[0])


def solves_the_lasso(X, y, coef):
    correlations = np.abs(X.T @ (y - X @ coef))
    return np.allclose(correlations[coef != 0], correlations.max())


def unexplained(X, y):
    """The share of y's variance that least squares on X, with an intercept, leaves."""
    X = np.column_stack([np.ones(len(y)), X])
    return np.var(y - X @ np.linalg.lstsq(X, y, rcond=None)[0]) / np.var(y)


def is_unbiased(prune, coef):
    draws = np.array([prune(coef, 8, seed) for seed in range(500)])
    # A tiny coefficient may never be drawn, which leaves it no standard error.
    room = 5 * stats.sem(draws) + 0.01 * np.abs(coef).max()
    return np.all(np.abs(draws.mean(axis=0) - coef) < room)


def curves(axes):
    return pd.DataFrame({line.get_label(): line.get_ydata() for line in axes.lines})


CLAIMS = {
    "1-getting-started": [
        below(
            "chooses the terms on 70% of the rows",
            "abs(res.holdout_mask.mean() - 0.3) < 0.005",
        ),
        below(
            "least squares estimates them on the other 30%",
            "refit_is_least_squares(res, held := abalone[res.holdout_mask], held.rings)",
        ),
        above("`h(u)` is a ramp, max(u, 0)", "reads_as_named(res, abalone)"),
        above("`sex[I]` is 1 for infants", "reads_as_named(res, abalone)"),
        above("a colon is a product", "reads_as_named(res, abalone)"),
        above(
            "The weights rise and fall together",
            "abalone.filter(like='weight').corr().min(axis=None) > 0.8",
        ),
        below(
            "The terms on a common scale",
            "{t.get_text() for t in figure.findobj(lambda a: hasattr(a, 'get_text'))}"
            " >= set(res.params.index[1:])",
        ),
        above("The residuals spread out as the rings increase", "spread(res) > 1.3"),
        below(
            "gives its slope between each pair of knots",
            "(res.slopes('shucked_weight').kind == 'slope').sum() > 1",
        ),
        below(
            "it is wider for older abalone, and reaches further up than down",
            "((band := res.predict_interval(abalone)).upper - band.lower).corr(band['mean']) > 0.5"
            " and (band.upper + band.lower > 2 * band['mean']).mean() > 0.9",
        ),
        above("The default HC3 errors", "res.cov_type == 'HC3'"),
        above(
            "`log(rings) ~ .` would even it out",
            "0.8 < spread(fit('log(rings) ~ .', abalone)) < 1.25",
        ),
        above(
            "`res` is a statsmodels result",
            "any(kind.__module__.startswith('statsmodels.') for kind in type(res).__mro__)",
        ),
        below(
            "its methods take raw rows",
            "np.allclose(res.get_prediction(new).predicted_mean, res.design(new) @ res.params)",
        ),
        below(
            "It averages the selected terms with a smoother of many small ones",
            "set(abalone.columns[1:-1]) <= set(reg.params.index) and (reg.terms.degree > 1).any()",
        ),
        below("so it has no p-values", "not hasattr(reg, 'pvalues')"),
        # Even one column of the held-out rows would be more numbers than this.
        above(
            "The JSON file holds no data rows",
            r"len(re.findall(r'\d+\.\d+', written(res.to_json))) < res.nobs",
        ),
        above(
            "`to_html` writes everything above to one page",
            "(page := written(res.to_html)).count('<img') >= 5"
            " and 'Summary' in page and 'by variable' in page",
        ),
        above(
            "gives code that needs no hierlasso",
            "'hierlasso' not in res.equation('python')"
            " and np.allclose([by_sql(res, new), by_python(res, new)], res.predict(new))",
        ),
        above("a little under 60% of the variance", "0.53 < res.rsquared < 0.6"),
        above("an error of about two rings", "1.8 < res.scale**0.5 < 2.3"),
        above(
            "less meat means an older abalone, except among the heaviest",
            "(res.slopes('shucked_weight').upper.iloc[:-1] < 0).all()",
        ),
    ],
    "2-formulas-and-bases": [
        below(
            "A column named anywhere in the formula drops out of `.`",
            "all('log(age)' in part or 'water / ' in part"
            " for part in factors(fit(known, concrete, n_terms=8))"
            " if re.search('age|water|cement|slag|ash', part))",
        ),
        below(
            "age may step only at the usual testing days",
            "set() < knots(res, 'age') <= {3, 7, 28, 90}"
            " and all(part.startswith('I(') for part in factors(res, 'age'))",
        ),
        below(
            "cement may bend only on a coarse grid",
            "len(knots(res, 'cement')) <= 4"
            " and not any(part.startswith('I(') for part in factors(res, 'cement'))",
        ),
        below(
            "`C()` makes one of a number",
            "all('[' in part for part in factors(fit('strength ~ C(age)', concrete, n_terms=2)))",
        ),
        # The search need not group levels for strength, so these responses leave it no choice.
        below(
            "The search may group levels",
            "',' in fit('I(strength + 200 * slag) ~ additive',"
            " labelled.assign(slag=slag), n_terms=1).terms.index[0]",
        ),
        below(
            "an ordered category gets steps along its order",
            "fit('I(strength + 200 * (age > 28)) ~ cure', labelled, n_terms=1).terms.index[0]"
            " in ('I(cure>month)', 'I(cure<=month)')",
        ),
        below(
            "a basis, with one function for each column",
            "set() < {re.sub(r'^[(]|-[.0-9]+[)]$', '', part) for part in"
            " factors(hl.HierLasso(formula, concrete, n_terms=6).fit(), 'age')}"
            " <= {f'curing(age)[{j}]' for j in range(3)}",
        ),
        above(
            "must depend on that row of the data alone",
            "is_refused('strength ~ np.cumsum(np.column_stack([age, water]), 0)', concrete)",
        ),
        above(
            "`max_degree=1` gives an additive model",
            "fit('strength ~ .', concrete, n_terms=12, max_degree=1).terms.degree.max() == 1",
        ),
        below(
            "`interactions` lists the variables that may meet",
            "{(len(names), 'age' in names) for names in"
            " fit('strength ~ .', concrete, n_terms=12, interactions=with_age).terms.variables"
            " if len(names) > 1} == {(2, True)}",
        ),
        below("about four fifths of the variance", "0.75 < res.rsquared < 0.85"),
    ],
    "3-a-wage-curve": [
        below("These are 28,155 US men", "len(wages) == 28_155"),
        above("these intervals come from the other 30%", "round(res.nobs / len(wages), 2) == 0.3"),
        above(
            "fall further behind at the bottom",
            "gaps[0.1].ratio_upper.max() < gaps[0.9].ratio_lower.min()",
        ),
        below("a little less well", "parabola.rsquared < res.rsquared"),
        below(
            "most of the gap is from interactions and the bends in education",
            "fit(f'log(wage) ~ experience + fixed({others})', wages, max_degree=1).rsquared"
            " < (res.rsquared + parabola.rsquared) / 2",
        ),
        below(
            "It misses how steep the first years are",
            "steepness(res, 'experience', 0, 4) > 1.5 * steepness(parabola, 'experience', 0, 4)",
        ),
        above(
            "8% to 9% higher for each of the first seven years",
            "0.075 < steepness(res, 'experience', 0, 7) < 0.095",
        ),
        above(
            "about 2% for each year after", "0.015 < steepness(res, 'experience', 8, 25) < 0.025"
        ),
        above(
            "They peak at 25 to 30 years",
            "25 <= res.partial_effects('experience', kind='local').effect.idxmax() <= 30",
        ),
        above(
            "change little from there to 40",
            "abs(res.slopes('experience', at=[27, 40]).estimate.iloc[0]) < 0.005",
        ),
    ],
    "4-the-papers-examples": [
        below(
            "any two have correlation 0.5, and there are 100 rows",
            "data.shape == (100, 151)"
            " and abs(data.iloc[:, :-1].corr().mean(axis=None) - 0.5) < 0.1",
        ),
        below(
            "we read 10/(25+j²)",
            "(data.y - data.iloc[:, :10] @ (10 / (25 + np.arange(1, 11) ** 2))).std() < 0.15",
        ),
        above(
            "That is at the unlucky end of our range",
            "np.quantile([true_variables_found(s)['LASSO stopped at 10'] for s in range(30)], 0.25)"
            " > 3",
        ),
        above(
            "the lesson holds on average: run the LASSO further, then prune",
            "np.diff(pd.DataFrame(map(true_variables_found, range(30))).mean())[0] > 1",
        ),
        below("on 250 rows of ten uniforms", "data.drop(columns='y').shape == (250, 10)"),
        above(
            "The fit climbs over the rounds",
            "np.all(np.diff(ours['our median'].filter(like='R²')) > 0)",
        ),
        # A sample with an empty cell has one step fewer.
        above("so ten variables give 310", "ours.loc['first pool', 'our median'] == 310"),
        # The box's term is the larger, so its rows are those above the middle of the range.
        above(
            "the box holds about a dozen rows",
            "10 < 250 * np.mean(truth.y > truth.y.max() / 2) < 14",
        ),
        above(
            "Its first two rounds lie between our 10% and 90% points",
            "ours.loc['R², round 1', '10%'] < 0.468 < ours.loc['R², round 1', '90%']"
            " and ours.loc['R², round 2', '10%'] < 0.630 < ours.loc['R², round 2', '90%']",
        ),
        above(
            "Its third round and its correlation lie above",
            "ours.loc['R², round 3', '90%'] < 0.717"
            " and ours.loc['correlation with truth', '90%'] < 0.530",
        ),
        # The box is nine tenths of the truth's variance, so finding it gives a high correlation.
        above(
            "The published search rarely finds the box",
            "np.mean([row[-1] > 0.7 for row in rows]) < 0.25",
        ),
        below("3,500 training rows", "res.nobs == 3500"),
        above("its grid gives over 200", "ours.loc['first pool', 'our median'] > 200"),
        above("our first round fits better", "ours.loc['R², round 1', 'our median'] > 0.559"),
        above(
            "We keep the best round",
            "res.history.r2[res.history.chosen].item() > res.history.r2.max() - 1e-6",
        ),
        above(
            "We clamp inputs to that range",
            "np.allclose(*(res.predict(test.assign(**dict.fromkeys(test.columns[1:-1], far)))"
            " for far in (10, 1000)))",
        ),
        above(
            "the likely reason for the gap",
            "ours.loc['test correlation', 'our median'] > 0.65",
        ),
    ],
    "5-path-and-pruners": [
        above(
            "`path.coefs` has a row for each breakpoint",
            "f'{len(path.coefs)} breakpoints' in repr(path)",
        ),
        above(
            "the active columns tie for the largest correlation with the residual",
            "all(solves_the_lasso(X, y, row) for row in path.coefs)",
        ),
        below(
            "Cutting twenty terms to eight",
            "len(active) == 20 and len(hl.prune_backward(X[:, active], y, 8)) == 8"
            " and np.count_nonzero(hl.prune_randomized(coef, 8)) == 8",
        ),
        below(
            "drops the column that costs least",
            "set(range(20)) - set(hl.prune_backward(X[:, active], y, 19))"
            " == {min(range(20), key=lambda j: unexplained(X[:, np.delete(active, j)], y))}",
        ),
        above(
            "raise the rest so that the result is unbiased",
            "is_unbiased(hl.prune_randomized, coef) and is_unbiased(hl.prune_maurey, coef)",
        ),
        below(
            "for randomized pruning (Theorem 1)",
            "curves(axes).eval('`randomized, simulated` <= `randomized, bound`').all()",
        ),
        below(
            "for Maurey sampling (Theorem 2)",
            "curves(axes).eval('`Maurey, simulated` <= `Maurey, bound`').all()",
        ),
        above(
            "Randomized pruning loses less",
            "curves(axes).eval('`randomized, simulated` < `Maurey, simulated`').all()",
        ),
        above(
            "any above ‖β‖₁/K survives unchanged",
            "(large := np.abs(coef) > norm / 8).any() and all("
            "np.allclose(hl.prune_randomized(coef, 8, s)[large], coef[large]) for s in range(50))",
        ),
        # Here 3 is above the paper's 10/7.
        above(
            "which holds for a single drop only",
            "[all(np.isclose(hl.prune_randomized([3] + [1] * 7, k, s)[0], 3) for s in range(20))"
            " for k in (7, 2)] == [True, False]",
        ),
    ],
    "6-a-risk-score": [
        above("nearly twice the odds", "1.7 < 2.718 ** habits.params['sex[T.male]'] < 2"),
        above("lower those odds by a fifth", "0.77 < 2.718 ** (10 * habits.params['age']) < 0.83"),
        above(
            "finds nothing against", "ordinal.fit().test_proportional_odds().pvalue.min() > 0.05"
        ),
        below("These 1,629 US smokers", "len(hl.datasets.load('smokers')) == 1629"),
        above(
            "nothing that beats straight lines in the log odds",
            "not res.terms.index.str.contains(r'[hI]\\(|:').any()",
        ),
        above("With under 300 deaths", "smokers.drop(check.index).died.sum() < 300"),
        above("The default is 20 splits", "default(model.fit_ensemble, 'n_splits') == 20"),
        above("Age is clear", "ensemble.pvalues['age'] < 0.01"),
        above(
            "the years of smoking that go with it", "smokers.age.corr(smokers.smoking_years) > 0.8"
        ),
        below(
            "has the deaths that it should, to within chance",
            "((fifths.deaths - fifths.expected).abs() < 2 * fifths.expected**0.5).all()",
        ),
        below(
            "Contributions are in log odds",
            "np.allclose(score.contributions(check).sum(axis=1), np.log(risk / (1 - risk)))",
        ),
        above("by about a tenth for each year", "1.07 < res.slopes('age').ratio.mean() < 1.14"),
        above("about eight points above women's", "0.065 < sex.params.item() < 0.095"),
        above("give or take five", "0.04 < 1.96 * sex.bse.item() < 0.06"),
        above(
            "over two fifths of the score's top", "0.4 < fifths.eval('deaths / people')[4] < 0.55"
        ),
        above("a few percent of its bottom fifth", "fifths.eval('deaths / people')[0] < 0.06"),
    ],
    "7-an-adjusted-effect": [
        below("These are 9,915 households", "len(pension) == 9915"),
        below("hold nearly", "19_000 < raw.params['e401'] < 20_000"),
        above("they also earn more", "pension.inc.corr(pension.e401) > 0.2"),
        above("That removes most of the gap", "ols.params['e401'] < raw.params['e401'] / 2"),
        below(
            "the slope is far steeper for households with an IRA",
            "(gain := shape.predict(pension.assign(inc=6e4))"
            " - shape.predict(pension.assign(inc=3e4)))"
            "[pension.pira == 1].mean() > 1.5 * gain[pension.pira == 0].mean()",
        ),
        above(
            "The adjusted effect lies between the other two",
            "ols.params['e401'] + 2000 < adjusted.params['e401'] < raw.params['e401']",
        ),
        above("its error is much larger", "model.fit().bse['e401'] > 1.4 * adjusted.bse['e401']"),
        above("9,000 more in net financial assets", "8500 < adjusted.params['e401'] < 9500"),
        above("2,500 at 95% confidence", "2350 < 1.96 * adjusted.bse['e401'] < 2650"),
    ],
    "8-claim-frequency-and-cost": [
        below("they paid 0, 25, 50 or 95%", "set(claims.coinsurance) == {0, 25, 50, 95}"),
        below("Visits vary far more than a Poisson count would", "visits.family.alpha > 0.5"),
        above("Over everyone it is often zero", "(claims.cost == 0).mean() > 0.1"),
        above(
            "The intervals for cost are wider",
            "((w := ratios.ratio_upper / ratios.ratio_lower)['cost'] > w['visits']).all()",
        ),
        above("by about two fifths", "0.53 < ratios.ratio['visits'].iloc[-1] < 0.67"),
        above(
            "a third to a half, at 95% confidence",
            "np.allclose(ratios.loc['visits'].iloc[-1, 1:], [1 / 2, 2 / 3], atol=0.04)",
        ),
        above(
            "(a fifth to a half)",
            "np.allclose(ratios.loc['cost'].iloc[-1, 1:], [1 / 2, 4 / 5], atol=0.05)",
        ),
        above(
            "young women see a doctor more than young men",
            "np.diff(visits.predict(claims.iloc[[0, 0]].assign(age=25, female=[0, 1]))).item() > 0",
        ),
        above("total cost by roughly as much", "0.5 < ratios.ratio['cost'].iloc[-1] < 0.72"),
    ],
    "9-who-benefits": [
        above(
            "gained more than the average household", "(eligible.params > everyone.params).all()"
        ),
        above("the two groups overlap well", "'Poor overlap' not in str(everyone.summary())"),
        above("gains several times", "by_income.params.iloc[2] > 3 * by_income.params.iloc[0] > 0"),
        above("The order is reversed", "ratios.params.is_monotonic_decreasing"),
        above(
            "few of them would have a cushion otherwise",
            "households.query('inc <= 23000 and e401 == 0').cushion.mean() < 0.2",
        ),
        above("confirm that the effect varies", "mod.f_pvalue < 0.001"),
        above("The clearest term is `pira`", "mod.tvalues.idxmin() == 'pira'"),
        above(
            "most of which have a cushion anyway",
            "households.query('pira == 1 and e401 == 0').cushion.mean() > 0.5",
        ),
        above("is less conclusive", "dollars.fit_modifiers('e401').f_pvalue > 100 * mod.f_pvalue"),
        above(
            "as strong as income could do that to the effect in dollars, but not",
            "in_dollars.strongest.item() == in_chance.strongest.item() == 'inc'"
            " and in_dollars.effect_if_as_strong.item() < 0 < in_chance.effect_if_as_strong.item()",
        ),
        above(
            "2,500 in the lowest third",
            "np.allclose(np.c_[by_income.params, by_income.conf_int()], atol=500,"
            " b=[[2500, 400, 4700], [5800, 3200, 8400], [15100, 9800, 20500]])",
        ),
        above("p < 0.001 for a difference", "by_income.anova().pvalue_differs.item() < 0.001"),
        above(
            "by a factor of 2.1 (1.8 to 2.6), 1.6 (1.5 to 1.8) and 1.3 (1.3 to 1.4; p < 0.001)",
            "ratios.anova().pvalue_differs.item() < 0.001"
            " and np.allclose(np.c_[ratios.params, ratios.conf_int()], atol=0.1,"
            " b=[[2.1, 1.8, 2.6], [1.6, 1.5, 1.8], [1.3, 1.3, 1.4]])",
        ),
        above("retirement account (p < 0.001)", "mod.pvalues['pira'] < 0.001"),
    ],
    "10-a-survival-score": [
        above("by about a tenth", "1.07 < res.slopes('age', at=[45, 75]).ratio.item() < 1.13"),
        above("about seventy deaths", "60 < res.model.status.sum() < 80"),
        below("no clear evidence", "res.test_proportional_hazards().pvalue['(all)'] > 0.02"),
        below("a hint for age", "0.01 < res.test_proportional_hazards().pvalue['age'] < 0.1"),
        above(
            "`predict` gives that hazard ratio",
            "all(score.partial_effects(x).effect.is_monotonic_increasing"
            " for x in ('age', 'cigarettes'))",
        ),
        below("Nobody here was lost", "(people.years[people.died == 0] == 10).all()"),
        above(
            "within chance of those expected",
            "(abs(table.deaths - table.expected) < 2 * table.expected**0.5).all(axis=None)",
        ),
        above("slope is close to one", "0.85 < slope.params.item() < 1.15"),
        above("concordance is about 0.8", "0.78 < slope.concordance < 0.82"),
        above(
            "Over half of the top fifth",
            "check.died[fifth == 5].mean() > 0.5 and 0.02 < check.died[fifth == 1].mean() < 0.08",
        ),
    ],
}
