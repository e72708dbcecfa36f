"""Who comes in: accepting connections, and turning requests away at next to no cost."""

import asyncio
import errno
import logging
import math
import socket
from collections.abc import Callable
from dataclasses import replace

from ambifix.runtime.budget import now
from ambifix_service.errors import overloaded
from ambifix_service.hosting.sockets import open_file_limit
from ambifix_service.telemetry.logs import log
from ambifix_service.wire.reply import refusal

_ACCEPT_INTERVAL_S, _MOST_AT_ONCE = 0.05, 512
# Files that are kept for probes, and for the process's own needs.
_RESERVED_FILES = 100
# A caller whose connection is closed may reach another replica. But a new connection costs more
# than a refusal, so in a flood only this many a second are closed.
_CLOSED_A_SECOND = 100
_LOG_INTERVAL_S = 5.0


def _refusal(closing: bool) -> bytes:
    reply = refusal(overloaded("The worker is behind with its requests."))
    return replace(reply, closing=closing).as_bytes()


class Door:
    """A worker's door. `is_full` says when to refuse, and `count` gets each refused path."""

    def __init__(
        self, patience: float, is_full: Callable[[], bool], count: Callable[[str], None]
    ) -> None:
        self.patience, self.is_full, self._count = patience, is_full, count
        self._files = open_file_limit()
        self._refusals = {closing: _refusal(closing) for closing in (False, True)}
        self._closable_at, self._refused = -math.inf, 0
        self._logged_at: dict[str, float] = {}
        self._accepting: asyncio.Task[None] | None = None

    def is_surplus(self, connections: int) -> bool:
        """Whether the newest of these must not stay, since it uses a file of the reserve."""
        surplus = connections > max(self._files - _RESERVED_FILES, self._files / 2)
        if surplus:
            self._warn_of_files()
        return surplus

    def refuse(self, url: bytes, must_close: bool) -> tuple[bytes, bool]:
        """The whole answer, and whether the connection is then to be closed."""
        self._count(url.decode("latin-1"))
        self._refused += 1
        if self._warn("Overloaded: requests are refused with 503.", refused=self._refused):
            self._refused = 0
        time = now()
        closing = must_close or time >= self._closable_at
        if closing:
            self._closable_at = max(self._closable_at, time - 1) + 1 / _CLOSED_A_SECOND
        return self._refusals[closing], closing

    def keep_accepting(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        """Accept waiting connections in bulk, in the background.

        uvloop accepts one in each turn of the event loop. In a rush the rest would wait in the
        system's backlog, where they are neither served nor refused, probes included.
        """
        loop = asyncio.get_running_loop()
        if self._accepting is None and type(loop).__module__.startswith("uvloop"):
            self._accepting = loop.create_task(self._accept(listener, protocol))

    async def _accept(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        loop, adopting = asyncio.get_running_loop(), set[asyncio.Task[object]]()
        while listener.fileno() >= 0:
            for _ in range(_MOST_AT_ONCE):
                try:
                    connection = listener.accept()[0]
                except OSError as error:  # Nobody is waiting, or there is no room for them.
                    if error.errno in (errno.EMFILE, errno.ENFILE):
                        self._warn_of_files()
                    break
                task = loop.create_task(loop.connect_accepted_socket(protocol, connection))
                adopting.add(task)
                task.add_done_callback(adopting.discard)
            await asyncio.sleep(_ACCEPT_INTERVAL_S)

    def _warn_of_files(self) -> None:
        message = "The limit on open files is reached, so new callers are refused. Raise it."
        self._warn(message, limit=self._files)

    def _warn(self, message: str, **fields: float) -> bool:
        """Say it, unless it was said lately."""
        due = now() - self._logged_at.get(message, -math.inf) >= _LOG_INTERVAL_S
        if due:
            self._logged_at[message] = now()
            log(logging.WARNING, message, fields)
        return due
