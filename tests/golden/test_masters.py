import json

import numpy as np
import pytest

from tests.golden.masters import CASES, FILE, numbers


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_the_numbers_are_those_recorded(name, kind):
    recorded, found = json.loads(FILE.read_text())[f"{name}: {kind}"], numbers(name, kind)
    assert found.keys() == recorded.keys()
    for key, own in recorded.items():
        np.testing.assert_allclose(found[key], own, rtol=1e-4, atol=1e-9, err_msg=key)
