import os

# As the command does, and before NumPy loads: BLAS threads only slow such small problems.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import httpx
import numpy as np
import pytest

import ambifix
from ambifix.operations.warm_up import STEPS
from tests.support import corpus as shared
from tests.support.server import Server


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    # Two workers start from opposite ends, and each finds the other's kernels in the cache.
    for step in STEPS[:: -1 if os.environ.get("PYTEST_XDIST_WORKER") == "gw1" else 1]:
        step()
    ambifix.warm_up()


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def corpus():
    if not shared.AVAILABLE:
        pytest.skip(shared.ABSENT)
    return shared


@pytest.fixture(scope="session")
def server():
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def http(server):
    with httpx.Client(base_url=server.url, timeout=120) as client:
        yield client
