"""A fit's tables: of terms, of rounds, and by variable."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hierlasso._inference.curves.answers import pair_of
from hierlasso._inference.curves.hypotheses import anova_table, interactions_table
from hierlasso._inference.curves.importance import importance
from hierlasso._inference.curves.means import partial_effects
from hierlasso._inference.curves.slopes import slopes
from hierlasso._inference.paper_table import refit_table
from hierlasso._inference.terms import history_table, terms_table
from hierlasso._results.base import HasRefit
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.untyped import Value


class TableMethods(HasRefit):
    @property
    def terms(self) -> pd.DataFrame:
        """One row for each selected term, indexed by its name.

        The columns are `variables` (a tuple of data columns), `degree`, `round` (the first round
        that kept the term), `nonzero` (the number of held-out rows on which it is not zero) and
        `estimable`. A term that is not estimable is absent from `params`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex", abalone, n_terms=1).fit()
        >>> res.terms["variables"].to_dict()
        {'sex[I]': ('sex',)}
        """
        return terms_table(self._refit)

    @property
    def history(self) -> pd.DataFrame:
        """One row for each round: `candidates`, `terms`, `r2` on the selection rows, `chosen`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.history["chosen"].sum())
        1
        """
        return history_table(self._refit.selected.selection)

    @property
    def holdout_mask(self) -> NDArray[np.bool_]:
        """A boolean array that marks the input rows on which the coefficients were estimated.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.holdout_mask.sum()) == res.nobs
        True
        """
        return self._refit.need_data("holdout_mask").mask(self._refit.on_all_rows)

    def table(
        self, alpha: float = 0.05, ratios: bool = False, per: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The bare table for a paper, which pandas can write as LaTeX, Markdown or Excel.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence level is 1 - alpha.
        ratios : bool, default False
            Give odds, rate or hazard ratios; or for ``log(y)``, ratios of geometric means.
        per : dict, optional
            Units for numeric variables. With ``{"income": 1000}``, its lines and ramps are per
            1,000.

        Returns
        -------
        DataFrame
            By term: `estimate`, `lower`, `upper` and `pvalue`, with a row for each reference level.
            For several classes, each term has a row for each, named as ``"x for b"``.

        Examples
        --------
        >>> import hierlasso as hl
        >>> wages = hl.datasets.load("wages")
        >>> res = hl.HierLasso("log(wage) ~ fixed(parttime + education)", wages, holdout=0).fit()
        >>> res.table(ratios=True, per={"education": 4}).index.tolist()
        ['Intercept', 'parttime[no] (reference)', 'parttime[T.yes]', 'education (per 4)']
        """
        self._warn_unless_valid()
        return refit_table(self._refit, alpha, ratios, per)

    def anova(self) -> pd.DataFrame:
        """For each variable in the equation, a joint test of all its terms on the held-out rows.

        The test is made in the wider refit, a model that adds the formula's other variables to the
        equation. So a variable is not significant merely because it is correlated with one that was
        left out.

        Returns
        -------
        DataFrame
            Indexed by data column, with `df` (terms tested), `F` and `pvalue`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> list(res.anova().columns)
        ['df', 'F', 'pvalue']
        """
        self._warn_unless_valid()
        return anova_table(self._answers)

    def interactions(self) -> pd.DataFrame:
        """For each set of variables that share a product, a test that they really interact.

        A product can pass its own t-test by standing in for a bend in one of its variables. Here
        each variable first gets a smooth curve, and the held-out rows test the products. For a GLM,
        an interaction is one on the scale of the link.

        Returns
        -------
        DataFrame
            Indexed by names such as ``a:b``, with the `variables` as a tuple, `df` (products
            tested), `F` and `pvalue`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ fixed(sex * length) + height", abalone).fit()
        >>> res.interactions().loc["length:sex", "variables"]
        ('length', 'sex')
        """
        self._warn_unless_valid()
        return interactions_table(self._answers)

    def importance(self) -> pd.Series:
        """Each variable's share of the fit on the held-out rows, largest first.

        All the terms that use a variable are dropped and the others refitted. The rises in the
        residual sum of squares (for a GLM, that of its last weighted step) are scaled to add up to
        one. So an interaction counts for each of its variables, and what two variables both
        explain counts for neither.

        Returns
        -------
        Series

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> round(float(res.importance().sum()), 6)
        1.0
        """
        return importance(self._refit)

    def partial_effects(
        self,
        variable: str,
        by: str | None = None,
        alpha: float = 0.05,
        kind: str = "partial",
        *,
        which: str = "mean",
    ) -> pd.DataFrame:
        """The mean response over a grid of one or two variables, with a band for the true curve.

        `effect` is the equation's curve. The band is that of `wider`, the curve of the wider refit,
        which adds a smooth and the formula's other variables. Where `effect` leaves the band, the
        equation is too simple. Rows count by their weights. With an offset under a log link, the
        curve is the rate for one unit of exposure.

        Parameters
        ----------
        variable, by : str
            Data columns that the model uses.
        alpha : float, default 0.05
            The band is pointwise. Its coverage is 1 - alpha on average along the curve.
        kind : {"partial", "local"}
            "partial" sets the variable to each value on every row, likely or not. "local" gives the
            accumulated local effects that `plot_effects` draws, which use only combinations of
            values that occur in the data, and are NaN where there are none. Both are means of
            predictions.
        which : {"mean", "original"}
            For a response ``log(y)``, "original" gives the mean of y itself.

        Returns
        -------
        DataFrame
            Indexed by the grid, with `effect`, `lower`, `upper` and, after a search, `wider`. For
            several classes, each of those has a column for every class. For a Cox model they are
            hazard ratios, against a row with the mean linear predictor.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.partial_effects("sex").index.tolist()
        ['F', 'I', 'M']
        """
        return partial_effects(self._answers, pair_of(variable, by), kind, alpha, which=which)

    def slopes(
        self,
        variable: str,
        alpha: float = 0.05,
        *,
        at: Sequence[Value] | None = None,
        by: str | None = None,
        ratios: bool = False,
    ) -> pd.DataFrame:
        """A variable's slope on each stretch between its knots, and its jump at each step.

        For a factor, each level is compared with the reference. The knots come from the equation.
        The estimates come from the wider refit, which adds a smooth curve and the formula's other
        variables, so the intervals are for the true mean slopes.

        If the variable is in a product, a slope is a weighted mean over the held-out rows in its
        stretch, and a difference is one over all the held-out rows. For a GLM, estimates are on the
        scale of the linear predictor. For a date, slopes are per day. For several classes, each
        class but the reference has its own rows, in log odds against the reference.

        Parameters
        ----------
        variable : str
            A data column that the model uses, or an expression of the formula, as ``"log(x)"``.
        alpha : float, default 0.05
            The confidence level is 1 - alpha.
        at : list, optional
            Increasing values of the variable. Each row of the result is then the mean slope from
            one to the next, jumps included, as far as the data goes.
        by : str, optional
            Another variable, within each level of which the slopes are given. A numeric variable
            with over twelve values is cut into thirds.
        ratios : bool, default False
            For a response ``log(y)``, add ratios of geometric means, as a log or logit link does.

        Returns
        -------
        DataFrame
            With `kind` ("slope", "jump" or "difference"), `start`, `end`, `estimate`, `se`,
            `lower`, `upper`, `pvalue` and the `rows` averaged over. A link that has ratios adds
            `ratio`, `ratio_lower` and `ratio_upper`: rate or odds ratios. With `by`, its levels
            are the first part of the index.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.slopes("sex").index.tolist()
        ['sex[T.I]', 'sex[T.M]']
        """
        self._warn_unless_valid()
        return slopes(self._answers, variable, alpha, at, by, ratios=ratios)

    def _warn_unless_valid(self) -> None:
        if not self._refit.has_tests:
            raise HierLassoError(
                "No test is valid here, since the rows were too few to hold any out. Set holdout "
                "to a share, or use HierLasso(...).fit_effects()."
            )
        if not self._refit.is_valid:
            warn("These p-values are not valid: the same rows chose the terms and test them.")
