"""Answering a rover's requests in one direction or in both, here or through a service."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import httpx
from tqdm import tqdm

from ambifix import ProblemError, Rover
from ambifix.continuity import Continuity
from ambifix.results.answers import STRONG_IONOSPHERE
from ambifix_cli.positions.binding import as_date
from ambifix_cli.positions.causes import count_of
from ambifix_cli.positions.rows import Answer, Request
from ambifix_cli.readers.complaints import remark
from ambifix_cli.solvers import check_epoch
from ambifix_cli.statuses import is_the_services_fault
from ambifix_service.errors import ServiceError

# They come at most epochs of a sound run.
_ORDINARY = ("left_out", "model_mismatch")
_OUTAGE = "outage"
_IONOSPHERE = "ionosphere"


class Positioner:
    """`solver` is the library or a client, and `options` go with every epoch.

    With a `timeout_ms`, an epoch that a service does not answer in that time stays a float.
    Without one, the failure is raised.
    """

    def __init__(
        self, solver: Any, options: dict[str, Any], timeout_ms: float | None = None
    ) -> None:
        self.is_service_down = False
        self._solver = solver
        self._options = options
        self._rover = Rover(solver=solver, **options)
        self._outlasts_outages = timeout_ms is not None
        if timeout_ms is not None:
            self._rover.keep_pace(timeout_ms)
        self._counts = Counter[str]()

    def next(self, request: Request) -> Answer | None:
        """None if this epoch gets no answer."""
        try:
            answer = self._rover.track(**request)
        except (ProblemError, ServiceError, httpx.TransportError) as error:
            self._note_failure(error, request["time_s"])
            return None
        if self.is_service_down:
            remark(f"{as_date(request['time_s'])}: the service answers again.")
            self.is_service_down = False
        self._note_warnings(answer, request["time_s"])
        return answer

    def forward(self, requests: Sequence[Request]) -> list[Answer | None]:
        # The bar shows on a terminal only.
        bar = tqdm(requests, unit="epoch", disable=None, leave=False, file=sys.stderr)
        return [self.next(request) for request in bar]

    def backward(self, requests: Sequence[Request]) -> list[Answer | None]:
        """A flag marks the first epoch after a slip. Going backward, that is the one before it."""
        turned = []
        slipped: set[str] = set()
        for request in reversed(requests):
            labels = request["labels"]
            indices = [i for i, label in enumerate(labels) if label in slipped]
            turned.append(request | {"slipped": indices})
            slipped = {labels[i] for i in request["slipped"]}
        return self.forward(turned)[::-1]

    def combined(self, requests: Sequence[Request]) -> list[Answer | None]:
        """A bad epoch is left out. Where the time goes back, a new recording starts."""
        answers: list[Answer | None] = [None] * len(requests)
        sound = list(self._sound_ones(requests))
        times = [request["time_s"] for _, request in sound]
        starts = [k for k in range(len(sound)) if k == 0 or times[k] <= times[k - 1]]
        for start, end in pairwise([*starts, len(sound)]):
            places, recording = zip(*sound[start:end], strict=True)
            try:
                results = self._solver.smooth(recording, **self._options).results
            except (ServiceError, httpx.TransportError) as error:
                if not is_the_services_fault(error):
                    raise
                self._note_failure(error, times[start], len(places))
                continue
            for place, entry in zip(places, results, strict=True):
                answers[place] = entry
                self._note_warnings(entry, entry.time_s)
        return answers

    def sum_up(self) -> None:
        if unanswered := self._counts.pop(_OUTAGE, 0):
            remark(f"{count_of(unanswered)} stayed floats, since the service gave no answer.")
        if stormy := self._counts.pop(_IONOSPHERE, 0):
            remark(f"{count_of(stormy)} stayed floats, since {STRONG_IONOSPHERE}.")
        for code, count in self._counts.most_common():
            if count > 1:
                remark(f"{count_of(count)} in all had {code}.")

    def _sound_ones(self, requests: Sequence[Request]) -> Iterator[tuple[int, Request]]:
        continuity = Continuity()
        for place, request in enumerate(requests):
            try:
                with continuity.asking(request) as asked:
                    check_epoch(asked | self._options)
            except ProblemError as refusal:
                self._note_failure(refusal, request["time_s"])
            else:
                yield place, asked

    def _note_failure(self, error: Exception, time_s: float, count: int = 1) -> None:
        if isinstance(error, ProblemError | ServiceError) and not is_the_services_fault(error):
            if error.field in self._options:
                raise error
            self._note(
                f"the error {error.code}", f"The epoch stays a float. {error.detail}", time_s
            )
            return
        if not self._outlasts_outages:
            raise error
        if not self.is_service_down:
            remark(f"{as_date(time_s)}: the service gives no answer, so these are floats. {error}")
        self.is_service_down = True
        self._counts[_OUTAGE] += count

    def _note_warnings(self, answer: Answer, time_s: float) -> None:
        if STRONG_IONOSPHERE in (answer.explanation or ""):
            self._counts[_IONOSPHERE] += 1
        for notice in answer.warnings:
            if notice.code not in _ORDINARY:
                self._note(f"the warning {notice.code}", notice.message, time_s)

    def _note(self, what: str, message: str, time_s: float) -> None:
        """It is said at once, and again at its tenth and its hundredth time, and so on."""
        self._counts[what] += 1
        if str(self._counts[what]).rstrip("0") == "1":
            remark(f"{as_date(time_s)} has {what}. {message}")
