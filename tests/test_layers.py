"""Imports run one way, and the numerical core knows nothing of data frames."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "hierlasso"
LAYERS = [
    "_errors", "_limits", "_checks", "_files", "_progress", "_variables", "_responses", "_drawing",
    "_lasso", "_basis", "_terms", "_search", "_formula", "_columns", "_refit", "_report", "_saving",
    "_results", "_options", "_fitting", "_ensemble", "_dask", "_model", "datasets", "sklearn",
    "__init__",
]  # fmt: skip
CORE = LAYERS[: LAYERS.index("_formula")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted({p.relative_to(PACKAGE).parts[0].removesuffix(".py") for p in PACKAGE.rglob("*.py")}),
)
def test_a_layer_imports_only_those_below_it(layer):
    found = [
        name
        for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
        for name in imports(path)
    ]
    assert {name[1] for name in found if name[0] == "hierlasso"} <= set(
        LAYERS[: LAYERS.index(layer) + 1]
    )
    if layer in CORE:
        assert not {name[0] for name in found} & {"pandas", "patsy", "statsmodels"}
