"""Stand-ins for a service that is odd or overloaded, on loopback."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx


@contextlib.contextmanager
def mock_service(answer):
    """`answer` takes a request, and gives a status and a body, or None to stay silent."""
    requests = []
    has_ended = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            request = SimpleNamespace(path=self.path, headers=self.headers, body=body)
            requests.append(request)
            if (reply := answer(request)) is None:
                has_ended.wait()
                return
            status, content = reply
            self.send_response(status)
            self.send_header("Content-Type", "application/problem+json")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Retry-After", "1")
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{mock.server_port}", requests=requests)
        finally:
            has_ended.set()
            mock.shutdown()


@contextlib.contextmanager
def altered_service(server, alter):
    """The real service, with each answer passed through `alter` as a dictionary."""
    with httpx.Client(base_url=server.url, timeout=60) as http:

        def answer(request):
            document = http.post(request.path, content=request.body).json()
            status = alter(request, document) or 200
            return status, json.dumps(document).replace("Infinity", "1e999").encode()

        with mock_service(answer) as mock:
            yield mock


def service_behind_a_deployment(server):
    """Its proxy answers the first request with 404."""
    statuses = iter([404])
    return altered_service(server, lambda *_: next(statuses, 200))
