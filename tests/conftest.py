import functools
import gc
import os
import ssl
import sys

from ambifix.warming import is_cached

# As the command does, and before NumPy loads: BLAS threads only slow such small problems.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests share their host with each other, and would starve a server's long work.
os.environ["AMBIFIX_LANE_NICENESS"] = "0"

import httpx
import numpy as np
import pytest

import ambifix
from ambifix.runtime.cpus import usable_cpus
from tests.support import corpus as shared
from tests.support.server import ForkedServer

# Each new HTTP client would read all the system's certificates again, though no test uses them.
ssl.create_default_context = functools.cache(ssl.create_default_context)
# jsonschema would spend two seconds on this optional grammar of IRIs, which no schema here has.
sys.modules["rfc3987_syntax"] = None


def pytest_configure():
    gc.set_threshold(50_000)  # Imports and the corpus make millions of objects, and few cycles.


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the processors, since many tests wait for a server's timers."""
    return usable_cpus() + 1


def pytest_sessionstart(session):
    """Fill the kernel cache first. Freshly compiled code may round otherwise than cached code."""
    if not hasattr(session.config, "workerinput") and not is_cached():
        ambifix.warm_up()


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    ambifix.warm_up()
    gc.freeze()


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
    with ForkedServer() as running:
        yield running


@pytest.fixture(scope="session")
def http(server):
    with httpx.Client(base_url=server.url, timeout=120) as client:
        yield client


def pytest_collection_modifyitems(items):
    for item in items:
        if "corpus" in item.fixturenames:
            item.add_marker("slow")
