"""A summary's page, which keeps long names whole and escapes users' text.

statsmodels' own tables widen without limit, escape nothing in HTML and little in LaTeX.
"""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from hierlasso._report.text.escape import csv_text, latex, one_line, wrap_name

WIDTH = 100
FEW_ROWS = 10  # a longer table has blank lines between its groups
LEFT = 'style="text-align:left;white-space:pre-wrap"'
LATEX_ROWS = 20  # rows per tabular, which then fits a page even if each name takes two lines
Facts = Sequence[tuple[str, str]]
Groups = Sequence[Sequence[Sequence[str]]]  # groups of rows of cells


@dataclass(frozen=True)
class Page:
    """A title, the leading facts, one table, any further details, and notes."""

    title: str
    facts: Facts
    header: Sequence[str]
    groups: Groups
    notes: Sequence[str]
    details: Facts = ()

    @property
    def rows(self) -> list[list[str]]:
        return [list(row) for group in self.groups for row in group]

    def as_text(self) -> str:
        widths = [max(map(len, cells)) + 2 for cells in zip(self.header, *self.rows, strict=True)]
        room = min(max(widths[0], 78 - sum(widths[1:])), WIDTH - sum(widths[1:]))
        width = room + sum(widths[1:])

        def lines_of(row: Sequence[str]) -> list[str]:
            lines = wrap_name(one_line(row[0]), WIDTH)
            lines += [""] * (len(lines[-1]) > room)
            cells = (cell.rjust(size) for cell, size in zip(row[1:], widths[1:], strict=True))
            return [*lines[:-1], lines[-1].ljust(room) + "".join(cells)]

        lines = [line.center(width) for line in _wrapped(self.title, width)] + ["=" * width]
        lines += _fact_lines(self.facts, width)
        lines += ["=" * width, *lines_of(self.header), "-" * width]
        for i, group in enumerate(self.groups):
            is_apart = len(self.rows) > FEW_ROWS and max(len(group), len(self.groups[i - 1])) > 1
            lines += [""] if i and is_apart else []
            lines += [line for row in group for line in lines_of(row)]
        lines.append("=" * width)
        lines += [*_fact_lines(self.details, width), "=" * width] if self.details else []
        for number, note in enumerate(self.notes, 1):
            lines += _wrapped(note, width, f"[{number}] ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        parts = [_html_facts(self.facts, f"<caption>{html.escape(self.title)}</caption>")]
        parts += [html_table(self.header, self.groups)]
        parts += [_html_facts(self.details)] * bool(self.details)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return "\n".join([*parts, f"<ol {LEFT}>{notes}</ol>"])

    def as_latex(self) -> str:
        """The page as LaTeX. It needs the booktabs package, as statsmodels' tables do."""
        lines = [r"\begin{center}", rf"\textbf{{{latex(self.title)}}}", ""]
        lines += [*_latex_facts(self.facts), "", r"\footnotesize"]
        lines += [latex_table(self.header, self.rows)]
        lines += ["", *_latex_facts(self.details)] * bool(self.details) + [r"\end{center}"]
        notes = [rf"\noindent {{[}}{i}{{]}} {latex(n)}\par" for i, n in enumerate(self.notes, 1)]
        return "\n".join(lines + notes)

    def as_csv(self) -> str:
        rows = [[self.title], *self.facts, self.header, *self.rows, *self.details]
        return csv_text([*rows, *([note] for note in self.notes)])


def _fact_lines(facts: Facts, width: int) -> list[str]:
    indent = max(len(label) for label, _ in facts) + 4
    return [
        line
        for label, value in facts
        for line in _wrapped(value, width, f"  {label}:".ljust(indent))
    ]


def _html_facts(facts: Facts, caption: str = "") -> str:
    parts = [f'<table class="simpletable">{caption}']
    for label, value in facts:
        cells = f"<td {LEFT}>{html.escape(label)}</td><td {LEFT}>{html.escape(value)}</td>"
        parts.append(f"<tr>{cells}</tr>")
    return "\n".join([*parts, "</table>"])


def _latex_facts(facts: Facts) -> list[str]:
    lines = [r"\begin{tabular}{lp{0.7\linewidth}}", r"\toprule"]
    return [*lines, *map(_latex_row, facts), r"\bottomrule", r"\end{tabular}"]


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A LaTeX table, split into tabulars of at most `LATEX_ROWS` rows.

    A page cannot break inside a tabular, and longtable would be one more package to load.
    """
    columns, pieces = r"p{0.27\linewidth}" + "r" * (len(header) - 1), []
    for start in range(0, max(len(rows), 1), LATEX_ROWS):
        lines = [rf"\begin{{tabular}}{{{columns}}}", _latex_row(header), r"\midrule"]
        for name, *numbers in rows[start : start + LATEX_ROWS]:
            breakable = latex(name).replace(":", r":\allowbreak{}").replace(",", r",\allowbreak{}")
            lines.append(f"{breakable if len(name) > 30 else latex(name)} & {_latex_row(numbers)}")
        pieces.append("\n".join([*lines, r"\bottomrule", r"\end{tabular}"]))
    return "\n\n".join(pieces)


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex, cells)) + r" \\"


def html_table(header: Sequence[str], groups: Groups) -> str:
    """A table with names on the left and numbers to the right."""

    def row(cells: Sequence[str], tag: str) -> str:
        styles = ["left;white-space:pre-wrap;overflow-wrap:anywhere"] + ["right"] * (len(cells) - 1)
        pairs = zip(styles, map(html.escape, cells), strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for s, c in pairs)
            + "</tr>"
        )

    bodies = ("<tbody>" + "\n".join(row(cells, "td") for cells in g) + "</tbody>" for g in groups)
    return (
        f'<table class="simpletable"><thead>{row(header, "th")}</thead>\n{"".join(bodies)}</table>'
    )


def _wrapped(text: str, width: int, label: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text),
        width,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )
