"""Each figure in the README's table is that of the benchmarks page, to the digits shown."""

import re

from tests.vignettes.test_vignettes import TOP

NUMBER = r"\d+(?:\.\d+)?"
PAGE = (TOP / "vignettes/reference/benchmarks.md").read_text("utf-8")


def tables(text):
    """Each as a list of rows of cells, without the rule under its header."""
    found = re.findall(r"(?:^\|.*\n)+", text, re.M)
    rows = ([row for row in table.splitlines() if "---" not in row] for table in found)
    return [[[cell.strip(" *") for cell in row.split("|")[1:-1]] for row in own] for own in rows]


def table(heading):
    return tables(PAGE.split(f"## {heading}\n")[1])[0]


def cells(found, label, *columns):
    row = next(row for row in found if label in row[:2])
    return [float(re.match(NUMBER, row[found[0].index(column)])[0]) for column in columns]


def expected():
    small, large = table("Small and noisy data"), table("Large and curved data")
    survival = table("Time to an event, and several classes")
    fits, mean = ("`fit_regularized()`", "earth, degree 1", "LightGBM"), "geometric mean"
    ours, *others = (cells(small, name, "Geometric mean")[0] for name in fits)
    coverages = [float(row[1]) for row in table("Coefficients")[1:]]
    return [
        [ours, 1, *others],
        [*cells(large, mean, "regularized"), 1, *cells(large, mean, "mgcv", "EBM", "LightGBM")],
        cells(large, mean, "`fit()`", "earth, degree 2"),
        cells(survival, "mean", fits[0], "Linear Cox", "Survival forest", "mgcv"),
        cells(table("Speed and memory"), "100,000 × 20", "Seconds", "Times slower"),
        [min(coverages), max(coverages)],
    ]


def test_the_readmes_table_agrees_with_the_benchmarks():
    rows = tables((TOP / "README.md").read_text("utf-8").split("## How it compares")[1])[0][1:]
    for row, values in zip(rows, expected(), strict=True):
        shown = re.findall(NUMBER, re.sub("`.*?`", "", " ".join(row[1:])))
        for text, value in zip(shown, values, strict=True):
            half_a_digit = 0.5001 * 10.0 ** -len(text.partition(".")[2])
            assert abs(float(text) - value) <= half_a_digit, row[0]
