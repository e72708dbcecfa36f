"""The memory that a worker's problems may use together."""

import threading

from ambifix_service.errors import overloaded, too_large
from ambifix_service.hosting.settings import MIB, Settings

# A rover's epoch needs less than this, and is never refused for what others hold.
SMALL_BYTES = 4 * MIB
# The largest problem leaves this much for its own parsed body, and for a few middling ones.
_BESIDE_THE_LARGEST = 160 * MIB


class OutgrownError(Exception):
    """The problem needs more memory, and so more work, than its lane is meant for."""


class MemoryBudget:
    def __init__(self, settings: Settings) -> None:
        self._most = settings.max_working_bytes
        self._taken = 0.0
        # A job may be collected, and give its share back, while this lock is held.
        self._lock = threading.RLock()

    def check(self, needed: float) -> None:
        if needed > self._most:
            what = "The problem's ambiguities, signals and parameters need more bytes"
            raise too_large(what, self._most, "max_working_bytes")

    def change(self, held: float, needed: float) -> None:
        """Let a job that has `held` so many bytes hold the `needed` ones in their place."""
        with self._lock:
            others = self._taken - held
            if (
                needed > max(held, SMALL_BYTES)
                and others + needed > self._most + _BESIDE_THE_LARGEST
            ):
                raise overloaded("The worker's memory is taken by other large problems.")
            self._taken = others + needed
