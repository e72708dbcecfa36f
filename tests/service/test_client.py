import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import pytest

import ambifix
from ambifix_service.api.examples import EXAMPLES
from ambifix_service.api.routes import ROUTES
from ambifix_service.client import Client, ServiceError
from ambifix_service.wire.encode import encode
from tests.support.problems import LECTURE, STRONG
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
        local, remote = (
            route.function(**example),
            getattr(client, route.function.__name__)(**example),
        )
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


@pytest.mark.parametrize(("retries", "works"), [(1, False), (2, True)])
def test_it_tries_again_after_a_503_on_the_same_connection(retries, works):
    seen = []

    class Busy(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            seen.append((self.client_address, self.rfile.read(int(self.headers["Content-Length"]))))
            body = encode(ambifix.fix(**LECTURE))
            self.send_response(503 if len(seen) < 3 else 200)
            self.send_header("Retry-After", "0")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Busy) as mock:
        threading.Thread(target=mock.handle_request, daemon=True).start()
        with Client(f"http://127.0.0.1:{mock.server_port}", retries=retries) as client:
            if works:
                assert client.fix(**LECTURE).ambiguities.tolist() == [2, 2]
            else:
                with pytest.raises(ServiceError, match="503"):
                    client.fix(**LECTURE)
    assert len(seen) == retries + 1
    assert len(set(seen)) == 1
    assert b'"covariance":{"base64"' in seen[0][1]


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
