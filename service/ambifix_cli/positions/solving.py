"""Answering a rover's requests in one direction or in both, here or through a service."""

import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from tqdm import tqdm

from ambifix import PartialFix, ProblemError, Rover, Smoothed
from ambifix.results.answers import PositionEstimate
from ambifix.results.smoothed import SmoothedEpoch
from ambifix_cli.readers.complaints import remark
from ambifix_cli.statuses import is_the_services_fault
from ambifix_service.errors import ServiceError

Request = dict[str, Any]
# They come at most epochs of a sound run.
_ORDINARY = ("left_out", "model_mismatch")


class Position(NamedTuple):
    estimate: PositionEstimate
    ratio: float | None


class Positioner:
    """`solver` is the library or a client, and `options` go with every epoch."""

    def __init__(self, solver: Any, options: dict[str, Any]) -> None:
        self._solver = solver
        self._options = options
        self._rover = Rover(solver=solver, **options)
        self._slipped: set[str] = set()  # At epochs that were refused.
        self._counts = Counter[str]()
        self._messages: dict[str, str] = {}

    def next(self, request: Request) -> Position | None:
        """None if this epoch is refused."""
        labels = request["labels"]
        self._slipped.update(labels[i] for i in request["slipped"])
        slipped = [i for i, label in enumerate(labels) if label in self._slipped]
        try:
            answer = self._rover.track(**request | {"slipped": slipped})
        except (ProblemError, ServiceError) as refusal:
            if is_the_services_fault(refusal) or refusal.field in self._options:
                raise
            self._note(refusal.code, f"They were refused, and stay floats. {refusal.detail}")
            return None
        self._slipped.clear()
        return self._position_of(answer)

    def forward(self, requests: Sequence[Request]) -> list[Position | None]:
        # The bar shows on a terminal only.
        bar = tqdm(requests, unit="epoch", disable=None, leave=False, file=sys.stderr)
        return [self.next(request) for request in bar]

    def backward(self, requests: Sequence[Request]) -> list[Position | None]:
        """A flag marks the first epoch after a slip. Going backward, that is the one before it."""
        turned = []
        slipped: set[str] = set()
        for request in reversed(requests):
            labels = request["labels"]
            indices = [i for i, label in enumerate(labels) if label in slipped]
            turned.append(request | {"slipped": indices})
            slipped = {labels[i] for i in request["slipped"]}
        return self.forward(turned)[::-1]

    def combined(self, requests: Sequence[Request]) -> list[Position | None]:
        if not requests:
            return []
        smoothed: Smoothed = self._solver.smooth(requests, **self._options)
        return [self._position_of(entry) for entry in smoothed.results]

    def sum_up(self) -> None:
        for code, count in self._counts.most_common():
            epochs = "1 epoch" if count == 1 else f"{count:,} epochs"
            remark(f"{epochs} had the warning {code}. {self._messages[code]}")

    def _position_of(self, answer: PartialFix | SmoothedEpoch) -> Position:
        assert answer.estimate is not None
        for notice in answer.warnings:
            if notice.code not in _ORDINARY:
                self._note(notice.code, notice.message)
        return Position(answer.estimate, answer.ratio)

    def _note(self, code: str, message: str) -> None:
        self._counts[code] += 1
        self._messages.setdefault(code, message)
