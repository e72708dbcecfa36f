"""An engine's rule for waiting, on a fake clock."""

import math

import httpx
import pytest

from ambifix_service.wire.exchange import Reply
from ambifix_service.wire.pacing import CircuitBreaker, RetryPolicy

LATE = httpx.ReadTimeout("late")


def reply(status):
    return Reply("", status, {"Retry-After": "1"}, b"")


class Engine:
    """Each failure takes the whole deadline."""

    def __init__(self):
        self.now = 0.0
        self.pace = CircuitBreaker(0.5, lambda: self.now)

    def ask(self, outcome):
        """Whether the service was asked."""
        try:
            deadline = self.pace.begin()
        except httpx.ConnectError:
            return False
        self.now = deadline if outcome is LATE else self.now
        try:
            self.pace.end(outcome)
        except httpx.ReadTimeout:
            assert outcome is LATE
        return True

    def pause(self):
        start = self.now
        while not self.ask(reply(200)):
            self.now += 0.01
        return self.now - start


@pytest.mark.parametrize("failure", [LATE, reply(503), reply(429), reply(408)])
def test_only_repeated_failures_bring_a_pause(failure):
    engine = Engine()
    for count, is_paused in ((1, False), (2, False), (3, True)):
        assert all(engine.ask(failure) for _ in range(count))
        assert (engine.pause() > 0) == is_paused


def test_bad_input_is_no_failure_of_the_service():
    engine = Engine()
    assert all(engine.ask(reply(422)) for _ in range(10))


@pytest.mark.parametrize(("outage_s", "least", "most"), [(2, 0.25, 1.01), (600, 2, 8.01)])
def test_pauses_are_spread_and_grow_with_the_outage(outage_s, least, most):
    pauses = []
    for _ in range(50):
        engine = Engine()
        while not engine.ask(LATE) or engine.now < outage_s:
            engine.now += 0.1
        pauses.append(engine.pause())
    assert least <= min(pauses)
    assert max(pauses) <= most
    assert max(pauses) - min(pauses) > (most - least) / 2


def test_an_engine_tries_again_only_after_a_lost_connection_and_within_its_deadline():
    pace = CircuitBreaker(0.5, lambda: 0.0)
    lost = httpx.ReadError("reset")
    assert pace.wait_after(0, lost, deadline=0.5) == 0
    assert pace.wait_after(1, lost, deadline=0.5) is None
    assert pace.wait_after(0, lost, deadline=0.0) is None
    assert pace.wait_after(0, reply(503), deadline=9.0) is None


def test_no_caller_waits_for_a_try_beyond_its_deadline():
    policy = RetryPolicy(70, 3, lambda: 0.0)
    assert policy.wait_after(0, reply(503), deadline=70) >= 1
    assert policy.wait_after(0, reply(503), deadline=0.9) is None


@pytest.mark.parametrize(
    ("asked", "wait"),
    [
        ("11", 11),
        ("Thu, 31 Dec 2026 08:00:11 GMT", 11),
        ("Thursday, 31-Dec-26 08:00:45 GMT", 45),
        ("Thu, 31 Dec 2026 07:00:00 GMT", 0),
        ("soon", 0.1),
    ],
)
def test_retry_after_is_seconds_or_a_date_on_the_senders_clock(asked, wait):
    headers = {"Retry-After": asked, "Date": "Thu, 31 Dec 2026 08:00:00 GMT"}
    rest = RetryPolicy(70, 3, lambda: 0.0).wait_after(0, Reply("", 429, headers, b""), deadline=70)
    assert wait <= rest <= wait + 1


def test_a_caller_is_not_kept_for_hours():
    refusal = Reply("", 429, {"Retry-After": "86400"}, b"")
    assert RetryPolicy(None, 3).wait_after(0, refusal, deadline=math.inf) is None
