"""One bad or hopeless request must not hurt the others."""

import contextlib
import gzip
import json
import socket

import httpx
import numpy as np
import psutil
import pytest

from tests.support.problems import LECTURE, hopeless
from tests.support.raw_http import connect
from tests.support.server import ForkedServer, eventually, metric

ENDLESS = json.dumps(hopeless() | {"time_limit_ms": 60_000}).encode()


@pytest.fixture(scope="module")
def strict():
    limits = {"max_ambiguities": 3, "max_candidates": 5, "max_samples": 10, "max_batch": 2}
    limits |= {"max_body_bytes": 100_000, "max_buffered_bytes": 150_000, "max_values": 2000}
    with ForkedServer(**limits, max_time_limit_ms=2000, read_timeout_s=1) as running:
        yield running


def start_request(server, body, length=None):
    connection = connect(server)
    connection.sendall(
        b"POST /fix HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (length or len(body), body)
    )
    return connection


@pytest.mark.parametrize(
    ("path", "request_", "setting"),
    [
        ("/fix", {"json": {"ambiguities": [0] * 4, "covariance": 1}}, "max_ambiguities"),
        ("/success-rate", {"json": {"covariance": np.eye(4).tolist()}}, "max_ambiguities"),
        ("/plan", {"json": {"signals": ["L1"], "satellites": 9}}, "max_ambiguities"),
        ("/fix", {"json": LECTURE | {"candidates": 6}}, "max_candidates"),
        ("/success-rate", {"json": LECTURE | {"samples": 11}}, "max_samples"),
        ("/par", {"json": LECTURE | {"time_limit_ms": 2001}}, "max_time_limit_ms"),
        ("/fix/batch", {"json": {"problems": [], "time_limit_ms": 2001}}, "max_time_limit_ms"),
        ("/fix/batch", {"json": {"problems": [LECTURE] * 3}}, "max_batch"),
        ("/fix", {"content": b" " * 100_001}, "max_body_bytes"),
        ("/fix", {"content": iter([b" " * 10_000] * 11)}, "max_body_bytes"),
        (
            "/fix",
            {"content": gzip.compress(b" " * 10**7), "headers": {"Content-Encoding": "gzip"}},
            "max_body_bytes",
        ),
        ("/fix", {"json": [0] * 2002}, "max_values"),
        ("/fix", {"json": [[]] * 300}, "max_values"),
    ],
)
def test_each_limit_is_named(strict, path, request_, setting):
    response = httpx.post(strict.url + path, **request_)
    assert (response.status_code, response.json()["code"]) == (413, "too_large")
    assert setting in response.json()["detail"]


def test_a_declared_length_is_refused_before_any_of_the_body(strict):
    with start_request(strict, b"", length=10**12) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_slow_body_times_out(strict):
    with start_request(strict, b"{", length=100) as connection:
        assert connection.recv(12) == b"HTTP/1.1 408"


@pytest.mark.parametrize("sent", [b"", b"POST /fix HTTP/1.1\r\nHost"])
def test_slow_headers_lose_their_connection(strict, sent):
    with connect(strict) as connection:
        connection.sendall(sent)
        assert connection.recv(100) == b""


def test_endless_headers_lose_their_connection(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=5) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nLong: ")
        with pytest.raises(ConnectionError):
            [connection.sendall(b"x" * 100_000) for _ in range(500)]


def test_buffered_bytes_are_bounded_and_given_back(strict):
    def status():
        return httpx.post(
            f"{strict.url}/fix", content=json.dumps(LECTURE).ljust(90_000)
        ).status_code

    def held_up():
        with start_request(strict, b" " * 90_000, length=90_001):
            return status() == 503

    eventually(held_up)
    eventually(lambda: status() == 200)


def test_long_work_is_bounded_and_stops_when_its_callers_go():
    with (
        ForkedServer(max_queue=1, max_queue_ms=60_000) as server,
        httpx.Client(base_url=server.url, timeout=30) as http,
    ):
        with contextlib.ExitStack() as callers:
            for started in range(1, 3):  # One thread, and one place in the queue.
                callers.enter_context(start_request(server, ENDLESS))
                http.post("/fix", json=hopeless() | {"time_limit_ms": 100})
                assert metric(http.get("/metrics").text, "ambifix_cut_off_total") == started
            refused = http.post("/fix", content=ENDLESS)
            assert (refused.status_code, refused.json()["code"]) == (503, "overloaded")
            assert (refused.headers["Retry-After"], refused.headers["Connection"]) == ("1", "close")
            assert [http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
            assert http.post("/fix", json=LECTURE).json()["complete"]

        process = psutil.Process(server.process.pid)
        eventually(lambda: process.cpu_percent(0.2) < 20)
        eventually(
            lambda: metric(http.get("/metrics").text, "ambifix_requests_total", status=499) == 2
        )


def test_a_request_that_waited_behind_too_many_others_is_shed():
    body = json.dumps(hopeless(n=60) | {"time_limit_ms": 10}).encode()
    with ForkedServer(max_lag_ms=15) as server, contextlib.ExitStack() as stack:
        callers = [stack.enter_context(start_request(server, body)) for _ in range(60)]
        assert {caller.recv(12) for caller in callers} == {b"HTTP/1.1 200", b"HTTP/1.1 503"}


def test_a_time_limit_below_the_default_replaces_it():
    with ForkedServer(max_time_limit_ms=50) as server:
        assert httpx.post(f"{server.url}/validate", json=LECTURE).status_code == 200
        assert not httpx.post(f"{server.url}/fix", json=hopeless()).json()["complete"]
