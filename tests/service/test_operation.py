"""Workers, metrics, logs, keys and shutting down."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import numpy as np
import psutil
import pytest

import ambifix
from ambifix_service.wire.encode import encode
from examples import simulated_rover
from tests.support.problems import LECTURE, STRONG, THESIS_COVARIANCE, hopeless
from tests.support.server import COMMAND, ForkedServer, Server, eventually, metric


def answers(url):
    try:
        return httpx.get(url).status_code
    except httpx.TransportError:
        return None


def test_workers_agree_and_their_metrics_add_up():
    problem = {
        "ambiguities": [0.01, 0.02],
        "covariance": THESIS_COVARIANCE.tolist(),
        "test": "ratio",
    }
    with Server(workers=2) as server, ThreadPoolExecutor(8) as pool:
        eventually(lambda: server.output().count("startup complete") == 2)
        post = partial(httpx.post, f"{server.url}/validate", json=problem, verify=False)
        posts = pool.map(lambda _: post(), range(60))
        responses = list(posts)
        assert len({response.headers["X-Request-ID"].split("-")[0] for response in responses}) == 2
        assert len({response.content for response in responses}) == 1

        for number in range(5):
            httpx.get(f"{server.url}/unknown/{number}")
        text = httpx.get(f"{server.url}/metrics").text
        assert metric(text, "ambifix_requests_total", route="/validate", status=200) == 60
        assert metric(text, "ambifix_decisions_total", accepted="true", reason="passed") == 60
        assert metric(text, "ambifix_dimension_sum") == 120
        assert metric(text, "ambifix_request_seconds_count", route="/validate") == 60
        assert "unknown" not in text

        workers = psutil.Process(server.process.pid).children()
        assert server.stop() == 0
        assert not psutil.wait_procs(workers, timeout=30)[1]


@pytest.mark.parametrize(("kind", "workers"), [(ForkedServer, 1), (Server, 2)])
def test_sigterm_drains(kind, workers):
    with kind(drain_s=2, workers=workers) as server, ThreadPoolExecutor(1) as pool:
        eventually(lambda: server.output().count("startup complete") == workers)
        problem = hopeless() | {"time_limit_ms": 4000}
        long = pool.submit(httpx.post, f"{server.url}/fix", json=problem, timeout=60)
        server.process.terminate()
        eventually(lambda: answers(f"{server.url}/readyz") == 503)
        assert httpx.post(f"{server.url}/fix", json=LECTURE).status_code == 200
        assert long.result().status_code == 200
        assert server.process.wait(60) == 0


def test_two_replicas_that_take_turns_give_the_answers_of_one(server):
    rover, memory = ambifix.Rover(), ""
    with ForkedServer() as other, httpx.Client() as http:
        for turn, epoch in enumerate(map(simulated_rover.request_of, simulated_rover.run(45))):
            body = json.dumps(epoch | {"memory": memory}, default=np.ndarray.tolist)
            answer = http.post(f"{(server, other)[turn % 2].url}/par", content=body)
            assert answer.content == encode(rover.par(**epoch))
            memory = answer.json()["memory"]


def test_logs_are_json_with_an_id_and_no_matrices():
    trace_id = "4bf92f35" * 4
    headers = {"X-Request-ID": "rover-7", "traceparent": f"00-{trace_id}-00f067aa0ba902b7-01"}
    problem = {"ambiguities": [3.01, -6.98], "covariance": [[0.00412345678, 0.0], [0.0, 0.004]]}
    with ForkedServer() as server, httpx.Client(base_url=server.url, timeout=120) as http:
        response = http.post("/validate", json=problem, headers=headers)
        forged = http.get('/%0A{"level":"error"}', headers={"X-Request-ID": 'a", "b'})
        server.stop()
        log = server.output()
    entries = {entry.get("request_id"): entry for entry in map(json.loads, log.splitlines())}
    expected = {"path": "/validate", "status": 200, "dimension": 2, "accepted": True}
    assert response.headers["X-Request-ID"] == "rover-7"
    assert entries["rover-7"].items() >= expected.items()
    assert entries["rover-7"]["trace_id"] == trace_id
    assert entries[forged.headers["X-Request-ID"]]["path"] == '/\n{"level":"error"}'
    assert 'a", "b' not in entries
    assert "0.00412345678" not in log


def test_the_share_fixed_and_ignored_memory_are_counted(http):
    def counts():
        text = http.get("/metrics").text
        shares = [metric(text, "ambifix_epochs_total", fixed=each) for each in ("all", "none")]
        return [*shares, metric(text, "ambifix_memory_ignored_total")]

    before = counts()
    damaged = STRONG | {"labels": ["a", "b"], "memory": "damaged"}
    http.post("/par/batch", json={"problems": [damaged, STRONG, LECTURE]})
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [2, 1, 1]


def test_keys():
    with ForkedServer(env={"AMBIFIX_API_KEYS": "first-key, second-key"}) as server:

        def post(authorization):
            return httpx.post(
                f"{server.url}/fix", json=LECTURE, headers={"Authorization": authorization}
            )

        assert [post(key).status_code for key in ("Bearer first-key", "bearer second-key")] == [
            200,
            200,
        ]
        for wrong in ("", "Bearer", "Bearer first", "Basic first-key", "Bearer é".encode()):
            assert (post(wrong).status_code, post(wrong).headers["WWW-Authenticate"]) == (
                401,
                'Bearer realm="ambifix"',
            )
        assert answers(f"{server.url}/healthz") == 200
        server.stop()
        assert "first-key" not in server.output()


def test_it_listens_on_loopback_only(server):
    listening = [
        c for c in psutil.Process(server.process.pid).net_connections() if c.status == "LISTEN"
    ]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_a_port_in_use_is_explained(server):
    command = [COMMAND, "serve", "--port", str(server.port)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 3
    assert f"Cannot listen on 127.0.0.1:{server.port}" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux gives each thread a priority.")
def test_long_work_runs_at_the_niceness_that_is_set():
    with ForkedServer(lane_niceness=3) as server:
        request = {"covariance": STRONG["covariance"], "samples": 1}
        assert httpx.post(f"{server.url}/success-rate", json=request, timeout=120).is_success
        process = psutil.Process(server.process.pid)
        found = {os.getpriority(os.PRIO_PROCESS, thread.id) for thread in process.threads()}
        assert min(process.nice() + 3, 19) in found
