"""The slips of an epoch that got no answer go with the next request."""

import asyncio
from types import SimpleNamespace

import pytest

import ambifix
from ambifix_service.client import AsyncRover
from examples.simulated_residuals import run

FIRST, LOST, NEXT, LAST = (epoch.request for epoch in run(4))
G05 = ["G05:f1", "G05:f2"]


class Flaky:
    """It loses the answer to the second request."""

    def __init__(self):
        self.slipped = []

    def track(self, **request):
        self.slipped.append(sorted(request.get("slipped") or ()))
        if len(self.slipped) == 2:
            raise ConnectionError
        return ambifix.track(**request)


def follow(track, lost):
    track(**FIRST)
    with pytest.raises(ConnectionError):
        track(**LOST | lost)
    track(**NEXT)
    track(**LAST)


@pytest.mark.parametrize(
    ("lost", "expected"),
    [
        ({}, []),
        ({"slipped": ["G05"]}, G05),
        ({"slipped": [1, 9]}, G05),
        ({"half_cycle": ["G05:f1"]}, G05[:1]),
        ({"phases": [None if i == 1 else 0.0 for i in range(16)]}, G05[:1]),
        ({"labels": [each.replace("G05", "G06") for each in LOST["labels"]]}, G05),
        ({"slipped": [99]}, sorted(NEXT["labels"])),
    ],
)
def test_whatever_may_have_slipped_is_sent_once(lost, expected):
    solver = Flaky()
    follow(ambifix.Rover(solver=solver).track, lost)
    assert solver.slipped[2:] == [expected, []]


def test_the_asynchronous_rover_does_the_same():
    solver = Flaky()

    async def track(**request):
        return solver.track(**request)

    rover = AsyncRover(SimpleNamespace(track=track))
    follow(lambda **epoch: asyncio.run(rover.track(**epoch)), {"slipped": ["G05"]})
    assert solver.slipped[2:] == [G05, []]
