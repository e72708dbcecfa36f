"""What is kept of a request for the log and the metrics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ambifix.results.answers import Decided

CALLER_GONE = 499  # As nginx logs it.


@dataclass(slots=True)
class Outcome:
    """Of one problem."""

    dimension: int
    complete: bool
    accepted: bool | None = None
    reason: str | None = None
    memory_ignored: bool = False


def outcome_of(dimension: int, result: Any) -> Outcome:
    if not isinstance(result, Decided):
        return Outcome(dimension, result.complete)
    ignored = False
    for notice in result.warnings:
        ignored |= notice.code == "memory_ignored"
    return Outcome(dimension, result.complete, result.accepted, result.reason, ignored)


@dataclass(slots=True)
class Visit:
    request_id: bytes
    trace_id: bytes | None
    method: str
    path: str
    arrived: float  # On the library's clock.
    status: int = CALLER_GONE
    seconds: float = 0.0
    ended: float = 0.0  # Since 1970.
    outcomes: Sequence[Outcome] = ()
    code: str | None = None  # Of a refusal.
    exception: str | None = None
