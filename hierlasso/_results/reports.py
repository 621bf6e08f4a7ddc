"""A fit's methods that write it out: as a summary, an equation or a file."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

from hierlasso._report.text.summary import summarize
from hierlasso._results.base import HasRefit

if TYPE_CHECKING:
    from hierlasso._results.summary import HierLassoSummary


class ReportMethods(HasRefit):
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
        *,
        ratios: bool = False,
    ) -> "HierLassoSummary":
        """The fit on one page, as a statsmodels `Summary`.

        Parameters
        ----------
        yname, title : str, optional
            Replace the response's name, or the whole title.
        xname : list of str, optional
            Replace the names of `params`.
        alpha : float, default 0.05
            The confidence level is 1 - alpha.
        slim : bool, default False
            Leave out the account of the search.
        ratios : bool, default False
            Show rate, odds or hazard ratios in place of coefficients. This needs a log, logit or
            cloglog link, or a response ``log(y)``, which gives ratios of geometric means. For a Cox
            model, the default is True.

        Returns
        -------
        Summary
            Print it, or use `as_html()`, `as_latex()` or `as_csv()`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> "held-out rows" in str(res.summary())
        True
        """
        from hierlasso._results.summary import HierLassoSummary

        page = summarize(self._answers, yname, title, alpha, xname, slim, ratios)
        return HierLassoSummary(page)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write a report in one self-contained file: summary, importance, tests and plots.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> res.to_html(folder / "abalone.html")
        """
        # Late, since matplotlib is slow to import.
        from hierlasso._report.export.html import write_report

        write_report(self._answers, path)
