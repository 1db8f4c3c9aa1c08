import gc
import json
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from eqlpy import datasets

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # by default the collector walks all the libraries and tests again and again


def pytest_collection_finish():
    gc.freeze()


def pytest_collection_modifyitems(items):
    """Make a doubt an error in the tests of dglm, which name each one that they expect."""
    strict = pytest.mark.filterwarnings("error::eqlpy.errors.AssumptionWarning")
    for item in items:
        if item.path.name.startswith(("test_dglm", "test_joint_profiles")):
            item.add_marker(strict, append=False)  # first, so that a test's own filters override it


@pytest.fixture
def yarn():
    return datasets.load("yarn")


@pytest.fixture
def leafblotch():
    return datasets.load("leafblotch")


@pytest.fixture
def claims():
    return datasets.load("simulated_claims")


@pytest.fixture(scope="session")
def recorded():
    """Load a file of numbers recorded from CRAN packages."""
    return lambda name: json.loads((Path(__file__).parents[1] / "r_reference" / f"{name}.json").read_text())


@pytest.fixture
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
