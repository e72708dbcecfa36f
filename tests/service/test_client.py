import asyncio
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ambifix
from ambifix_service.api.examples import EXAMPLES
from ambifix_service.api.routes import ROUTES
from ambifix_service.client import AsyncClient, Client, ServiceError
from ambifix_service.wire.encode import encode
from tests.support.problems import LECTURE, STRONG, sky_epoch
from tests.support.server import free_port


@pytest.fixture
def client(server):
    with Client(server.url, batch_size=2) as connected:
        yield connected


@pytest.mark.parametrize(
    "route", [route for route in ROUTES if not route.batch], ids=lambda route: route.path
)
def test_it_returns_what_the_library_does(client, route):
    for example in EXAMPLES[route.path].values():
        patient = {"time_limit_ms": 60_000} if "time_limit_ms" in route.schema["properties"] else {}
        local = route.function(**example | patient)
        remote = getattr(client, route.function.__name__)(**example | patient)
        assert isinstance(local, type(remote))
        assert encode(remote) == encode(local)


def test_arrays_and_records_can_be_sent(client):
    (example,) = EXAMPLES["/float"].values()
    solution = client.float_solution(**{name: np.array(value) for name, value in example.items()})
    answer = client.validate(
        **solution.problem, residuals=solution.residuals, candidates=np.int64(3)
    )
    assert (answer.ambiguities.dtype, answer.ambiguities.tolist()) == (np.int64, [5, -3])
    assert client.par(**LECTURE).combinations.shape == (0, 2)


def test_errors_carry_their_code(client):
    with pytest.raises(ServiceError) as caught:
        client.fix([np.nan, 1.0], np.eye(2))
    assert (caught.value.status, caught.value.code, caught.value.field) == (
        422,
        "not_finite",
        "ambiguities",
    )


def test_batches_are_split_and_keep_their_order(client):
    first, bad, last = client.validate_batch([STRONG, {"ambiguities": 1.0}, LECTURE])
    assert (first.accepted, bad.code, last.accepted) == (True, "invalid_field", False)


@contextmanager
def gateway(*statuses, document=b""):
    """A mock that answers with these statuses in turn. It yields its URL and what it was sent."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            seen.append((self.client_address, self.rfile.read(int(self.headers["Content-Length"]))))
            status = statuses[len(seen) - 1]
            body = encode(ambifix.fix(**LECTURE)) if status == 200 else document
            self.send_response(status)
            self.send_header("Retry-After", "0")
            self.send_header("Content-Type", "application/problem+json; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.handle_request, daemon=True).start()
        yield f"http://127.0.0.1:{mock.server_port}", seen


def fix_plainly(url, **options):
    with Client(url, **options) as client:
        return client.fix(**LECTURE)


def fix_asynchronously(url, **options):
    async def call():
        async with AsyncClient(url, **options) as client:
            return await client.fix(**LECTURE)

    return asyncio.run(call())


both_clients = pytest.mark.parametrize("fix", [fix_plainly, fix_asynchronously])


@both_clients
def test_it_tries_again_on_the_same_connection(fix):
    with gateway(502, 503, 504, 200) as (url, seen):
        assert fix(url, retries=3).ambiguities.tolist() == [2, 2]
    assert (len(seen), len(set(seen))) == (4, 1)
    assert b'"covariance":{"base64"' in seen[0][1]
    with gateway(503, 503, 200) as (url, seen), pytest.raises(ServiceError, match="503"):
        fix(url, retries=1)
    assert len(seen) == 2


@both_clients
@pytest.mark.parametrize("document", [b'{"title": "Forbidden"}', b"[]", b"<html>"])
def test_a_gateways_refusal_is_a_service_error(fix, document):
    with gateway(403, document=document) as (url, _), pytest.raises(ServiceError) as caught:
        fix(url)
    assert (caught.value.status, caught.value.code) == (403, "http_error")
    assert "Forbidden" in str(caught.value)


def test_a_connect_time_out_is_short_and_tried_again(monkeypatch):
    limits = []

    def stall(_, request):
        limits.append(request.extensions["timeout"]["connect"])
        raise httpx.ConnectTimeout("")

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", stall)
    with pytest.raises(httpx.ConnectTimeout):
        fix_plainly(f"http://127.0.0.1:{free_port()}", retries=1)
    assert limits == [2, 2]


@both_clients
def test_loopback_never_goes_to_a_proxy(fix, server, monkeypatch):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert fix(server.url, retries=0).ambiguities.tolist() == [2, 2]


def test_rovers_on_both_clients_follow_the_librarys(client, server, rng):
    epochs = [sky_epoch(rng, 6) | {"time_s": t} for t in range(5)]
    local, remote = ambifix.Rover(), client.rover()
    expected = [encode(local.par(**epoch)) for epoch in epochs]
    assert [encode(remote.par(**epoch)) for epoch in epochs] == expected

    async def follow(rover):
        return [encode(await rover.par(**epoch)) for epoch in epochs]

    async def fleet():
        async with AsyncClient(server.url) as shared:
            batch = await shared.fix_batch([LECTURE, {}])
            return batch, await asyncio.gather(*(follow(shared.rover()) for _ in range(3)))

    (good, bad), runs = asyncio.run(fleet())
    assert (runs, good.ambiguities.tolist(), bad.code) == ([expected] * 3, [2, 2], "invalid_field")


def test_it_aligns_pandas_objects_as_the_library_does(client):
    floats = pd.Series(LECTURE["ambiguities"], ["a", "b"])
    covariance = pd.DataFrame(LECTURE["covariance"], floats.index, floats.index).iloc[::-1, ::-1]
    assert client.fix(floats, covariance).ambiguities.tolist() == [2, 2]
    assert client.fix(floats, sparse.csr_array(LECTURE["covariance"])).ambiguities.tolist() == [
        2,
        2,
    ]


def test_no_service_is_a_transport_error():
    with (
        Client(f"http://127.0.0.1:{free_port()}", retries=1) as client,
        pytest.raises(httpx.ConnectError),
    ):
        client.fix(**LECTURE)


def test_using_it_loads_no_compiler(server):
    code = f"import ambifix_service.client as c; c.Client('{server.url}').fix(1.1, 1)"
    code += "; import sys; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
