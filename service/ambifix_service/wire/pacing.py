"""How long a client waits, and when it tries again. clients/c/http.c has an engine's rule too."""

import math
import random
import time
from collections.abc import Callable, Mapping
from email.utils import mktime_tz, parsedate_tz

import httpx

from ambifix_service.wire.exchange import Reply

# Requests have no effects, so whatever may have failed on the way is safe to send again.
_LOST = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)
_PASSING = frozenset({429, 502, 503, 504})
_LONGEST_WAIT_S = 60.0  # A caller who is asked to wait longer gets the refusal at once.

# One late answer says little about the service, so an engine pauses only after this many.
_FAILURES_BEFORE_A_PAUSE = 3
# A pause is this share of the outage so far, within the two bounds. So a short stall costs little,
# and a long outage takes little of the engine's time.
_PAUSE_OVER_OUTAGE = 0.25
_SHORTEST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 8.0

Outcome = Reply | httpx.TransportError


class RetryPolicy:
    """The rule of a caller that can wait: several tries, with a rest before each."""

    is_strict = False  # Whether the deadline must hold whatever the network does.

    def __init__(
        self, timeout_s: float | None, retries: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.timeout_s = math.inf if timeout_s is None else timeout_s
        self._retries = retries
        self._clock = clock

    def begin(self) -> float:
        """The deadline of a call that starts now."""
        return self._clock() + self.timeout_s

    def time_left(self, deadline: float) -> float:
        return max(deadline - self._clock(), 1e-3)

    def wait_after(self, attempt: int, outcome: Outcome, deadline: float) -> float | None:
        """The seconds before the next try, or None if this outcome is final."""
        wait = self._rest_after(attempt, outcome) if attempt < self._retries else None
        return wait if wait is not None and self._clock() + wait < deadline else None

    def end(self, outcome: Outcome) -> Reply:
        if isinstance(outcome, Reply):
            return outcome
        raise outcome

    def _rest_after(self, attempt: int, outcome: Outcome) -> float | None:
        asked = None
        if isinstance(outcome, Reply) and outcome.status in _PASSING:
            asked = _retry_after_s(outcome.headers)
        elif not isinstance(outcome, _LOST):
            return None
        wait = min(0.1 * 2.0**attempt, _LONGEST_WAIT_S) if asked is None else asked
        # Jitter keeps a fleet of callers from all coming back at once.
        return wait + random.uniform(0, min(wait, 2.0) / 2) if wait <= _LONGEST_WAIT_S else None


def _retry_after_s(headers: Mapping[str, str]) -> float | None:
    """Retry-After is seconds or a date (RFC 9110, 10.2.3). A date is on the sender's clock."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    until = _read_date(asked)
    if until is None:
        return None
    return max(until - (_read_date(headers.get("Date", "")) or time.time()), 0.0)


def _read_date(text: str) -> float | None:
    parts = parsedate_tz(text)
    try:
        return None if parts is None else mktime_tz(parts)
    except (ValueError, OverflowError):
        return None


class CircuitBreaker(RetryPolicy):
    """The rule of one engine, which must never stall. It pauses after repeated failures."""

    is_strict = True

    def __init__(self, timeout_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(timeout_s, 1, clock)
        self._failures = 0
        self._failing_since = 0.0
        self._paused_until = -math.inf
        self._cause = ""

    def begin(self) -> float:
        if self._clock() < self._paused_until:
            raise httpx.ConnectError(f"The service is not asked, since it keeps {self._cause}.")
        return super().begin()

    def end(self, outcome: Outcome) -> Reply:
        if not isinstance(outcome, Reply):
            self._note_failure(f"failing: {outcome}")
        elif outcome.status >= 500 or outcome.status in (404, 408, 429):  # A proxy may give a 404.
            self._note_failure(f"answering {outcome.status}")
        else:
            self._failures = 0
        return super().end(outcome)

    def _rest_after(self, attempt: int, outcome: Outcome) -> float | None:
        """A connection that was kept may have died, and a new one may reach another replica."""
        return 0.0 if isinstance(outcome, _LOST) else None

    def _note_failure(self, cause: str) -> None:
        moment = self._clock()
        if self._failures == 0:
            self._failing_since = moment
        self._failures += 1
        self._cause = cause.rstrip(".")
        if self._failures >= _FAILURES_BEFORE_A_PAUSE:
            pause = _PAUSE_OVER_OUTAGE * (moment - self._failing_since)
            pause = min(max(pause, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
            self._paused_until = moment + pause * random.uniform(0.25, 1)


def timeout_header(seconds: float) -> dict[str, str]:
    return {"X-Timeout-Ms": str(math.ceil(1e3 * seconds))} if seconds < math.inf else {}


def too_late(seconds: float) -> httpx.ReadTimeout:
    return httpx.ReadTimeout(f"The service gave no answer within {1e3 * seconds:.0f} ms.")
