"""All that leans on private parts of uvicorn. tests/service/hosting says which part broke.

Its HTTP protocol has no limit on slow or endless headers or on slow readers. It drops the body of a
request that asks for an upgrade. And it can neither refuse nor answer a request without a task that
runs the ASGI application, which costs more than a solve.
"""

import asyncio
import math
import socket
import time
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import httptools
from uvicorn import Config
from uvicorn.config import STARTUP_FAILURE
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.supervisors.multiprocess import Multiprocess

from ambifix.runtime.budget import now
from ambifix_service.hosting.door import Door
from ambifix_service.wire.reply import Reply

if TYPE_CHECKING:  # The supervisor does not load the application.
    from ambifix_service.api.call import Call
    from ambifix_service.api.router import Router

_MOST_HEADER_BYTES = 1 << 16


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


class _CallCycle:
    """What uvicorn sees of a `Call`, in the place of its own cycle of request and response."""

    message_event = asyncio.Event()  # uvicorn sets it when the connection is lost. Nobody waits.

    def __init__(self, connection: "Connection", call: "Call", keep_alive: bool) -> None:
        self.response_started = self.response_complete = self.disconnected = False
        self.keep_alive, self.wants_continue = keep_alive, connection.expect_100_continue
        self.call: Call | None = call
        self._connection = connection

    def send(self, reply: Reply) -> None:
        """Send the reply in one write.

        A replica that is killed has then sent all of a small reply or none, so a proxy can retry.
        """
        connection, self.call = self._connection, None
        if connection.transport.is_closing():
            return
        if connection.flow.write_paused:  # The caller has not read the answers before this one.
            self._drained = asyncio.create_task(connection.flow.drain())
            self._drained.add_done_callback(lambda _: self.send(reply))
            return
        self.response_started = self.response_complete = True
        reply.closing |= not self.keep_alive
        connection.transport.write(reply.as_bytes(connection.server_state.default_headers))
        if reply.closing:
            connection.transport.close()
        connection.on_response_complete()


class Connection(HttpToolsProtocol):
    """A POST that computes becomes a `Call`. All else goes to the application, as in uvicorn."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._door: Door = self.app_state["door"]
        self._router: Router = self.app_state["router"]
        self._receiving: Call | None = None  # The call whose body is being read.
        self._started: _CallCycle | None = None  # The last one that was started.
        self._incomplete_since, self._unsent, self._passing_over = now(), 0, False
        self._header_bytes: int | None = 0
        self._last_active = self._read_at = now()  # The latter is when the caller last read.
        self._watch = self.loop.call_later(self._longest_watch(), self._inspect)
        self._surplus = self._door.is_surplus(len(self.connections))
        if self._surplus:
            self.deadline = -math.inf  # Its first answer closes it.
        # Only a connection knows what it takes to make another.
        another = partial(Connection, self.config, self.server_state, self.app_state)
        self._door.keep_accepting(cast(Any, self.config).listener, another)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        for cycle in (self._started, *(cycle for cycle, _ in self.pipeline)):
            if isinstance(cycle, _CallCycle) and cycle.call is not None:
                cycle.call.abandon()
        super().connection_lost(exc)
        # The cycles refer back to this connection, which would keep it until a full collection.
        self.cycle, self._started, self._receiving = cast(Any, None), None, None
        self.pipeline.clear()

    def data_received(self, data: bytes) -> None:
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
        self.url, self.headers, self.expect_100_continue = b"", [], False
        self._incomplete_since, self._header_bytes = now(), 0

    def _pass_to_application(self) -> None:
        """uvicorn makes a scope as each request begins, which only the application needs."""
        url, headers, wants_continue = self.url, self.headers, self.expect_100_continue
        super().on_message_begin()
        self.url, self.expect_100_continue = url, wants_continue
        self.headers += headers
        self.scope["state"]["draining"] = self.server_state.lame_duck
        super().on_headers_complete()

    def on_headers_complete(self) -> None:
        self._header_bytes, posting = None, self.parser.get_method() == b"POST"
        idle = self._is_idle()
        refusing = posting and idle and (self._surplus or self._door.is_full())
        self._passing_over = self.parser.should_upgrade() or (
            refusing and not self.expect_100_continue
        )
        if self._passing_over:
            return
        call = self._router.call_for(self.url, dict(self.headers)) if posting else None
        self._receiving = call
        if call is None:
            self._pass_to_application()
            return
        keep_alive = self.parser.should_keep_alive() and self.parser.get_http_version() != "1.0"
        cycle: Any = _CallCycle(self, call, keep_alive and time.monotonic() < self.deadline)
        self.cycle = cycle
        if idle:
            self._start_asgi_task(cycle, self.app)
        else:
            self.flow.pause_reading()
            self.pipeline.appendleft((cycle, self.app))

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        """uvicorn calls this too, when it is the turn of a request that was sent ahead."""
        if self.pipeline:
            self.flow.pause_reading()
        if type(cycle) is not _CallCycle or (call := cycle.call) is None:
            super()._start_asgi_task(cycle, app)
            return
        self._started = cycle
        if call is self._receiving:
            self._incomplete_since = now()
            if cycle.wants_continue and call.reply is None:
                self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        call.start(cycle.send)

    def on_body(self, body: bytes) -> None:
        if self._receiving is not None:
            self._receiving.add_to_body(body)
        elif not self._passing_over:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        call, self._receiving, self._incomplete_since = self._receiving, None, math.inf
        if call is not None:
            call.end_body()
        elif self._passing_over:
            must_close = self._surplus or not self.parser.should_keep_alive()
            answer, closing = self._door.refuse(self.url, must_close)
            self.transport.write(answer)
            if closing:
                self.transport.close()
        else:
            super().on_message_complete()
        self._last_active = now()

    def on_response_complete(self) -> None:
        """Unlike uvicorn, set no new keep-alive timer: `_inspect` closes an idle connection."""
        self._last_active = now()
        if self.pipeline:
            super().on_response_complete()
        elif self.flow.read_paused and not self.transport.is_closing():
            self.flow.resume_reading()

    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _longest_watch(self) -> float:
        return min(self._door.patience, self.timeout_keep_alive)

    def _inspect(self) -> None:
        """Give up on a caller who sends or reads too slowly, or who has been idle for too long."""
        moment, unsent = now(), self.transport.get_write_buffer_size()
        left = self._incomplete_since + self._door.patience - moment
        if self._receiving is not None and not self.pipeline and not self._is_idle():
            left += self._receiving.extra_patience()
            if left <= 0:
                self._receiving.time_out()
        if unsent != self._unsent or unsent == 0:
            self._unsent, self._read_at = unsent, moment
        if (self._is_idle() and left <= 0) or moment - self._read_at >= self._door.patience:
            self.transport.abort()
            return
        if self._is_idle() and left == math.inf:
            left = self._last_active + self.timeout_keep_alive - moment
            if left <= 0:
                self.transport.close()
        wait = left if 0 < left < self._longest_watch() else self._longest_watch()
        self._watch = self.loop.call_later(wait + 0.01, self._inspect)
