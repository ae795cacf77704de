import contextlib
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")
# Parallel workers would fight over the cores.
for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS":
    os.environ.setdefault(name, "1")
common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=120, derandomize=True, **common)
settings.register_profile("long", max_examples=5000, **common)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--crossed", default="0:180", help="the seeds of tests/crossed, as first:stop")


@pytest.fixture(params=["exact start", "sweeps"])
def both_paths(request):
    """Small operators get an exact start, which would leave the sweeps untested."""
    from helpers import as_if_large

    with as_if_large() if request.param == "sweeps" else contextlib.nullcontext():
        yield


@pytest.fixture
def sweeps_only():
    from helpers import as_if_large

    with as_if_large():
        yield
