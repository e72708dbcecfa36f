"""Whether this process has its kernels yet. They are loaded, or compiled, in the background."""

import asyncio
import logging
import threading

from ambifix.runtime.budget import now
from ambifix.warming import is_cached, warm_up
from ambifix_service.errors import overloaded
from ambifix_service.telemetry.logs import log

_POLL_S, _LONGEST_WAIT_S = 0.05, 600.0


class Kernels:
    def __init__(self) -> None:
        self.are_ready = False
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None

    def start(self) -> threading.Thread:
        """Start loading, unless that has been done. A forked process does it again if need be."""
        with self._starting:
            if self._thread is None or not (self.are_ready or self._thread.is_alive()):
                self._thread = threading.Thread(target=self._load, name="ambifix-kernels")
                self._thread.daemon = True
                self._thread.start()
            return self._thread

    async def wait(self) -> None:
        self.start()
        deadline = now() + _LONGEST_WAIT_S
        while not self.are_ready:
            if now() > deadline:
                raise overloaded("The kernels are still being compiled.")
            await asyncio.sleep(_POLL_S)

    def _load(self) -> None:
        if compiling := not is_cached():
            log(logging.WARNING, "Compiling the kernels, on the first start only. Requests wait.")
        try:
            warm_up()
            if compiling:
                log(logging.INFO, "The kernels are ready.")
        finally:  # After a failure, a request compiles what it needs, and so shows the cause.
            self.are_ready = True


KERNELS = Kernels()
