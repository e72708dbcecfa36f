"""All that leans on private parts of uvicorn. tests/service/hosting says which part broke.

Its HTTP protocol has no limit on slow or endless headers or on slow readers. It drops the body of a
request that asks for an upgrade, and the answer to a caller who has finished sending. It writes an
answer in two parts. `Connection` mends those, and leaves every request to the application.
"""

import asyncio
import math
import socket
import time
from collections import deque
from functools import partial
from typing import Any, cast

import httptools
from uvicorn import Config
from uvicorn.config import STARTUP_FAILURE
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.supervisors.multiprocess import Multiprocess

from ambifix_service.hosting.accepting import Acceptor
from ambifix_service.hosting.settings import HUNG_UP, SURPLUS
from ambifix_service.hosting.sockets import unsent_bytes

_MOST_HEADER_BYTES = 1 << 16
# TCP shows a reader's progress in steps of up to 128 KiB, which take 3.3 s at 40 kB/s.
_READING_STEP_S = 4.0
# A caller who has finished sending looks just like one who has gone. It gets this long for its
# answer, which covers the default time limit. It loses its turn if others are waiting.
_HALF_CLOSED_S = 2.0


def run_workers(config: Config, listener: socket.socket) -> bool:
    """Run the workers until told to stop. Returns False if one failed to start."""

    class Supervisor(Multiprocess):
        def init_processes(self) -> None:
            super().init_processes()
            # With this copy closed, a health check sees at once that its worker has died.
            for process in self.processes:
                process.child_conn.close()

        def terminate_all(self) -> None:
            # While this copy stays open, the system queues connections that nobody will accept.
            listener.close()
            super().terminate_all()

    supervisor = Supervisor(config, [listener])
    supervisor.run()
    return all(process.exitcode != STARTUP_FAILURE for process in supervisor.processes)


class _OneWrite:
    """An answer's transport, which holds the head back until the body follows.

    A replica that is killed has then sent all of a small answer or none, so a proxy can retry.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head, self._has_begun = transport, b"", False
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._has_begun or data.startswith(b"HTTP/1.1 100 "):
            self._transport.write(self._head + data)
            self._head = b""
        else:
            self._head, self._has_begun = data, True

    def flush(self) -> None:
        if self._head:
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()


class Connection(HttpToolsProtocol):
    """Its `config` must also have an `acceptor`, and the `patience` for a caller in seconds."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        acceptor: Acceptor = cast(Any, self.config).acceptor
        # Only a connection knows what it takes to make another.
        acceptor.keep_accepting(partial(Connection, self.config, self.server_state, self.app_state))
        if acceptor.is_surplus(len(self.connections)):
            self.app_state, self.deadline = {SURPLUS: True}, -math.inf  # Its first answer ends it.
        self._patience: float = cast(Any, self.config).policy
        self._header_bytes = self._unsent = 0
        self._is_receiving = False
        self._quiet_since = self._read_at = time.monotonic()
        self._unanswered: deque[Any] = deque()
        self._watch = self.loop.call_later(self._patience, self._inspect)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        while self._unanswered:  # Of several requests that were sent ahead, uvicorn tells the last.
            cycle = self._unanswered.pop()
            cycle.scope["state"][HUNG_UP] = True
            cycle.disconnected = True
            cycle.message_event.set()
        super().connection_lost(exc)

    def eof_received(self) -> bool:  # type: ignore[override]
        """Whether to stay open for the answers that are due."""
        if self._is_receiving or not self._unanswered:
            return False
        for cycle in self._unanswered:
            cycle.scope["state"][HUNG_UP] = True
            # A caller who says how long it will wait closes its side when it gives up.
            if any(name == b"x-timeout-ms" for name, _ in cycle.scope["headers"]):
                return False
        self.cycle.keep_alive = False
        self.loop.call_later(_HALF_CLOSED_S, self.transport.close)
        return True

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._header_bytes += len(data)  # Any body, and the end of a request, start it again.
        rest: bytes | None = data
        while rest is not None:
            try:
                rest = self.parser.feed_data(rest)  # type: ignore[func-returns-value]
            except httptools.HttpParserUpgrade as upgrade:
                rest = self._without_upgrade(cast(bytes, rest)[upgrade.args[0] :])
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
        if self._header_bytes > _MOST_HEADER_BYTES and not self.transport.is_closing():
            self.send_400_response("The request's headers or trailers are too long.")
        return None

    def _without_upgrade(self, after_head: bytes) -> bytes | None:
        """A server may ignore Upgrade (RFC 9110, 7.8). The parser cannot, so it starts again."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self.send_400_response("This is no proxy.")
            return None
        lines = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        return (
            b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(lines)) + after_head
        )

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._is_receiving, self._quiet_since = True, time.monotonic()

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()
            self.cycle.transport = cast(Any, _OneWrite(self.transport))
            self._unanswered.append(self.cycle)

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()
            self._is_receiving, self._header_bytes, self._quiet_since = False, 0, time.monotonic()

    def on_response_complete(self) -> None:
        self._unanswered.popleft().transport.flush()  # An answer to HEAD has no body.
        self._quiet_since = self._read_at = time.monotonic()
        super().on_response_complete()

    def _inspect(self) -> None:
        """Give up on a caller who sends or reads too slowly. The application times the body."""
        moment, unsent = time.monotonic(), unsent_bytes(self.transport)
        if unsent != self._unsent or unsent == 0:
            self._unsent, self._read_at = unsent, moment
        is_awaited = self._is_receiving or self.cycle is None
        longest_silence = self._patience if is_awaited else self.timeout_keep_alive
        if moment - self._read_at >= self._patience + _READING_STEP_S:
            self.transport.abort()
        elif not (self._unanswered or unsent) and moment - self._quiet_since >= longest_silence:
            self.transport.close()
        else:
            wait = self._patience / 4 if is_awaited or unsent else self._patience
            self._watch = self.loop.call_later(wait, self._inspect)
