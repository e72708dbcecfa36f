"""Whether this process has its kernels yet. They are loaded, or compiled, in the background."""

import asyncio
import logging
import threading

from ambifix.runtime.budget import now
from ambifix.warming import is_cached, warm_up_in_stages
from ambifix_service.errors import overloaded
from ambifix_service.telemetry.logs import log

_POLL_S, _LONGEST_WAIT_S = 0.05, 600.0


class Kernels:
    def __init__(self) -> None:
        self.has_default = self.has_all = False
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None

    def start(self) -> threading.Thread:
        """Start loading, unless that has been done. A forked process does it again if need be."""
        with self._starting:
            if self._thread is None or not (self.has_all or self._thread.is_alive()):
                self._thread = threading.Thread(target=self._load, name="ambifix-kernels")
                self._thread.daemon = True
                self._thread.start()
            return self._thread

    async def wait(self, for_all: bool) -> None:
        self.start()
        deadline = now() + _LONGEST_WAIT_S
        while not (self.has_all if for_all else self.has_default):
            if now() > deadline:
                raise overloaded("The kernels are still being compiled.")
            await asyncio.sleep(_POLL_S)

    def _load(self) -> None:
        if compiling := not is_cached():
            log(logging.WARNING, "Compiling the kernels, on the first start only. Requests wait.")
        try:
            for stage in warm_up_in_stages():
                self.has_default = True
                if compiling:
                    log(logging.INFO, f"The kernels for {stage} are ready.")
        finally:  # After a failure, a request compiles what it needs, and so shows the cause.
            self.has_default = self.has_all = True


KERNELS = Kernels()
