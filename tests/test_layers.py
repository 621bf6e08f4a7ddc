"""One folder is one stage, imports run one way, and the core knows nothing of data frames."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from hierlasso._families.distributions import FAMILIES

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "hierlasso"
STAGES = [
    "_support", "_families", "_lasso", "_fit", "_terms", "_formula", "_data", "_search",
    "_refit", "_dask", "_inference", "_report", "_saving", "_results", "_model",
]  # fmt: skip
LOOSE_FILES = ["datasets", "sklearn", "_public", "__init__"]
LAYERS = STAGES + LOOSE_FILES
CORE = ["_support", "_families", "_lasso", "_fit", "_terms", "_search"]


def files_of(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def nodes_of(layer):
    return [node for path in files_of(layer) for node in ast.walk(ast.parse(path.read_bytes()))]


def imports(layer):
    for node in nodes_of(layer):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_package_holds_only_its_stages_and_the_tests_mirror_them():
    assert {path for layer in LAYERS for path in files_of(layer)} == set(PACKAGE.rglob("*.py"))
    assert [stage for stage in STAGES if not any(TESTS.glob(f"{stage[1:]}/test_*.py"))] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    ours = {name[1] for name in imports(layer) if name[0] == "hierlasso"}
    assert ours <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_module_imports_itself_by_way_of_others():
    graph = {}
    for path in PACKAGE.glob("_*/**/*.py"):
        nodes = [n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)]
        own = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        graph[own] = {
            name for n in nodes for a in n.names for name in (n.module, f"{n.module}.{a.name}")
        }
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)  # a cycle raises an error


@pytest.mark.parametrize("layer", CORE)
def test_the_core_knows_nothing_of_data_frames(layer):
    assert {name[1] for name in imports(layer) if name[0] == "hierlasso"} <= set(CORE)
    assert not {name[0] for name in imports(layer)} & {"pandas", "patsy", "statsmodels"}


METHODS = {"is_valid", "is_constant"}
# What a stage may know of a family: how its likelihood is computed, and what its responses are
# like.
PROPERTIES = {
    "is_glm", "is_least_squares", "is_canonical", "has_dispersion", "has_intercept", "has_trials",
    "has_effects", "is_categorical", "is_count", "is_skewed_amount",
}  # fmt: skip


def asked_of_a_family(nodes):
    """The names that are read from anything called `family`."""
    reads = [node for node in nodes if isinstance(node, ast.Attribute)]
    return {node.attr for node in reads if ast.unparse(node.value).endswith("family")}


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer != "_families"])
def test_no_stage_asks_which_family_it_has(layer):
    nodes = nodes_of(layer)
    tests = [part for node in nodes if isinstance(node, ast.Compare) for part in ast.walk(node)]
    assert not {getattr(part, "value", None) for part in tests} & set(FAMILIES)
    assert not asked_of_a_family(tests) & {"name", "model"}
    classes = {type(family).__name__ for family in FAMILIES.values()}
    assert not {name[-1] for name in imports(layer)} & classes
    asked = asked_of_a_family(nodes)
    assert {name for name in asked if name.startswith(("is_", "has_"))} <= PROPERTIES | METHODS
    assert "outcome" not in asked or layer in ("_data", "_saving")  # which read a response
