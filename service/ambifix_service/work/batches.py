"""The work on a batch: its problems one after another, of which a bad one fails alone."""

import math
from typing import Any

from ambifix import ProblemError
from ambifix.errors import brief
from ambifix.inputs.options import Group, Kind, Number, Option, Schema
from ambifix.runtime.budget import Limits, now
from ambifix_service.api.routes import Route
from ambifix_service.errors import Refusal, ServiceError, document_of, too_large, without_frames
from ambifix_service.hosting.settings import Settings
from ambifix_service.wire.body import Body
from ambifix_service.wire.encode import encode
from ambifix_service.work.jobs import Job, Slice, id_of
from ambifix_service.work.room import Room

_OUT_OF_TIME = ServiceError(
    "time_limit", None, "The batch's time_limit_ms ran out before this problem. Send it again."
)


class _Problems(Kind):
    def check(self, value: Any, field: str) -> list[Any]:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if type(value) is dict:  # As MATLAB writes a list of one.
            return [value]
        if type(value) is not list:
            raise ProblemError("invalid_field", field, f"{field} is {brief(value)}, not a list.")
        return value

    def schema(self) -> Schema:
        return {"type": "array"}


BATCH = Group(
    problems=Option(_Problems(), "Each is a body of the single route."),
    time_limit_ms=Option(Number(1e-6, 3_600_000), "For all of them together.", None),
)


class BatchJob(Job):
    """It keeps its parsed problems between slices."""

    def __init__(
        self, route: Route, body: Body, settings: Settings, limits: Limits, room: Room
    ) -> None:
        super().__init__(route, body, settings, limits, room)
        self._is_read = False
        self._settings, self._deadline = settings, math.inf
        self._problems: list[Any] = []
        self._answers: list[bytes] = []
        self._answer_bytes = 0

    def _work(self, allowed: Slice, start: float) -> bytes | None:
        if not self._is_read:
            self._read(self._parse(is_last=True), start)
            self._is_read = True
        answer = self._solve_the_rest(allowed)
        self._hold(self._parsed_size)
        return answer

    def _read(self, request: Any, start: float) -> None:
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

    def _solve_the_rest(self, allowed: Slice) -> bytes | None:
        stop = now() + allowed.seconds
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
                    answer = self._solve(request, allowed, self._deadline)
            except (ProblemError, ServiceError) as error:
                self.wasted = self.needed = 0.0
                answer = _error_entry(without_frames(error), request)
            if answer is None:
                return None
            answers.append(answer)
            self._answer_bytes += len(answer)
            self._problems[i] = None
        return b'{"results":[%b]}' % b",".join(answers)


def _error_entry(error: Refusal, request: Any) -> bytes:
    name = id_of(request)
    echo = {} if name is None else {"id": name}
    return encode({"error": document_of(error), **echo})
