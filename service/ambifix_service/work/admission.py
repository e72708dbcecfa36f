"""The queue of short requests, which are solved on the event loop itself.

Rovers send on the second, so a long queue is normal, as long as it empties. Overload is a queue
that has stood for longer than a request may wait. Nothing that is measured outlives the queue, so
admission recovers by itself.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from ambifix.runtime.budget import now
from ambifix_service.errors import overloaded

Work = TypeVar("Work")
Answer = TypeVar("Answer")
# After this long the loop reads its sockets again, so that probes are never far behind.
_TURN_S = 0.006
# In overload, the queue holds what was served in this share of the longest wait. So those who are
# admitted stay clear of that limit.
_STANDING_SHARE = 0.7


class AdmissionQueue:
    """Lets requests through in order, a few in each turn of the event loop."""

    def __init__(self, longest_wait_s: float, clock: Callable[[], float] = now) -> None:
        self._longest_wait, self._clock = longest_wait_s, clock
        self._waiting: deque[tuple[float, asyncio.Future[Any], Callable[[Any], Any], Any]] = deque()
        self._busy_since = 0.0
        self._served_at: deque[float] = deque()

    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def is_full(self) -> bool:
        if not self._waiting or self._clock() - self._busy_since <= self._longest_wait:
            return False
        return len(self._waiting) > len(self._served_at)

    def enter(self, solve: Callable[[Work], Answer], work: Work) -> asyncio.Future[Answer]:
        """What `solve` gives in its turn. If that comes too late, it is refused as overloaded."""
        loop, time = asyncio.get_running_loop(), self._clock()
        if not self._waiting:
            self._busy_since = time
            self._served_at.clear()
            loop.call_soon(self._turn)
        answer = loop.create_future()
        self._waiting.append((time, answer, solve, work))
        return answer

    def _turn(self) -> None:
        waiting, served_at, time = self._waiting, self._served_at, self._clock()
        end = time + _TURN_S
        while waiting and time <= end:
            arrived, answer, solve, work = waiting.popleft()
            if answer.cancelled():
                continue
            try:
                if time - arrived > self._longest_wait:
                    raise overloaded("The worker is behind with its requests.")
                served_at.append(time)
                answer.set_result(solve(work))
            except Exception as error:
                answer.set_exception(error)
            time = self._clock()
        while served_at and served_at[0] < time - _STANDING_SHARE * self._longest_wait:
            served_at.popleft()
        if waiting:
            asyncio.get_running_loop().call_soon(self._turn)
