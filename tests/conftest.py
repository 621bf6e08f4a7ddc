"""Settings and data for the whole suite."""

import os

# The suite runs one process a core, so more threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import hierlasso as hl
from tests.helpers import mixed_frame

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def frame():
    return mixed_frame()


@pytest.fixture(scope="session")
def abalone():
    return hl.datasets.load("abalone")


@pytest.fixture(scope="session")
def abalone_fit(abalone):
    return hl.HierLasso("rings ~ .", abalone).fit()
