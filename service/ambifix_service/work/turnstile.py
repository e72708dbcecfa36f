"""The queue of short requests, which are solved on the event loop itself."""

import asyncio
from collections import deque
from typing import Protocol

from ambifix.runtime.budget import now

# After this long the loop reads its sockets again, so that probes are never far behind.
_TURN_S = 0.006


class Waiter(Protocol):
    def take_turn(self) -> None: ...

    def deliver(self) -> None: ...


class Turnstile:
    """Lets requests through in order, a few in each turn of the event loop."""

    def __init__(self, longest_wait_s: float) -> None:
        # Admitting a little less keeps the wait of those admitted clear of the limit.
        self._longest_wait = 0.7 * longest_wait_s
        self._waiting: deque[Waiter] = deque()
        self._turning = False
        self._pace = 0.0  # Seconds for each request, while there is a queue.

    def is_full(self) -> bool:
        return len(self._waiting) * self._pace > self._longest_wait

    def enter(self, waiter: Waiter) -> None:
        self._waiting.append(waiter)
        if not self._turning:
            self._turning = True
            asyncio.get_running_loop().call_soon(self._turn, now())

    def _turn(self, due_since: float) -> None:
        waiting, end = self._waiting, now() + _TURN_S
        passed: list[Waiter] = []
        try:
            while waiting and not (passed and now() > end):
                passed.append(waiting.popleft())
                passed[-1].take_turn()
            # The answers go out together. Waking their reader for each costs as much as a solve.
            for waiter in passed:
                waiter.deliver()
        finally:
            self._turning = bool(waiting)
            if waiting:
                self._pace += 0.05 * ((now() - due_since) / len(passed) - self._pace)
                asyncio.get_running_loop().call_soon(self._turn, now())
