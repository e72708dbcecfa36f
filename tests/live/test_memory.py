"""pyrtklib5 frees none of its arrays, so work that goes on for days must not keep making them."""

import subprocess
import sys

import psutil
import pyrtklib5 as rtklib
import pytest

from ambifix_cli.live.bases import Base
from ambifix_cli.live.framing import Framer
from ambifix_cli.live.orbits import Orbits
from ambifix_cli.live.outputs import gga_of
from examples import demo
from tests.support.corpus import PROJECT
from tests.support.gateway import base_epochs

CALLS = 20_000


def frames():
    base = Base("base", Orbits(), None, 8)
    stream = list(Framer().feed(b"".join(base_epochs())))
    return lambda k: (event := base.decoder.decode(stream[k % len(stream)])) and base.take(event)


def ephemerides():
    orbits, nav = Orbits(), rtklib.nav_t()
    rtklib.readrnx(str(demo.ORBITS), 0, "", rtklib.obs_t(), nav, rtklib.sta_t())
    records = nav.eph
    return lambda k: orbits.add(records[k % nav.n], None, True)


def sentences():
    return lambda k: gga_of(demo.BASE_POSITION, 1.3e9 + k, 12)


def print_growth(work):
    """In bytes for each call."""
    step, process = work(), psutil.Process()
    for k in range(CALLS):
        if k == CALLS // 4:
            before = process.memory_info().rss
        step(k)
    print((process.memory_info().rss - before) / (0.75 * CALLS))


@pytest.mark.parametrize("work", ["frames", "ephemerides", "sentences"])
def test_it_stays_flat(work):
    """A new process has no freed memory in which a leak could hide."""
    code = f"from tests.live.test_memory import *; print_growth({work})"
    assert float(subprocess.check_output([sys.executable, "-c", code], cwd=PROJECT)) < 16
