"""Run every vignette (or those named) and store its output, and draw the README's picture."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import hierlasso as hl

HERE = Path(__file__).parent

for path in sys.argv[1:] or sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress bars are not worth keeping
            cell.outputs = [o for o in cell.outputs if not o.get("text", "").startswith("\r")]
    nbformat.write(notebook, path)

res = hl.HierLasso("log(wage) ~ .", hl.datasets.load("wages")).fit()
res.plot_effects(["experience", "education", ("experience", "parttime")]).savefig(
    HERE / "effects.png", dpi=80
)
