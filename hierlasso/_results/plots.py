"""A fit's plots. Each imports its module late, since matplotlib is slow to import."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hierlasso._results.base import HasRefit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PlotMethods(HasRefit):
    def plot_path(self, round: int | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The LASSO path of one round, with the kept terms named and the pruned ones grey.

        Parameters
        ----------
        round : int, optional
            A round of `history`. By default, the one that gave the final model.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> res.plot_path().savefig(folder / "path.png")
        """
        from hierlasso._report.plots.search import plot_path

        return plot_path(self._refit, round, ax)

    def plot_history(self) -> "Figure":
        """Each round's fit and number of candidates, and the objective by number of terms.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_history()
        """
        from hierlasso._report.plots.search import plot_history

        return plot_history(self._refit)

    def plot_terms(self) -> "Figure":
        """Each term's effect for one standard deviation, and which term it extends.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_terms()
        """
        from hierlasso._report.plots.terms import plot_terms

        return plot_terms(self._refit)

    def plot_effects(
        self,
        variables: str | Sequence[str | tuple[str, str]] | None = None,
        kind: str = "local",
        *,
        which: str = "mean",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each variable's fitted shape with a 95% band and the data, and the strongest pairs.

        The solid curve and its band are the wider refit's, and the dashed line is the equation.

        Parameters
        ----------
        variables : str or list, optional
            Column names, and tuples of two for pairs. By default, the nine most important
            variables and the three strongest pairs. `partial_effects` gives the numbers.
        kind : {"local", "partial"}
            "local" gives accumulated local effects, which use only combinations of values that
            occur in the data, and are blank where there are none. "partial" gives partial
            dependence, which also averages over combinations that never occur.
        which : {"mean", "original"}
            For a response ``log(y)``, "original" gives the mean of y itself.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in, if the plot has only one panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_effects(["shell_weight", ("shell_weight", "sex")])
        """
        from hierlasso._report.plots.effects import plot_equation_effects

        return plot_equation_effects(self._answers, variables, kind, ax, which)

    def plot_diagnostics(self) -> "Figure":
        """R's four residual plots, on the held-out rows, or on 5,000 of them if there are more.

        For a yes/no response, single residuals show nothing, so the plots are of binned residuals,
        calibration and leverage. For a time to an event, or several classes, they show calibration.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_diagnostics()
        """
        from hierlasso._report.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self._refit)
