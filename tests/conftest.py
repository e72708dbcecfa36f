import os

# As the command does, and before NumPy loads: BLAS threads only slow such small problems.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import httpx
import numpy as np
import pytest

import ambifix
from tests.support import corpus as shared
from tests.support.server import Server


@pytest.fixture(scope="session", autouse=True)
def _compiled():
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
