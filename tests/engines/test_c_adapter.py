"""rtklib_adapter.c inside Debian's RTKLIB 2.4.3, on real observations."""

import os
import subprocess
from pathlib import Path

import httpx
import numpy as np
import pytest

from tests.support import c_client
from tests.support.c_client import ANSWERED, REFUSED, SOURCES, UNAVAILABLE
from tests.support.debian_rtklib import FLAGS, SOURCE, needs_library, needs_source
from tests.support.mock_service import service_behind_a_deployment
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH
from tests.support.server import free_port, metric

pytestmark = [c_client.needs_compiler, needs_source, needs_library]
FIX, FLOAT = 1, 2
SETTINGS = ["pos1-posmode=kinematic", "pos1-frequency=2", "pos1-navsys=25", "pos2-armode=off"]


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("engine")
    c_client.build(folder)
    command = ["cc", "-std=gnu99", "-Wall", "-Wextra", "-Werror", *FLAGS, f"-I{SOURCE}/src"]
    command += [f"-I{SOURCES}", Path(__file__).with_name("engine.c"), SOURCES / "rtklib_adapter.c"]
    command += [folder / "libambifix.a", "-lRTKLib", "-lcurl", "-lm", "-o", folder / "engine"]
    subprocess.run(command, check=True)

    def run(url, *settings):
        files = [ROVER, BASE, ORBITS, *map(str, BASE_POSITION)]
        environment = os.environ | {"AMBIFIX_URL": url}
        lines = subprocess.check_output(
            [folder / "engine", *files, *SETTINGS, *settings], env=environment, text=True
        ).splitlines()
        return np.array([line.split()[:8] for line in lines], float), lines[-1]

    return run


def requests_to(server, route):
    text = httpx.get(f"{server.url}/metrics").text
    return metric(text, "ambifix_requests_total", route=route, status=200)


def assert_fixed_and_right(rows):
    fixed = rows[rows[:, 1] == FIX]
    assert (rows[:, 0] == ANSWERED).all()
    assert len(fixed) >= 55
    assert (np.linalg.norm(fixed[:, 2:5] - TRUTH, axis=1) < fixed[:, 5] + 0.01).all()
    assert (fixed[:, 5] <= 0.3).all()
    assert (fixed[:, 6] >= 0.99).all()


@pytest.mark.parametrize(
    ("setting", "route"),
    [
        ("pos1-dynamics=off", "/track"),
        ("pos1-dynamics=on", "/track"),
        ("pos1-posmode=static", "/track"),
        ("pos1-tropopt=est-ztd", "/par"),
    ],
)
def test_it_fixes_and_gives_the_level(engine, server, setting, route):
    before = requests_to(server, route)
    rows, last_line = engine(server.url, setting)
    assert_fixed_and_right(rows)
    assert "fixed" in last_line
    assert requests_to(server, route) == before + 60


def test_a_404_costs_one_epoch_and_the_route_stays(engine, server):
    with service_behind_a_deployment(server) as proxy:
        rows, _ = engine(proxy.url)
    assert (rows[0, 0], rows[0, 1]) == (UNAVAILABLE, FLOAT)
    assert (rows[1:, 0] == 0).all()
    assert [request.path for request in proxy.requests] == ["/track"] * 60


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("pos1-ionoopt=dual-freq", "no integers"),
        ("pos1-posmode=dgps", "base station"),
        ("pos2-armode=fix-and-hold", "prove nothing"),
    ],
)
def test_options_that_cannot_work_are_refused_by_name(engine, server, setting, words):
    rows, last_line = engine(server.url, setting)
    assert (rows[:, 0] == REFUSED).all()
    assert words in last_line


def test_without_a_service_the_engine_keeps_its_floats(engine):
    rows, _ = engine(f"http://127.0.0.1:{free_port()}")
    assert (rows[:, 0] == UNAVAILABLE).all()
    assert (rows[:, 1] == FLOAT).all()
