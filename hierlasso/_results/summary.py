"""A page as a statsmodels `Summary`. Import this late, since statsmodels is slow to import."""

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from hierlasso._report.text.page import Page, html_table
from hierlasso._saving.pickles import pickled_as


@pickled_as("summary")
class HierLassoSummary(Summary):
    """Print it, or use the `as_` methods. `tables` holds the facts, and then the table."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page
        self.tables = [
            EscapedTable([list(fact) for fact in page.facts], title=page.title),
            EscapedTable([list(page.header), *page.rows]),
        ]
        self.extra_txt = "\n".join(page.notes)

    def as_text(self) -> str:
        return self._page.as_text()

    def as_html(self) -> str:
        return self._page.as_html()

    def as_latex(self) -> str:
        """Needs the booktabs package, as statsmodels' tables do."""
        return self._page.as_latex()

    def as_csv(self) -> str:
        return self._page.as_csv()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> None:
        """None, since notebooks cannot typeset tables."""


@pickled_as("summary table")
class EscapedTable(SimpleTable):
    def as_html(self, **options: object) -> str:
        return html_table(self.data[0], [self.data[1:]])

    def _repr_html_(self, **options: object) -> str:
        return self.as_html()
