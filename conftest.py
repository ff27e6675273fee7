"""Set-up shared by the tests and the docstring examples."""

import gc

import matplotlib
import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # at Python's own 700, collecting takes a twentieth of the suite's time
matplotlib.use("Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
