"""One request's work, from its body to its answer, in slices of time."""

import math
from typing import Any, NamedTuple

from ambifix.runtime.budget import Limits, Supervisor, now
from ambifix_service.api.auth import Account, cost_of
from ambifix_service.api.routes import Route
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.record import Outcome, outcome_of
from ambifix_service.wire.body import Body
from ambifix_service.wire.decode import decode
from ambifix_service.wire.encode import encode
from ambifix_service.work.memory_budget import MemoryBudget, OutgrownError

# A problem whose own limit is within this many slices runs to it, since a new start would waste
# too much of it.
_SLICES_TO_FINISH = 4


class Slice(NamedTuple):
    """What a lane gives a job at one go."""

    seconds: float
    bytes: float  # Of memory. The work that cannot be interrupted grows with it.


def id_of(request: Any) -> str | None:
    """The request's `id`, if it is usable. The rest of the request need not be."""
    name = request.get("id") if type(request) is dict else None
    return name if type(name) is str and len(name) <= 1000 else None


class Job:
    """The work on one problem. `advance` may be called again, from any thread, until it is done."""

    def __init__(
        self, route: Route, body: Body, settings: Settings, limits: Limits, memory: MemoryBudget
    ) -> None:
        self.route = route
        self.size = body.size
        self.outcomes: list[Outcome] = []
        self.id: str | None = None  # The request's, once it has been parsed.
        self.started = math.inf
        self.seconds = 0.0
        self.wasted = 0.0  # Seconds that the problem in hand has lost of its time limit.
        self.needed = 0.0  # The bytes that its matrices need, as far as that is known.
        self.supervisor = Supervisor(limits, settings.threads or 1)
        self.account: Account | None = None
        self._charged = 1.0  # Its admission counted as one problem.
        self._body = body
        self._parsed_size = body.parsed_size
        self._memory = memory
        self._held = 0.0
        self._slice = Slice(math.inf, math.inf)
        self._cancelled = False

    def cancel(self) -> None:
        self._cancelled = True
        self.supervisor.cancel()

    def advance(self, allowed: Slice) -> bytes | None:
        """Work for one slice. Returns the answer, or None if there is more to do.

        The slice is charged here, since its caller may have gone by the time that it ends.
        """
        start = now()
        try:
            return self._work(allowed, start)
        finally:
            self.seconds += now() - start
            if self.account is not None:
                cost = cost_of(len(self.outcomes), self.seconds)
                self.account.charge(cost - self._charged)
                self._charged = cost

    def _work(self, allowed: Slice, start: float) -> bytes | None:
        """A problem that outgrows the slice starts again from its body, so it holds little."""
        try:
            request = self._parse(is_last=allowed.seconds == math.inf == allowed.bytes)
            self.wasted += now() - start
            limit = request.get("time_limit_ms") if type(request) is dict else None
            if (
                isinstance(limit, int | float)
                and limit <= 1e3 * _SLICES_TO_FINISH * allowed.seconds
            ):
                allowed = allowed._replace(seconds=math.inf)
            return self._solve(request, allowed, math.inf)
        finally:
            self._hold(0.0)

    def __del__(self) -> None:
        """A job that was given up may still be running, so its memory is free only now."""
        if self._held:
            self._hold(0.0)

    def _hold(self, count: float) -> None:
        self._memory.change(self._held, count)
        self._held = count

    def _parse(self, is_last: bool) -> Any:
        self.started = min(self.started, now())
        self._hold(self._parsed_size)
        data = self._body.data
        if is_last:  # So that the bytes can be freed.
            self._body.data = b""
        request = decode(data, self._body.few_values)
        self.id = id_of(request)
        return request

    def _reserve(self, needed: float) -> None:
        self._memory.check(needed)
        self.needed = max(self.needed, needed)
        if needed > self._slice.bytes:
            raise OutgrownError
        self._hold(self._parsed_size + self.needed)

    def _solve(self, request: Any, allowed: Slice, deadline: float) -> bytes | None:
        start = now()
        stop = start + allowed.seconds
        supervisor = self.supervisor
        supervisor.reset(min(stop, deadline), self.wasted)
        self._slice = allowed
        if self._cancelled:
            return None
        supervisor.reserve = self._reserve
        try:
            with supervisor:
                result = self.route.call(request)
        except OutgrownError:
            return None
        finally:
            supervisor.reserve = None  # Else the two would keep each other alive.
        # Even a complete answer may have taken another way for lack of time, so it is not kept.
        if ((end := now()) >= stop or supervisor.hurried) and stop < deadline:
            self.wasted += end - start
            return None
        self.wasted = self.needed = 0.0
        self.outcomes.append(outcome_of(supervisor.dimension, result))
        return encode(result)
