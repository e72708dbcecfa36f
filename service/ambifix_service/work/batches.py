"""The work on a batch: its problems one after another, of which a bad one fails alone."""

import math
from typing import Annotated, Any

from pydantic import Field

from ambifix import ProblemError
from ambifix.checking import AS_OBJECTS, AS_SCALAR, StrictModel, check
from ambifix.runtime.budget import Limits, now
from ambifix_service.api.routes import Route
from ambifix_service.errors import Refusal, ServiceError, document_of, too_large, without_frames
from ambifix_service.hosting.settings import Settings
from ambifix_service.wire.body import Body
from ambifix_service.wire.encode import encode
from ambifix_service.work.jobs import Job, Slice, id_of
from ambifix_service.work.memory_budget import MemoryBudget

_OUT_OF_TIME = ServiceError(
    "time_limit", None, "The batch's time_limit_ms ran out before this problem. Send it again."
)


class BatchRequest(StrictModel):
    """Several problems in one request."""

    problems: Annotated[list[Any], AS_OBJECTS] = Field(
        description="Each is a body of the single route."
    )
    time_limit_ms: Annotated[float, Field(ge=1e-6, le=3_600_000), AS_SCALAR] | None = Field(
        default=None, description="For all of them together."
    )


class BatchJob(Job):
    """It keeps its parsed problems between slices."""

    def __init__(
        self, route: Route, body: Body, settings: Settings, limits: Limits, memory: MemoryBudget
    ) -> None:
        super().__init__(route, body, settings, limits, memory)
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
        batch = check(BatchRequest, request)
        settings = self._settings
        self._problems = batch.problems
        if len(self._problems) > settings.max_batch:
            raise too_large("There are more problems", settings.max_batch, "max_batch", "problems")
        limit = batch.time_limit_ms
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
