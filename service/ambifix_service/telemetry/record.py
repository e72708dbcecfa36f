"""What is kept of a request for the log and the metrics."""

import itertools
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ambifix.results.answers import Decided
from ambifix.results.solution import RtkSolution
from ambifix.runtime.budget import now

RECORD = "ambifix.record"  # Its key in the ASGI scope.
CALLER_GONE = 499  # As nginx logs it.

_PLAIN_ID = re.compile(rb"[\w.:=/+@-]{1,128}")
# W3C Trace Context. Later versions may add fields, and an id of zeros is invalid.
_TRACEPARENT = re.compile(
    rb"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}(-.*)?"
)
_NEW_ID, _numbers = secrets.token_hex(6).encode() + b"-%x", itertools.count()


@dataclass(slots=True)
class Outcome:
    """What is kept of one problem."""

    dimension: int
    complete: bool
    accepted: bool | None = None
    reason: str | None = None
    memory_ignored: bool = False
    status: str | None = None  # That of the estimate, and then its protection level.
    level: float | None = None


def outcome_of(dimension: int, result: Any) -> Outcome:
    if isinstance(result, RtkSolution):
        codes = [notice.code for notice in result.warnings]
        is_complete, is_ignored = "time_limit" not in codes, "memory_ignored" in codes
        level = result.protection_level
        return Outcome(dimension, is_complete, None, None, is_ignored, result.status, level)
    if not isinstance(result, Decided):
        return Outcome(dimension, result.complete)
    ignored = False
    for notice in result.warnings:
        ignored |= notice.code == "memory_ignored"
    outcome = Outcome(dimension, result.complete, result.accepted, result.reason, ignored)
    if result.estimate is not None:
        outcome.status = result.estimate.status
        outcome.level = result.estimate.protection_level
    return outcome


@dataclass(slots=True)
class RequestRecord:
    request_id: bytes
    trace_id: bytes | None
    method: str
    path: str
    headers: dict[bytes, bytes]
    arrived: float  # On the library's clock.
    status: int = CALLER_GONE
    seconds: float = 0.0
    ended: float = 0.0  # Since 1970.
    outcomes: Sequence[Outcome] = ()
    waited: float | None = None  # In a queue, before any work on it.
    key: str | None = None  # The fingerprint of the caller's key.
    id: str | None = None  # The one in the body.
    code: str | None = None  # Of a refusal.
    exception: str | None = None


def new_record(method: str, path: str, headers: dict[bytes, bytes]) -> RequestRecord:
    """A record with the caller's request id if that is plain, and otherwise with a new one."""
    request_id, trace = headers.get(b"x-request-id"), headers.get(b"traceparent")
    if request_id is None or not _PLAIN_ID.fullmatch(request_id):
        request_id = _NEW_ID % next(_numbers)
    parts = None if trace is None else _TRACEPARENT.fullmatch(trace)
    return RequestRecord(
        request_id, None if parts is None else parts[1], method, path, headers, now()
    )
