"""Whatever a column is called, each export shows its name and does nothing else with it."""

import csv
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.helpers import fit, mixed_frame

NAMES = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", 'a,"b"', "<b>&", "two\nlines"]
LETTERS = "αβλΩΑ µg/m³ 年龄 возраст ðþą é ő ñ ß € ≤ − עברית 😀 $_%#&{}~^\\"


def named(names):
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(90, len(names) + 1)), columns=[*names, "=y"]
    )
    return fit(f"`=y` ~ fixed({' + '.join(f'`{name}`' for name in names)})", data, holdout=0)


def test_no_cell_is_a_formula_and_names_keep_their_commas_and_quotes():
    page = named(NAMES).summary(title="=title")
    for owner in (page, *page.tables):
        cells = [cell for row in csv.reader(io.StringIO(owner.as_csv())) for cell in row]
        for cell in cells:
            assert not cell.startswith(tuple("=+-@")) or np.isfinite(float(cell))
    assert set(NAMES) <= {cell.removeprefix("'") for cell in cells}


def test_html_is_escaped_in_each_table_and_in_the_other_summary():
    res = named(NAMES)
    for owner in (res.summary(), res.summary().tables[1], res.summary2()):
        assert "&lt;b&gt;&amp;" in owner.as_html()
        assert "<b>" not in owner.as_html()


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_latex_compiles_with_any_letters_and_long_tables_break(engine, tmp_path):
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not installed")
    res = named([*NAMES, *LETTERS.split(), *(f"x{j}" for j in range(50))])
    page, short = res.summary(title=LETTERS), named(LETTERS.split())
    parts = [page.as_latex(), res.summary2().as_latex(), f"\\[{short.equation('latex')}\\]"]
    parts += [table.as_latex_tabular() for table in page.tables]
    preamble = r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}"
    (tmp_path / "page.tex").write_text("\n\n".join([preamble, *parts, r"\end{document}"]), "utf-8")
    command = [engine, "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    assert r"Overfull \vbox" not in done.stdout


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("end", ["9999-12-31", "0001-01-01"])
@pytest.mark.parametrize("every", [2, 40])
@pytest.mark.parametrize("kind", ["local", "partial"])
def test_a_date_at_the_end_of_time_breaks_no_plot(end, every, kind, tmp_path):
    data = mixed_frame(300)
    days = np.datetime64("2020-01-01") + (100 * data.x).to_numpy().astype("timedelta64[D]")
    days[::every] = end
    data["day"] = days.astype("datetime64[s]")
    res = fit("y ~ fixed(day * z) + day", data, 3)
    res.plot_effects(["day", ("day", "z"), ("z", "day")], kind).canvas.draw()
    assert len(res.slopes("day")) > 0
    if kind == "local":
        res.to_html(tmp_path / "report.html")
