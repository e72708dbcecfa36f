"""The queue of short requests, which are solved on the event loop itself."""

import asyncio
from collections import deque

from ambifix.runtime.budget import now

# After this many requests the loop reads its sockets again, so that probes are never far behind.
_EACH_TURN = 8


class Turnstile:
    """Lets requests through in order, a few in each turn of the event loop."""

    def __init__(self, longest_wait_s: float) -> None:
        # Admitting a little less keeps the wait of those admitted clear of the limit.
        self._longest_wait = 0.7 * longest_wait_s
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._passed, self._turning, self._turn_started = 0, False, 0.0
        self._pace = 0.0  # Seconds for each request, while there is a queue.

    def is_full(self) -> bool:
        return len(self._waiting) * self._pace > self._longest_wait

    def enter(self) -> asyncio.Future[None] | None:
        """What to wait for, or None if the request may go on at once."""
        if not self._turning:
            self._turning, self._turn_started = True, now()
            asyncio.get_running_loop().call_soon(self._next_turn)
        if self._passed < _EACH_TURN and not self._waiting:
            self._passed += 1
            return None
        self._waiting.append(asyncio.get_running_loop().create_future())
        return self._waiting[-1]

    def _next_turn(self) -> None:
        time, released = now(), min(len(self._waiting), _EACH_TURN)
        if released:
            self._pace += 0.05 * ((time - self._turn_started) / _EACH_TURN - self._pace)
            for _ in range(released):
                if not (waiter := self._waiting.popleft()).done():
                    waiter.set_result(None)
            asyncio.get_running_loop().call_soon(self._next_turn)
        self._passed, self._turning, self._turn_started = released, released > 0, time
