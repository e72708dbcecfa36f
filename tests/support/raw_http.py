"""Requests as bytes, for what an HTTP client would never send."""

import json
import socket

from tests.support.problems import LECTURE

BODY = json.dumps(LECTURE).encode()


def post(body=BODY, headers=b"", path=b"/fix", version=b"1.1"):
    head = b"POST %b HTTP/%b\r\n%bContent-Length: %d" % (path, version, headers, len(body))
    return b"%b\r\n\r\n%b" % (head, body)


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=30)
