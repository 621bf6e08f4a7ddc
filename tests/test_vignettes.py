"""The vignettes and the README's example are run, and must print what they show."""

import contextlib
import io
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TOP = Path(__file__).parents[1]
STALE = "Out of date: see vignettes/README.md for how to rebuild."


def shown(cell):
    """A cell's printed words, and its number of figures."""
    text = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
    return text.split(), sum("image/png" in output.get("data", {}) for output in cell.outputs)


@pytest.mark.parametrize("path", sorted(TOP.glob("vignettes/*.ipynb")), ids=lambda path: path.stem)
def test_a_vignette_shows_what_it_prints_today(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    stored, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(fresh, timeout=300).execute(cwd=TOP)
    for old, new in zip(stored.cells, fresh.cells, strict=True):
        if old.cell_type == "code":
            assert shown(new) == shown(old), STALE


def test_the_readme_shows_what_its_example_prints():
    blocks = dict(
        re.findall(r"```(python|text)\n(.*?)```", (TOP / "README.md").read_text("utf-8"), re.S)
    )
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(blocks["python"], {})
    lines = printed.getvalue().splitlines()
    assert [line for line in blocks["text"].splitlines() if line not in [*lines, "..."]] == []


@pytest.mark.parametrize(
    "path", [TOP / "README.md", *sorted(TOP.glob("vignettes/**/*.md"))], ids=lambda path: path.name
)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []
