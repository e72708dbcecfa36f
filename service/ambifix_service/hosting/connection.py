"""What uvicorn's HTTP protocol lacks: limits on slow or endless headers, and on slow readers."""

import asyncio
import math
import socket
import time
from functools import partial
from typing import Any, cast

from uvicorn import Config
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ambifix_service.hosting.backlog import clear_backlog

_MOST_HEADER_BYTES = 1 << 16


class Listening(Config):
    """The configuration, and with it the socket, that each worker gets."""

    listener: socket.socket
    clearing: asyncio.Task[None] | None = None


class _OneWrite:
    """Holds an answer's head until its body, which a POST always has.

    That saves a system call. And a replica that is killed has then sent all of a small answer or
    none of it, so that a proxy can ask another.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith(b"HTTP/1.1 200"):
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class Connection(HttpToolsProtocol):
    """It also tells the application when a request arrived, and whether the server is draining."""

    config: Listening

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._patience: float = self.app_state["read_timeout_s"]
        self._incomplete_since = time.monotonic()
        self._header_bytes: int | None = 0
        self._unsent = 0
        self._watch = self.loop.call_later(self._patience, self._inspect)
        if self.config.clearing is None:  # Only a connection knows what it takes to make another.
            another = partial(Connection, self.config, self.server_state, self.app_state)
            self.config.clearing = self.loop.create_task(
                clear_backlog(self.config.listener, another)
            )

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._header_bytes is not None:
            # The first read may also hold the end of the request before.
            self._header_bytes += len(data) if self._header_bytes else 1
            if self._header_bytes > _MOST_HEADER_BYTES and not self.transport.is_closing():
                self.send_400_response("The request's headers are too long.")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._incomplete_since, self._header_bytes = time.monotonic(), 0

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        self.scope["state"].update(arrived=time.monotonic(), draining=self.server_state.lame_duck)
        super().on_headers_complete()
        if self.scope["method"] == "POST":
            self.cycle.transport = cast(asyncio.Transport, _OneWrite(self.transport))

    def on_message_complete(self) -> None:
        self._incomplete_since, self.scope["state"]["received"] = math.inf, True
        super().on_message_complete()

    def _inspect(self) -> None:
        """The application times the bodies that it reads. This times everything else."""
        idle = self.cycle is None or self.cycle.response_complete
        left = self._incomplete_since + self._patience - time.monotonic()
        unsent = self.transport.get_write_buffer_size()
        if (idle and left <= 0) or 0 < unsent == self._unsent:
            self.transport.abort()
            return
        self._unsent = unsent
        wait = left if 0 < left < self._patience and not unsent else self._patience
        self._watch = self.loop.call_later(wait + 0.01, self._inspect)
