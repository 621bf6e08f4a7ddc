"""statsmodels' private names are used in one module, and are still where that expects them."""

import ast
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import hierlasso

PACKAGE = Path(hierlasso.__file__).parent
MODULE = PACKAGE / "_results" / "inherited" / "private.py"
NAMES = {
    "regression._prediction": ["PredictionResults"],
    "wrapper": ["_results"],
    "results": ["_cache", "_data_attr"],
    "results of a GLM": ["_endog", "_freq_weights", "_var_weights", "_iweights", "_n_trials"],
    "model": ["_data_attr"],
    "model's data": ["_cache"],
    "influence": ["_res_looo"],
    "MNLogit": ["_ynames_map"],
}
OURS_TO_SET = {"_has_offset", "_has_exposure"}  # harmless where statsmodels does not read them


def owner(kind):
    y, X = np.arange(6.0) % 4, sm.add_constant(np.arange(6.0))
    fit = sm.GLM(y, X).fit()
    if kind.startswith("regression"):
        return importlib.util.find_spec(name := f"statsmodels.{kind}") and importlib.import_module(
            name
        )
    owners = {"model": fit.model, "model's data": fit.model.data, "MNLogit": sm.MNLogit(y, X)}
    return (owners | {"influence": sm.OLS(y, X).fit().get_influence()}).get(kind, fit)


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k, names in NAMES.items() for n in names])
def test_each_is_still_there(kind, name):
    assert hasattr(owner(kind), name), (
        f"statsmodels {sm.__version__} has moved {name}, of its {kind}. Mend {MODULE.name}."
    )


def test_that_module_uses_no_other_and_no_other_module_uses_these():
    listed = {name for names in NAMES.values() for name in names if name[0] == "_"} | OURS_TO_SET
    code = re.sub(r"^from hierlasso.*", "", MODULE.read_text(), flags=re.M)
    assert set(re.findall(r"\b_[a-z]\w*", code)) - {"_prediction", "_data"} == listed
    for path in set(PACKAGE.rglob("*.py")) - {MODULE}:
        for node in ast.walk(ast.parse(path.read_text())):
            is_package = isinstance(node, ast.Attribute) and ast.unparse(node).startswith(
                "hierlasso"
            )
            assert is_package or getattr(node, "attr", None) not in listed, path
            assert not re.match(r"statsmodels.*\._", getattr(node, "module", None) or ""), path
