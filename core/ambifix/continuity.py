"""The slips of epochs that got no answer. This loads no Numba.

`slipped` means "since the memory's epoch". A receiver flags a slip only once, so the flags of an
epoch that never reached the memory must go with the next request.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ambifix.frames import has_frames, text_of, without_frames
from ambifix.labels import find_named

# A signal's label, and whether it is flagged as a half cycle. A change of that flag is a slip.
Phase = tuple[str, bool]
_UNREADABLE = (ValueError, TypeError, IndexError, OverflowError)


class Continuity:
    def __init__(self) -> None:
        # The phases that went on through every epoch since the memory's. None if none was lost.
        self._continuous: set[Phase] | None = None

    @contextmanager
    def asking(self, request: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """The request with the slips of lost epochs. It is lost too if the block raises."""
        try:
            yield request if self._continuous is None else self._with_lost_slips(request)
        except BaseException:
            self.lose(request)
            raise
        self._continuous = None

    def lose(self, request: Any) -> None:
        """Note an epoch that will not reach the memory. If unreadable, all may have slipped."""
        try:
            continuous = _continuous_phases(request) if isinstance(request, dict) else set()
        except _UNREADABLE:
            continuous = set()
        self._continuous = continuous if self._continuous is None else self._continuous & continuous

    def _with_lost_slips(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            phases = _phases_of(request)
        except _UNREADABLE:  # The solver will name what is wrong with it.
            return request
        broken = [phase[0] for phase in phases if phase not in (self._continuous or ())]
        return request | {"slipped": [*_as_list(request.get("slipped")), *broken]}


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else np.array(value, object).ravel().tolist()


def _indices(request: dict[str, Any], field: str, labels: list[str]) -> list[int]:
    return find_named(_as_list(request.get(field)), field, labels, len(labels))[0]


def _phases_of(request: dict[str, Any]) -> list[Phase]:
    plain = without_frames(dict(request)) if has_frames((), request) else request
    labels = [text_of(label) for label in _as_list(plain.get("labels"))]
    halves = set(_indices(request, "half_cycle", labels))
    return [(label, i in halves) for i, label in enumerate(labels)]


def _continuous_phases(request: dict[str, Any]) -> set[Phase]:
    """Those that are there, and are not flagged. One that is absent may have slipped unseen."""
    phases = _phases_of(request)
    broken = set(_indices(request, "slipped", [label for label, _ in phases]))
    if "phases" in request:
        values = np.array(_as_list(request["phases"]), np.float64).reshape(len(phases))
        broken.update(np.flatnonzero(np.isnan(values)).tolist())
    return {phase for i, phase in enumerate(phases) if i not in broken}
