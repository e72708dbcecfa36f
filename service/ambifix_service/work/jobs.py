"""One request's work, from its body to its answer, in slices of time."""

import math
from typing import Any

from ambifix.runtime.budget import Limits, Supervisor, now
from ambifix_service.api.routes import Route
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.visit import Outcome, outcome_of
from ambifix_service.wire.body import Body
from ambifix_service.wire.decode import decode
from ambifix_service.wire.encode import encode

# A problem whose own limit is within this many slices runs to it, since a new start would waste
# too much of it.
_SLICES_TO_FINISH = 4


class Job:
    """The work on one problem. `advance` may be called again, from any thread, until it is done."""

    def __init__(self, route: Route, body: Body, settings: Settings, limits: Limits) -> None:
        self.route, self.size = route, body.size
        self.outcomes: list[Outcome] = []
        self.seconds = 0.0
        self.wasted = 0.0  # Seconds that the problem in hand has lost of its time limit.
        self._body: Body | None = body
        self.supervisor, self._cancelled = Supervisor(limits, settings.threads or 1), False

    def cancel(self) -> None:
        self._cancelled = True
        self.supervisor.cancel()

    def advance(self, slice_seconds: float) -> bytes | None:
        """Work for one slice of time. Returns the answer, or None if the slice ran out.

        A problem that outlasted the slice starts again in the next.
        """
        start = now()
        if self._body is not None:
            self._request = self._parse(self._body)
            self.wasted = now() - start
        request = self._request
        limit = request.get("time_limit_ms") if type(request) is dict else None
        if isinstance(limit, (int, float)) and limit <= 1e3 * _SLICES_TO_FINISH * slice_seconds:
            slice_seconds = math.inf
        answer = self._solve(request, slice_seconds, math.inf)
        if answer is not None:  # The next request then reuses its memory while that is in cache.
            self._request = None
        self.seconds += now() - start
        return answer

    def _parse(self, body: Body) -> Any:
        data, body.data, self._body = body.data, b"", None  # So that the bytes can be freed.
        return decode(data, body.few_values)

    def _solve(self, request: Any, slice_seconds: float, deadline: float) -> bytes | None:
        start, supervisor = now(), self.supervisor
        stop = start + slice_seconds
        supervisor.reset(stop if stop < deadline else deadline, self.wasted)
        if self._cancelled:
            return None
        with supervisor:
            result = self.route.call(request)
        # Even a complete answer may have taken another way for lack of time, so it is not kept.
        if ((end := now()) >= stop or supervisor.hurried) and stop < deadline:
            self.wasted += end - start
            return None
        self.wasted = 0.0
        self.outcomes.append(outcome_of(supervisor.dimension, result))
        return encode(result)
