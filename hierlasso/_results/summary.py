"""A page as a statsmodels `Summary`. Import this late, since statsmodels is slow to import."""

import html
from collections.abc import Iterator

from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from hierlasso._report.text.escape import csv_text, latex
from hierlasso._report.text.page import Page, html_table, latex_table
from hierlasso._saving.pickles import pickled_as


@pickled_as("summary")
class HierLassoSummary(Summary):
    """Print it, or use the `as_` methods. `tables` holds the facts, and then the table."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page
        self.tables = [
            EscapedTable([list(fact) for fact in (*page.facts, *page.details)], title=page.title),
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

    def as_csv(self, **options: object) -> str:
        return csv_text(self.data)

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        table = latex_table(self.data[0], self.data[1:])
        return f"\\begin{{center}}\n{table}\n\\end{{center}}" if center else table

    def _repr_html_(self, **options: object) -> str:
        return self.as_html()

    def _repr_latex_(self, **options: object) -> None:
        """None, since notebooks cannot typeset tables."""


@pickled_as("second summary")
class EscapedSummary2(summary2.Summary):
    def _cells(self) -> Iterator[tuple[list[str], list[list[str]]]]:
        """The header and the rows of each table."""
        for table, settings in zip(self.tables, self.settings, strict=True):
            form = settings["float_format"] or "%.4f"
            rows = [
                [form % cell if isinstance(cell, float) else str(cell) for cell in row]
                for row in table.itertuples(index=settings["index"])
            ]
            names = [""] * settings["index"] + list(map(str, table.columns))
            yield (names, rows) if settings["header"] else ([""] * len(names), rows)

    def as_html(self) -> str:
        tables = [html_table(header, [rows]) for header, rows in self._cells()]
        return "\n".join([*tables, *(f"<p>{html.escape(note)}</p>" for note in self.extra_txt)])

    def as_latex(self, label: str = "") -> str:
        tables = "\n\n".join(latex_table(*cells) for cells in self._cells())
        notes = (rf"\noindent {latex(note)}\par" for note in self.extra_txt)
        mark = rf"\label{{{label}}}" * bool(label)
        return "\n".join([r"\begin{center}\footnotesize" + mark, tables, r"\end{center}", *notes])
