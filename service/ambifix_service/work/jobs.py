"""One request's work, from its body to its answer, in slices of time."""

import math
from typing import Any

from ambifix import ProblemError
from ambifix.errors import brief
from ambifix.inputs.options import Group, Kind, Number, Option, Schema
from ambifix.runtime.budget import Limits, Supervisor, now
from ambifix_service.api.routes import Route
from ambifix_service.errors import Refusal, ServiceError, document_of, too_large
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.visit import Outcome, outcome_of
from ambifix_service.wire.body import Body
from ambifix_service.wire.decode import decode
from ambifix_service.wire.encode import encode

# A problem whose own limit is within this many slices runs to it, since a new start would waste
# too much of it.
_SLICES_TO_FINISH = 4
_OUT_OF_TIME = ServiceError(
    "time_limit", None, "The batch's time_limit_ms ran out before this problem. Send it again."
)


class _Problems(Kind):
    def check(self, value: Any, field: str) -> list[Any]:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if type(value) is not list:
            raise ProblemError("invalid_field", field, f"{field} is {brief(value)}, not a list.")
        return value

    def schema(self) -> Schema:
        return {"type": "array"}


BATCH = Group(
    problems=Option(_Problems(), "Each is a body of the single route."),
    time_limit_ms=Option(Number(1e-6, 3_600_000), "For all of them together.", None),
)


class Job:
    """One request's work. `advance` may be called again, from any thread, until it is done."""

    def __init__(self, route: Route, body: Body, settings: Settings, limits: Limits) -> None:
        self.route, self.size = route, body.size
        self.outcomes: list[Outcome] = []
        self.seconds = 0.0
        self.wasted = 0.0  # Of the time limit of the problem in hand.
        self._data: bytes | bytearray | None = body.data
        self._settings, self._supervisor = settings, Supervisor(limits, settings.threads or 1)
        self._problems: list[Any] = []
        self._answers: list[bytes] = []
        self._answer_bytes, self._deadline = 0, math.inf
        self._cancelled, self._few_values = False, body.few_values
        body.data = b""

    def cancel(self) -> None:
        self._cancelled = True
        self._supervisor.cancel()

    def advance(self, slice_seconds: float) -> bytes | None:
        """Work for one slice of time. Returns the answer, or None if the slice ran out.

        A problem that outlasted the slice starts again in the next.
        """
        start = now()
        try:
            if self._data is not None:
                self._read(self._data, start)
            if self.route.batch:
                return self._solve_batch(slice_seconds)
            request = self._problems[0]
            limit = request.get("time_limit_ms") if type(request) is dict else None
            if isinstance(limit, (int, float)) and limit <= 1e3 * _SLICES_TO_FINISH * slice_seconds:
                slice_seconds = math.inf
            return self._solve(request, slice_seconds)
        finally:
            self.seconds += now() - start

    def _read(self, data: bytes | bytearray, start: float) -> None:
        self._data = None
        request = decode(data, self._few_values)
        if not self.route.batch:
            self._problems, self.wasted = [request], now() - start
            return
        if type(request) is not dict:
            raise ProblemError("invalid_field", None, "Send a JSON object with problems.")
        BATCH.check_present(request)
        batch, settings = BATCH.check_given(request), self._settings
        self._problems = batch["problems"]
        if len(self._problems) > settings.max_batch:
            raise too_large("There are more problems", settings.max_batch, "max_batch", "problems")
        limit = batch.get("time_limit_ms")
        if limit is not None and limit > (most := settings.max_time_limit_ms):
            raise too_large("time_limit_ms is higher", most, "max_time_limit_ms", "time_limit_ms")
        self._deadline = start + 1e-3 * (limit or settings.batch_time_limit_ms)

    def _solve(self, request: Any, slice_seconds: float) -> bytes | None:
        start, supervisor = now(), self._supervisor
        stop, deadline = start + slice_seconds, self._deadline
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

    def _solve_batch(self, slice_seconds: float) -> bytes | None:
        stop = now() + slice_seconds
        answers, most = self._answers, self._settings.max_body_bytes
        while (i := len(answers)) < len(self._problems):
            request = self._problems[i]
            try:
                if (time := now()) >= self._deadline:
                    answer: bytes | None = _error_entry(_OUT_OF_TIME, request)
                elif time >= stop:
                    return None
                elif self._answer_bytes > most:
                    raise too_large("The answers so far have more bytes", most, "max_body_bytes")
                else:
                    answer = self._solve(request, slice_seconds)
            except (ProblemError, ServiceError) as error:
                self.wasted = 0.0
                answer = _error_entry(error, request)
            if answer is None:
                return None
            answers.append(answer)
            self._answer_bytes += len(answer)
            self._problems[i] = None
        return b'{"results":[%b]}' % b",".join(answers)


def _error_entry(error: Refusal, request: Any) -> bytes:
    name = request.get("id") if type(request) is dict else None
    echo = {"id": name} if type(name) is str and len(name) <= 1000 else {}
    return encode({"error": document_of(error), **echo})
