"""Limits on files, ports, clocks, and systems that are not Linux."""

import contextlib
import os
import resource
import socket
import subprocess
import sys

import httpx
import pytest

from ambifix_service.hosting import sockets
from ambifix_service.hosting.settings import ListenError
from tests.support.problems import LECTURE, STRONG, hopeless
from tests.support.raw_http import connect
from tests.support.server import COMMAND, ForkedServer, Server, eventually, free_port

PROBE = b"GET /healthz HTTP/1.1\r\n\r\n"
# What Windows or macOS lacks, and a monotonic clock that is hours off, as after sleep.
NOT_LINUX = """
import os, select, signal, sys, time
monotonic = time.monotonic
time.monotonic = lambda: monotonic() - 7200
for module, names in (
    (os, "getuid geteuid sched_getaffinity killpg"),
    (time, "clock_gettime clock_gettime_ns CLOCK_MONOTONIC"),
    (select, "PIPE_BUF epoll poll"),
    (signal, "SIGHUP SIGTTIN SIGTTOU"),
):
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(["uvloop", "resource", "fcntl", "pwd", "grp", "termios"]))
"""
MAIN = "\nimport sys\nfrom ambifix_cli.main import main\nsys.exit(main())"


def after(code):
    return sys.executable, "-c", code + MAIN


def hold(stack, server, count):
    """That many connections, each of which has been answered."""
    callers = [stack.enter_context(connect(server)) for _ in range(count)]
    for caller in callers:
        caller.sendall(PROBE)
    assert {caller.recv(1000)[:12] for caller in callers} == {b"HTTP/1.1 200"}


@pytest.mark.skipif(
    0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 11_000, reason="too few files are allowed"
)
def test_ten_thousand_rovers_stay_connected_despite_the_usual_soft_limit():
    sockets.raise_open_file_limit()
    with ForkedServer(open_files=(1024, 11_000)) as server, contextlib.ExitStack() as stack:
        for _ in range(10):
            hold(stack, server, 1000)
        assert httpx.post(f"{server.url}/fix", json=LECTURE).status_code == 200
        assert "limit on open files" not in server.output()


def test_at_the_hard_limit_probes_still_answer_and_the_log_says_why():
    with ForkedServer(open_files=(300, 300)) as server, contextlib.ExitStack() as stack:
        # One at a time, so that those which the server closes never use up its last files.
        for _ in range(400):
            hold(stack, server, 1)
        assert httpx.post(f"{server.url}/fix", json=LECTURE).status_code == 503
        assert httpx.get(f"{server.url}/readyz").status_code == 200
        assert eventually(lambda: "limit on open files" in server.output())
        stack.close()
        eventually(lambda: httpx.post(f"{server.url}/fix", json=LECTURE).status_code == 200)


def test_a_port_is_taken_from_the_moment_that_it_is_bound():
    with sockets.bind("127.0.0.1", 0) as warming_up, pytest.raises(ListenError, match="in use"):
        sockets.bind("127.0.0.1", warming_up.getsockname()[1])


def test_a_restart_binds_beside_its_old_connections():
    with sockets.bind("127.0.0.1", 0) as old:
        sockets.listen(old)
        address = old.getsockname()
        with socket.create_connection(address):
            old.accept()[0].close()  # The side that closes first lingers on the port.
    with sockets.bind(*address) as new:
        sockets.listen(new)
        with pytest.raises(ListenError, match="in use"):
            sockets.bind(*address)


def test_the_address_of_the_image_takes_both_families():
    with sockets.bind("::", 0) as listener:  # It is only bound, and never listens.
        if listener.family == socket.AF_INET6:
            assert listener.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY) == 0
        with pytest.raises(ListenError, match="in use"):
            sockets.bind("127.0.0.1", listener.getsockname()[1])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_start_is_not_a_success(tmp_path, workers):
    (tmp_path / "fastapi_offline.py").write_text("raise ImportError('broken on purpose')")
    command = [COMMAND, "serve", f"--port={free_port()}"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "AMBIFIX_WORKERS": str(workers)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, "broken on purpose" in result.stdout) == (3, True)


def test_it_all_runs_without_the_names_that_only_linux_has():
    with Server(command=after(NOT_LINUX)) as server:
        assert httpx.post(f"{server.url}/validate", json=STRONG).json()["accepted"]
        limited = hopeless() | {"time_limit_ms": 50}
        assert not httpx.post(f"{server.url}/fix", json=limited).json()["complete"]
        command = [*after(NOT_LINUX), "par", "examples/epoch.csv", "--url", server.url]
        assert subprocess.check_output(command, text=True).startswith("Accepted 3 of 3")
        assert eventually(lambda: '"path":"/par"' in server.output())


def test_the_kernels_run_as_python_for_a_debugger():
    code = f"import ambifix; ambifix.warm_up(); print(ambifix.par(**{STRONG}).values.tolist())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"[3, -7]\n"
