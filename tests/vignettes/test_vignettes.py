"""The vignettes and the README's example must run, and what their text says must be true.

Printed digits and selected terms are not compared: they change with the BLAS and with pandas.
"""

import contextlib
import io
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import hierlasso as hl
from tests.vignettes.claims import CLAIMS, above, below

TOP = Path(__file__).parents[2]
VIGNETTES = sorted(TOP.glob("vignettes/*.ipynb"), key=lambda path: int(path.stem.split("-")[0]))
PAGES = [TOP / "README.md", *sorted(TOP.glob("vignettes/**/*.md"))]
NUMBER = r"[-<]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


@pytest.fixture
def _inline_figures(monkeypatch):
    # The kernel would inherit the suite's Agg backend, which shows nothing.
    monkeypatch.delenv("MPLBACKEND")


def printed(cell):
    return "".join(output.text for output in cell.outputs if output.get("name") == "stdout").strip()


def shown(cell):
    figures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
    return f"{figures} figures and {'some' if printed(cell) else 'no'} text"


def raised(cell):
    return "".join(f"{o.ename}: {o.evalue}" for o in cell.outputs if o.output_type == "error")


def probe(claim):
    """A cell that prints a claim's value. It gets a copy of the names, so it rebinds none."""
    helpers = "vars(__import__('importlib').import_module('tests.vignettes.claims'))"
    return new_code_cell(f"print(eval({f'({claim.check})'!r}, {helpers} | globals()))")


def faults(stored, claims):
    """Run a notebook once, with its claims checked along the way, and list all that is wrong."""
    found, probes = [], []
    fresh = {
        i: new_code_cell(c.source) for i, c in enumerate(stored.cells) if c.cell_type == "code"
    }
    # Wrapping a paragraph anew does not change what it says.
    texts = {i: " ".join(c.source.split()) for i, c in enumerate(stored.cells) if i not in fresh}
    for claim in claims:
        places = [i for i, text in texts.items() if claim.quote in text]
        if len(places) != 1:
            found.append(f'"{claim.quote}" is in {len(places)} text cells, not one')
            continue
        place = min(i for i in fresh if i > places[0]) if claim.looks_ahead else places[0]
        probes.append((place, claim, probe(claim)))

    # The sort is stable, so a code cell runs before the probes that share its place.
    cells = sorted([*fresh.items(), *((i, cell) for i, _, cell in probes)], key=lambda p: p[0])
    notebook = new_notebook(cells=[cell for _, cell in cells], metadata=stored.metadata)
    NotebookClient(notebook, timeout=300, allow_errors=True).execute(cwd=TOP)
    ran = {cell.id: cell for cell in notebook.cells}

    for i, cell in fresh.items():
        old, new = stored.cells[i], ran[cell.id]
        if raised(new):
            found.append(f"cell {i} raises {raised(new)}")
        elif shown(new) != shown(old):
            found.append(f"cell {i} gives {shown(new)}, but shows {shown(old)}")
    for _, claim, cell in probes:
        # Only True will do: a list or a generator of falsehoods would be truthy.
        value = raised(ran[cell.id]) or printed(ran[cell.id])
        if value != "True":
            found.append(
                f'"{claim.quote}" does not hold: {" ".join(claim.check.split())} -> {value}'
            )
    return found


@pytest.mark.usefixtures("_inline_figures")
@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_a_vignette_runs_and_its_claims_hold(path):
    found = faults(nbformat.read(path, as_version=4), CLAIMS[path.stem])
    assert not found, "\n".join(found)


def test_every_vignette_has_claims():
    assert [name for name in CLAIMS if CLAIMS[name]] == [path.stem for path in VIGNETTES]


@pytest.mark.usefixtures("_inline_figures")
def test_each_kind_of_fault_is_found():
    text = new_output("stream", name="stdout", text="0.123")
    figure = new_output("display_data", data={"image/png": ""})
    cells = [
        new_code_cell("x = 1; print(0.124)", outputs=[text]),
        new_markdown_cell("It was one.\nIt will\nbe two. It is large."),
        new_code_cell("x = 2", outputs=[text]),
        new_code_cell("x = 3", outputs=[figure]),
        new_code_cell("1 / 0"),
    ]
    claims = [
        above("It was one", "(x := x + 1) == 2"),
        above("It was one", "x == 1"),
        below("It will be two", "x == 2"),
        above("It is large", "x > 100"),
        above("It is large", "[x > 100]"),
        above("It is large", "size > 100"),
        above("It is odd", "x % 2 == 1"),
    ]
    assert faults(new_notebook(cells=cells), claims) == [
        '"It is odd" is in 0 text cells, not one',
        "cell 2 gives 0 figures and no text, but shows 0 figures and some text",
        "cell 3 gives 0 figures and no text, but shows 1 figures and no text",
        "cell 4 raises ZeroDivisionError: division by zero",
        '"It is large" does not hold: x > 100 -> False',
        '"It is large" does not hold: [x > 100] -> [False]',
        "\"It is large\" does not hold: size > 100 -> NameError: name 'size' is not defined",
    ]


def form(line):
    """A line of a table, less whatever depends on the terms that the search chose."""
    return " ".join(re.sub(NUMBER, "#", line).split())


def test_the_readme_shows_the_form_of_what_its_example_prints():
    blocks = dict(
        re.findall(r"```(python|text)\n(.*?)```", (TOP / "README.md").read_text("utf-8"), re.S)
    )
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(blocks["python"], {})
    # Each search uses up the iterator as far as its match, so the order counts too.
    remaining = map(form, output.getvalue().splitlines())
    for line in blocks["text"].splitlines():
        assert line == "..." or form(line) in remaining, f"{line}\nis not in\n{output.getvalue()}"


def python_blocks(path):
    return re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S)


@pytest.mark.parametrize("path", [*filter(python_blocks, PAGES[1:])], ids=lambda path: path.stem)
def test_every_example_in_the_manual_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in python_blocks(path):
        exec(block, names)
    assert "hl" in names


def test_every_public_name_has_a_page():
    listed = (TOP / "vignettes/api/index.rst").read_text("utf-8").split()
    names = [*hl.__all__, *(f"datasets.{name}" for name in hl.datasets.__all__)]
    assert set(names) - set(listed) == {"datasets"}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []
