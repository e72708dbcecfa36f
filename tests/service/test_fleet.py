"""What a fleet relies on: deadlines, quotas, and rovers that can be watched and traced."""

import json
import logging
import math
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from fastapi.testclient import TestClient

import ambifix
from ambifix import smoothing
from ambifix_service.api.auth import Account, cost_of
from ambifix_service.app import create_app
from ambifix_service.client import Client, ServiceError
from ambifix_service.hosting.server import warn_if_open
from ambifix_service.hosting.settings import SettingError, Settings, fingerprint_of
from ambifix_service.wire.encode import encode
from ambifix_service.wire.transport import Transport
from examples.simulated_residuals import run
from tests.support.problems import STRONG, hopeless
from tests.support.raw_http import connect
from tests.support.server import ForkedServer, eventually, metric
from tests.support.tracking import follow


def count(server, name, **labels):
    return metric(httpx.get(f"{server.url}/metrics").text, name, **labels)


def test_any_replica_gives_a_rover_the_librarys_answer(server):
    epochs = list(run(8))
    memory = ""
    with ForkedServer() as other, Client(server.url) as one, Client(other.url) as two:
        for epoch, expected, client in zip(epochs, follow(epochs), [one, two] * 4, strict=True):
            answer = client.track(**epoch.request, memory=memory)
            assert encode(answer) == encode(expected)
            memory = answer.memory


def test_a_batch_follows_several_rovers_and_a_bad_epoch_fails_alone(server):
    (epoch,) = run(1)
    empty = {name: [] for name, value in epoch.request.items() if name.endswith("s")}
    problems = [epoch.request, {"id": "lost"}, epoch.request | empty | {"time_s": 0}]
    with Client(server.url) as client:
        good, bad, blind = client.track_batch(problems)
    assert good.memory == ambifix.track(**epoch.request).memory
    assert bad.code == "invalid_field"
    assert blind.memory
    assert blind.estimate.status == "float"


@pytest.mark.parametrize("path", ["/validate", "/validate/batch", "/success-rate"])
def test_a_request_past_its_timeout_is_not_solved(http, path):
    before = metric(http.get("/metrics").text, "ambifix_dimension_count")
    body = {"problems": [STRONG]} if "batch" in path else STRONG
    response = http.post(path, json=body, headers={"X-Timeout-Ms": "0"})
    assert response.status_code == 503
    assert "X-Timeout-Ms" in response.json()["detail"]
    assert metric(http.get("/metrics").text, "ambifix_dimension_count") == before


@pytest.mark.parametrize("value", ["soon", "-1", "nan"])
def test_a_timeout_that_is_no_number_is_refused(http, value):
    response = http.post("/validate", json=STRONG, headers={"X-Timeout-Ms": value})
    assert response.status_code == 422
    assert response.json()["field"] == "X-Timeout-Ms"


def test_requests_whose_callers_left_during_a_stall_are_not_solved():
    body = json.dumps(STRONG).encode()
    request = b"POST /validate HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
    with ForkedServer(max_lag_ms=60_000) as server:
        callers = [connect(server) for _ in range(100)]
        for caller in callers:  # So that the worker has accepted each of them.
            caller.sendall(b"HEAD /healthz HTTP/1.1\r\n\r\n")
            caller.recv(1000)
        with server.signalled(signal.SIGSTOP, signal.SIGCONT):
            for caller in callers:
                caller.sendall(request)
                caller.close()
        eventually(lambda: count(server, "ambifix_requests_total", route="/validate") == 100)
        assert count(server, "ambifix_decisions_total") < 50


def test_the_look_up_of_a_name_cannot_outlast_an_engines_deadline(monkeypatch):
    is_released = threading.Event()
    monkeypatch.setattr(Transport, "post", lambda *_: is_released.wait())
    with Client() as client, pytest.raises(httpx.ReadTimeout):
        client.paced(10).fix(**STRONG)
    is_released.set()


def test_an_account_refills_and_long_work_counts_for_more():
    now = [0.0]
    account = Account("key", 10, lambda: now[0])
    for _ in range(20):
        account.admit()
    with pytest.raises(ServiceError, match="10 problems a second"):
        account.admit()
    now[0] += 1
    account.admit()
    account.charge(cost_of(problems=1, seconds=1.195) - 1)
    with pytest.raises(ServiceError) as refusal:
        account.admit()
    assert refusal.value.retry_after_s == 11
    now[0] += 10
    with pytest.raises(ServiceError):
        account.admit()
    now[0] += 1
    account.admit()


def test_work_is_charged_though_its_caller_has_gone():
    body = json.dumps(hopeless() | {"time_limit_ms": 60_000}).encode()
    head = b"POST /fix HTTP/1.1\r\nAuthorization: Bearer k\r\nX-Timeout-Ms: 60000\r\n"
    key = {"Authorization": "Bearer k"}
    with ForkedServer(env={"AMBIFIX_API_KEYS": "k"}, quotas="0.001") as server:
        worker = psutil.Process(server.process.pid)
        before = worker.cpu_times().user
        with connect(server) as caller:
            caller.sendall(head + b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
            eventually(lambda: worker.cpu_times().user > before + 1)

        def problems_owed():
            refusal = httpx.post(f"{server.url}/validate", json=STRONG, headers=key)
            return 0.001 * int(refusal.headers["Retry-After"])

        # A second of work counts as 100 problems, of which the short slices make under 10.
        assert eventually(lambda: problems_owed() > 50)


def test_a_long_recording_holds_up_no_rover(monkeypatch):
    has_begun, is_released = threading.Event(), threading.Event()
    follow = smoothing.follow

    def stalling(*arguments):
        has_begun.set()
        is_released.wait()
        return follow(*arguments)

    monkeypatch.setattr(smoothing, "follow", stalling)
    sky = {f"G{k:02}": (37 * k % 360, 15 + k) for k in range(50)}
    bands = {f"f{k}": 0.19 + 0.02 * k for k in range(4)}
    recording = {"epochs": [each.request for each in run(2)]}
    with TestClient(create_app(Settings())) as http, ThreadPoolExecutor() as pool:
        padded = json.dumps(recording) + " " * 2_000_000
        smoothed = pool.submit(http.post, "/smooth", content=padded)
        try:
            assert has_begun.wait(60)
            memory = ""
            for epoch in run(3, sky=sky, bands=bands):
                request = epoch.request | {"memory": memory}
                answer = http.post("/track", content=json.dumps(request) + " " * 1_100_000)
                assert answer.status_code == 200
                memory = answer.json()["memory"]
        finally:
            is_released.set()
        assert smoothed.result().status_code == 200


def test_a_key_past_its_quota_gets_429_and_is_never_named():
    keys = {"AMBIFIX_API_KEYS": "greedy-secret,modest-secret"}
    greedy = fingerprint_of("greedy-secret")
    with ForkedServer(env=keys, quotas=f"{greedy}=0.001") as server:

        def post(key):
            headers = {"Authorization": f"Bearer {key}-secret"}
            return httpx.post(f"{server.url}/validate", json=STRONG, headers=headers)

        first, second, other = post("greedy"), post("greedy"), post("modest")
        assert [each.status_code for each in (first, second, other)] == [200, 429, 200]
        assert int(second.headers["Retry-After"]) > 900
        assert count(server, "ambifix_key_requests_total", key=greedy, status=429) == 1
        eventually(lambda: f'"key":"{greedy}"' in server.output())
        assert "secret" not in server.output() + httpx.get(f"{server.url}/metrics").text


@pytest.mark.parametrize("quotas", ["a-secret=5", "*=0", "*=many"])
def test_a_quota_that_would_do_nothing_is_refused(quotas):
    with pytest.raises(SettingError, match="AMBIFIX_QUOTAS") as caught:
        Settings(api_keys="a-secret", quotas=quotas)
    assert "a-secret" not in str(caught.value)
    assert Settings(api_keys="a-secret").quota_of(fingerprint_of("a-secret")) == math.inf


def test_a_rover_can_be_watched_and_traced():
    with ForkedServer() as server, Client(server.url) as client:
        rover = client.rover(id="tractor-7")
        answers = [rover.track(**epoch.request) for epoch in run(10)]
        fixed = sum(answer.estimate.status == "fixed" for answer in answers)
        bounded = sum(answer.estimate.protection_level is not None for answer in answers)
        assert count(server, "ambifix_positions_total", status="fixed") == fixed
        assert count(server, "ambifix_positions_total", status="float") == 10 - fixed
        assert count(server, "ambifix_protection_level_metres_count") == bounded
        assert count(server, "ambifix_queue_seconds_count", route="/track") == 10
        eventually(lambda: server.output().count('"id":"tractor-7"') == 10)


@pytest.mark.parametrize(
    ("address", "keys", "warns"),
    [("0.0.0.0", "", True), ("::", "", True), ("::", "k", False), ("127.0.0.1", "", False)],
)
def test_a_start_without_keys_beyond_loopback_warns(address, keys, warns, monkeypatch):
    levels = []
    monkeypatch.setattr("ambifix_service.telemetry.logs.log", lambda level, _: levels.append(level))
    warn_if_open(address, Settings(api_keys=keys))
    assert levels == [logging.WARNING] * warns
