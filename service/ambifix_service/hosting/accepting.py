"""Accepting connections in bulk, and noticing when files run short."""

import asyncio
import errno
import logging
import socket
from collections.abc import Callable

from ambifix_service.hosting.sockets import open_file_limit
from ambifix_service.telemetry.logs import log_now_and_then

_ACCEPT_INTERVAL_S, _MOST_AT_ONCE = 0.02, 512
# Files that are kept for probes, and for the process's own needs.
_RESERVED_FILES = 100


class Acceptor:
    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._files = listener, open_file_limit()
        self._accepting: asyncio.Task[None] | None = None

    def is_surplus(self, connections: int) -> bool:
        """Whether the newest of these must not stay, since it uses a file of the reserve."""
        surplus = connections > max(self._files - _RESERVED_FILES, self._files / 2)
        if surplus:
            self._warn_of_files()
        return surplus

    def keep_accepting(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        """Accept waiting connections in the background.

        uvloop accepts one in each turn of the event loop. In a rush the rest would wait in the
        system's backlog, where they are neither served nor refused, probes included.
        """
        loop = asyncio.get_running_loop()
        if self._accepting is None and type(loop).__module__.startswith("uvloop"):
            self._accepting = loop.create_task(self._accept(protocol))

    async def _accept(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        loop, adopting = asyncio.get_running_loop(), set[asyncio.Task[object]]()
        while self._listener.fileno() >= 0:
            for _ in range(_MOST_AT_ONCE):
                try:
                    connection = self._listener.accept()[0]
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
        log_now_and_then(logging.WARNING, message, {"limit": self._files})
