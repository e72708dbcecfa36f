"""If one of these fails after an upgrade of uvicorn, mend hosting/uvicorn_internals.py."""

import contextlib
import inspect
import json
import shutil
import subprocess
import time

import httpx
import pytest
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ambifix_service.hosting.uvicorn_internals import Connection
from tests.support.problems import LECTURE, hopeless
from tests.support.raw_http import BODY, connect, post
from tests.support.server import ForkedServer, eventually, metric

UPGRADE = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


@pytest.fixture(scope="module")
def impatient():
    with ForkedServer(keep_alive_s=1, root_path="/gnss", max_lag_ms=30) as running:
        yield running


def test_what_is_overridden_or_used_is_still_there():
    overridden = {name for name in vars(Connection) if not name.startswith("_")}
    for name in overridden | {"_unset_keepalive_if_required", "send_400_response"}:
        assert hasattr(HttpToolsProtocol, name), f"uvicorn's protocol has lost {name}."
    source = inspect.getsource(HttpToolsProtocol)
    for name in ("deadline", "cycle", "parser", "headers", "url", "app_state", "cycle.keep_alive"):
        assert f"self.{name} " in source, f"It has lost {name}."
    assert "self.cycle.disconnected = True" in source


@pytest.mark.parametrize("cut", [0, 20, -len(BODY), -5])
def test_an_upgrade_is_ignored_and_the_body_is_kept(server, cut):
    request = post(headers=UPGRADE)
    with connect(server) as connection:
        for _ in range(2):
            connection.sendall(request[:cut])
            connection.sendall(request[cut:])
            assert b'{"ambiguities":[2,2]' in connection.recv(10_000)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_curl_with_http2(server):
    command = ["curl", "-s", "--noproxy", "*", "--http2", "-d", BODY, f"{server.url}/fix"]
    assert json.loads(subprocess.check_output(command))["ambiguities"] == [2, 2]


def test_a_connection_that_was_refused_before_its_body_times_out(impatient):
    request = post(headers=b"Content-Encoding: br\r\n")
    with connect(impatient) as connection:
        connection.sendall(request[: -len(BODY)])
        answer = b""
        while not answer.endswith(b"}"):
            answer += connection.recv(10_000)
        connection.sendall(BODY)
        assert (answer[:12], connection.recv(100)) == (b"HTTP/1.1 415", b"")


def test_a_prefix_and_a_trailing_slash_need_no_redirect(impatient):
    with httpx.Client(base_url=impatient.url) as http:
        for path in ("/fix", "/gnss/fix", "/fix/", "/gnss/fix/"):
            assert http.post(path, json=LECTURE).status_code == 200
        assert http.get("/").headers["Location"] == "/gnss/docs"
        assert "'/gnss/openapi.json'" in http.get("/docs").text
        assert http.get("/gnss/openapi.json").json()["servers"] == [{"url": "/gnss"}]
        paths = ("/metrics", "/%6Detrics", "/readyz/")
        assert [http.get(path).status_code for path in paths] == [200, 404, 200]


def test_a_flood_is_refused_and_counted(impatient):
    request = post(json.dumps(hopeless(n=70) | {"time_limit_ms": 2}).encode())
    statuses = []

    def flood():
        with contextlib.ExitStack() as stack:
            callers = [stack.enter_context(connect(impatient)) for _ in range(200)]
            for caller in callers:
                caller.sendall(request)
                time.sleep(0.0002)
            statuses.extend(caller.recv(12) for caller in callers)
        return "Overloaded" in impatient.output()

    eventually(flood)
    assert set(statuses) - {b"HTTP/1.1 200"} == {b"HTTP/1.1 503"}
    text = httpx.get(f"{impatient.url}/metrics").text
    assert metric(text, "ambifix_requests_total", status=503) == statuses.count(b"HTTP/1.1 503")
    assert eventually(lambda: httpx.post(f"{impatient.url}/fix", json=LECTURE).is_success)
