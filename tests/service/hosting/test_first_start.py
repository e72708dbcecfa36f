"""A start with kernels missing from the cache."""

import os
import pty
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from filelock import FileLock

from ambifix.runtime.jit import warm_marker
from tests.support.problems import STRONG
from tests.support.server import Server, eventually

NOTICE = "ambifix: compiling its kernels."


@pytest.fixture
def partial_cache(tmp_path):
    """The marker's place in a copy of the cache that lacks some small kernels."""

    def without(kernel):
        folder = tmp_path / warm_marker().parent.name
        absent = shutil.ignore_patterns("warm-*", f"{kernel}-*")
        shutil.copytree(warm_marker().parent, folder, ignore=absent)
        return folder / warm_marker().name

    return without


def test_a_request_waits_for_the_kernels_and_stalls_no_probe(partial_cache, tmp_path):
    marker = partial_cache("weighted_moments")
    server = Server(env={"AMBIFIX_CACHE_DIR": str(tmp_path)})
    server.path = "/healthz"
    with ThreadPoolExecutor(1) as pool, FileLock(f"{marker}.lock") as held_up, server:
        waiting = pool.submit(
            httpx.post, f"{server.url}/fix", json=STRONG | {"method": "bie"}, timeout=200
        )
        for _ in range(20):
            assert httpx.get(f"{server.url}/readyz").status_code == 503
        assert not waiting.done()
        held_up.release()
        assert waiting.result().json()["ambiguities"] == pytest.approx([3, -7])
        assert eventually(marker.exists)
        assert NOTICE not in server.output()  # The log is JSON.


def test_the_first_start_says_that_it_compiles_and_stops_when_told(tmp_path):
    server = Server(env={"AMBIFIX_CACHE_DIR": str(tmp_path)})
    server.path = "/healthz"
    with server:
        assert "not ready" in httpx.get(f"{server.url}/readyz").json()["detail"]
        assert eventually(lambda: "Compiling" in server.output())
        compilers = eventually(psutil.Process(server.process.pid).children)
        assert server.stop() == 0
    gone = psutil.STATUS_ZOMBIE
    eventually(lambda: all(not each.is_running() or each.status() == gone for each in compilers))


@pytest.mark.parametrize("on_a_terminal", [False, True])
def test_the_library_says_once_that_it_compiles(partial_cache, tmp_path, on_a_terminal):
    partial_cache("[ih][sa][_s][b_][oz]*")  # is_bounded and has_zero_or_one.
    code = "import ambifix, numpy as np; from ambifix import arrays\n"
    code += "arrays.finite(np.ones(2), ''); ambifix.fix([1.1, 2.2], [[1.0, 0.5], [0.5, 1.0]])"
    environment = os.environ | {"AMBIFIX_CACHE_DIR": str(tmp_path), "TQDM_NCOLS": "80"}
    environment["TQDM_NROWS"] = "24"

    def said():
        reader, writer = pty.openpty() if on_a_terminal else os.pipe()
        subprocess.run([sys.executable, "-c", code], env=environment, stderr=writer, check=True)
        os.write(writer, b".")
        try:
            return os.read(reader, 10_000).decode()
        finally:
            os.close(reader), os.close(writer)

    first = said()
    assert (first.count(NOTICE), "compiling: " in first, said()) == (1, on_a_terminal, ".")
