"""All that leans on private parts of uvicorn. tests/service/hosting says which part broke.

Its HTTP protocol has no limit on slow or endless headers or on slow readers. It drops the body of a
request that asks for an upgrade, and it cannot refuse a request without running the application.
"""

import asyncio
import math
import socket
from functools import partial
from typing import Any, cast

import httptools
from uvicorn import Config
from uvicorn.config import STARTUP_FAILURE
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle
from uvicorn.supervisors.multiprocess import Multiprocess

from ambifix.runtime.budget import now
from ambifix_service.hosting.door import Door
from ambifix_service.wire.reply import Reply

_MOST_HEADER_BYTES = 1 << 16


def run_workers(config: Config, listener: socket.socket) -> bool:
    """Until told to stop. False if a worker failed to start."""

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


async def _send_whole(cycle: RequestResponseCycle, reply: Reply) -> None:
    """In place of ASGI's `send`, which checks each header and writes the head and the body apart.

    One write saves a system call. And a replica that is killed has then sent all of a small answer
    or none of it, so that a proxy can ask another.
    """
    if cycle.flow.write_paused and not cycle.disconnected:
        await cycle.flow.drain()
    if cycle.disconnected:
        return
    cycle.response_started = cycle.response_complete = True
    cycle.waiting_for_100_continue = False
    reply.closing |= not cycle.keep_alive
    servers_own = b""
    for header in cycle.default_headers:
        servers_own += b"%b: %b\r\n" % header
    cycle.transport.write(reply.as_bytes(servers_own))
    cycle.message_event.set()
    if reply.closing:
        cycle.transport.close()
    cycle.on_response()


class Connection(HttpToolsProtocol):
    """It adds four entries to a request's `state`.

    `arrived` is the time, and `draining` whether the server is shutting down. `received` is set
    once the whole body is there. `send_whole` sends a `Reply`.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._door: Door = self.app_state["door"]
        self._incomplete_since, self._unsent, self._passing_over = now(), 0, False
        self._header_bytes: int | None = 0
        self._watch = self.loop.call_later(self._door.patience, self._inspect)
        self._surplus = self._door.is_surplus(len(self.connections))
        if self._surplus:
            self.deadline = -math.inf  # Its first answer closes it.
        # Only a connection knows what it takes to make another.
        another = partial(Connection, self.config, self.server_state, self.app_state)
        self._door.keep_accepting(cast(Any, self.config).listener, another)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        rest: bytes | None = data
        while rest is not None:
            try:
                rest = self.parser.feed_data(rest)  # type: ignore[func-returns-value]
            except httptools.HttpParserUpgrade as upgrade:
                rest = self._without_upgrade(cast(bytes, rest)[upgrade.args[0] :])
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
        if self._header_bytes is not None:
            # The first read may also hold the end of the request before.
            self._header_bytes += len(data) if self._header_bytes else 1
            if self._header_bytes > _MOST_HEADER_BYTES and not self.transport.is_closing():
                self.send_400_response("The request's headers are too long.")
        return None

    def _without_upgrade(self, after_head: bytes) -> bytes | None:
        """A server may ignore Upgrade (RFC 9110, 7.8). The parser cannot, so it starts again."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self.send_400_response("This is no proxy.")
            return None
        lines = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        return b"%b %b HTTP/%b\r\n%b\r\n%b" % (
            method,
            self.url,
            version,
            b"".join(lines),
            after_head,
        )

    def on_message_begin(self) -> None:
        HttpToolsProtocol.on_message_begin(self)
        self._incomplete_since, self._header_bytes = now(), 0

    def on_headers_complete(self) -> None:
        self._header_bytes, posting = None, self.parser.get_method() == b"POST"
        refusing = posting and (self._surplus or self._door.is_full()) and self._is_idle()
        self._passing_over = self.parser.should_upgrade() or (
            refusing and not self.expect_100_continue
        )
        if self._passing_over:
            return
        state = self.scope["state"]
        state["arrived"], state["draining"] = now(), self.server_state.lame_duck
        HttpToolsProtocol.on_headers_complete(self)
        state["send_whole"] = partial(_send_whole, self.cycle)

    def on_body(self, body: bytes) -> None:
        if not self._passing_over:
            HttpToolsProtocol.on_body(self, body)

    def on_message_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self._incomplete_since, self.scope["state"]["received"] = math.inf, True
        if self._passing_over:
            must_close = self._surplus or not self.parser.should_keep_alive()
            answer, closing = self._door.refuse(self.url, must_close)
            self.transport.write(answer)
            if closing:
                self.transport.close()
        else:
            HttpToolsProtocol.on_message_complete(self)
        if self._is_idle():  # The answer is out already, and the body stopped its keep-alive timer.
            self.on_response_complete()

    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _inspect(self) -> None:
        """The application times the bodies that it reads. This times everything else."""
        patience, unsent = self._door.patience, self.transport.get_write_buffer_size()
        left = self._incomplete_since + patience - now()
        if (self._is_idle() and left <= 0) or 0 < unsent == self._unsent:
            self.transport.abort()
            return
        self._unsent = unsent
        wait = left if 0 < left < patience and not unsent else patience
        self._watch = self.loop.call_later(wait + 0.01, self._inspect)
