"""A fit's tables: of terms, of rounds, and by variable."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hierlasso._inference.curves.hypotheses import anova_table
from hierlasso._inference.curves.importance import importance
from hierlasso._inference.curves.means import partial_effects
from hierlasso._inference.curves.slopes import slopes
from hierlasso._inference.terms import history_table, terms_table
from hierlasso._results.base import HasRefit
from hierlasso._support.errors import warn


class TableMethods(HasRefit):
    @property
    def terms(self) -> pd.DataFrame:
        """One row for each selected term, indexed by its name.

        The columns are `variables` (a tuple of data columns), `degree`, `round` (the first that
        kept it), `nonzero` (rows of the refit) and `estimable`. A term that is not estimable is
        absent from `params`.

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
        """A boolean array over the input rows: those in the refit.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.holdout_mask.sum()) == res.nobs
        True
        """
        return self._refit.need_data("holdout_mask").mask(self._refit.on_all_rows)

    def anova(self) -> pd.DataFrame:
        """For each variable, a joint Wald test of all its terms, with the fit's own covariance.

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
        return anova_table(self._refit)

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
        self, variable: str, by: str | None = None, alpha: float = 0.05, kind: str = "partial"
    ) -> pd.DataFrame:
        """The fitted mean over a grid of one or two variables, from up to 1,000 rows of the refit.

        Parameters
        ----------
        variable, by : str
            Data columns that the model uses.
        alpha : float, default 0.05
            The band is a pointwise 1 - alpha confidence interval.
        kind : {"partial", "local"}
            "partial" sets the variable to each value on every row, likely or not. "local" gives
            the accumulated local effects that `plot_effects` draws, which keep to the data and
            are NaN where it cannot say. Both average the linear predictor, and then put it on the
            scale of the response.

        Returns
        -------
        DataFrame
            Indexed by the grid, with `effect`, `lower` and `upper`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.partial_effects("sex").index.tolist()
        ['F', 'I', 'M']
        """
        names = [variable] if by is None else [variable, by]
        return partial_effects(self._refit, names, kind, alpha)

    def slopes(self, variable: str, alpha: float = 0.05) -> pd.DataFrame:
        """A variable's slope on each stretch between its knots, and its jump at each step.

        For a factor, each level against the first. Where the variable is in a product, a slope is
        averaged over the refit's rows in that stretch, and a difference over all of them. For a
        GLM they are in the linear predictor, and for dates per day.

        Parameters
        ----------
        variable : str
            A data column that the model uses, or an expression of the formula, as ``"log(x)"``.
        alpha : float, default 0.05
            The intervals cover 1 - alpha.

        Returns
        -------
        DataFrame
            With `kind` ("slope", "jump" or "difference"), `start`, `end`, `estimate`, `se`,
            `lower`, `upper`, `pvalue` and the `rows` averaged over. Where no term changes, the
            estimate is zero by construction and has no error. A link that has ratios adds `ratio`,
            `ratio_lower` and `ratio_upper`: rate or odds ratios.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.slopes("sex").index.tolist()
        ['sex[T.I]', 'sex[T.M]']
        """
        self._warn_unless_valid()
        return slopes(self._refit, variable, alpha)

    def _warn_unless_valid(self) -> None:
        if not self._refit.is_valid:
            warn("These p-values are not valid: the same rows chose the terms and test them.")
