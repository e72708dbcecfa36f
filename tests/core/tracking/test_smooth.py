"""`smooth`: both directions, and how one overrules the other."""

import numpy as np
import pytest

import ambifix
from ambifix import smoothing, tracking
from ambifix.results.answers import PositionEstimate
from ambifix.results.smoothed import SmoothedEpoch
from ambifix.smoothing import combine
from ambifix_service.client import Client, ServiceError
from ambifix_service.wire.encode import encode
from examples.simulated_residuals import World, run
from tests.support.server import ForkedServer
from tests.support.tracking import codes_of, error_of, follow

WEAK = {"world": World(baseline_m=100, interval_s=10), "bands": {"f1": 0.190293673}, "slips": {}}


def requests_of(epochs):
    return [epoch.request for epoch in epochs]


def test_the_first_epochs_are_fixed_from_the_later_ones():
    epochs = list(run(150, 6, **WEAK))
    results = ambifix.smooth(requests_of(epochs)).results
    assert follow(epochs[:1])[0].estimate.status == "float"
    assert [entry.time_s for entry in results] == [each.request["time_s"] for each in epochs]
    for entry, epoch in zip(results, epochs, strict=True):
        assert entry.estimate.status == "fixed"
        assert error_of(entry, epoch) < entry.estimate.protection_level


def test_the_directions_are_not_counted_as_independent():
    epochs = list(run(20))
    both = zip(follow(epochs), follow(epochs[::-1])[::-1], strict=True)
    for entry, answers in zip(ambifix.smooth(requests_of(epochs)).results, both, strict=True):
        assert entry.estimate.protection_level in [a.estimate.protection_level for a in answers]
        assert entry.probability <= max(answer.probability for answer in answers)


def test_a_flagged_slip_is_honoured_in_both_directions(monkeypatch):
    requests = requests_of(run(3))
    requests[2]["slipped"] = ["G07:f1"]
    seen = []

    def spy(residuals, *rest):
        slipped = tuple(residuals.observations["has_slipped"].nonzero()[0])
        seen.append((residuals.epoch.time_s, slipped))
        return tracking.follow(residuals, *rest)

    monkeypatch.setattr(smoothing, "follow", spy)
    ambifix.smooth(requests)
    assert seen == [(0, ()), (1, ()), (2, (2,)), (2, ()), (1, (2,)), (0, ())]


def entries(pattern):
    """`.` is a float with no level. A digit is a fix that is so many metres from the origin."""
    for time_s, mark in enumerate(pattern):
        is_fixed = mark != "."
        estimate = PositionEstimate(
            values=np.array([float(mark) if is_fixed else 0.0, 0, 0]),
            covariance=np.eye(3) * (1e-4 if is_fixed else 1.0),
            protection_level=0.1 if is_fixed else None,
            horizontal_level=None,
            vertical_level=None,
            status="fixed" if is_fixed else "float",
        )
        fields = {"n_fixed": 9 * is_fixed, "probability": 0.999, "ratio": None, "warnings": ()}
        yield SmoothedEpoch(time_s=time_s, estimate=estimate, **fields)


@pytest.mark.parametrize(
    ("forward", "backward", "expected"),
    [
        ("..0000", "000...", "000000"),
        # One contradiction withdraws all the fixes that rest on the same integers.
        ("..1111", "000...", "......"),
        # It stops at an epoch on which the directions agree, and at a float.
        ("00111.00", "0000....", "00....00"),
        # Floats with a sigma of a metre refute fixes that are two metres off, but not one.
        (".222.", ".....", "....."),
        (".111.", ".....", ".111."),
        # Beside a fix that both directions have, it takes five.
        ("33333", "3....", "33333"),
        ("05555", "0....", "0...."),
    ],
)
def test_a_contradiction_withdraws_the_fixes_around_it(forward, backward, expected):
    combined = combine(list(entries(forward)), list(entries(backward)))
    marks = [
        f"{e.estimate.values[0]:.0f}" if e.estimate.status == "fixed" else "." for e in combined
    ]
    assert "".join(marks) == expected
    is_withdrawn = any(own != "." == kept for own, kept in zip(forward, expected, strict=True))
    assert any("directions_disagree" in codes_of(each) for each in combined) == is_withdrawn


def test_a_static_recording_has_one_position_with_a_level():
    epochs = list(run(60, world=World(speed=0, interval_s=30)))
    smoothed = ambifix.smooth(requests_of(epochs), static=True)
    assert smoothed.estimate.status == "fixed"
    assert error_of(smoothed, epochs[0]) < smoothed.estimate.protection_level < 0.05
    assert smoothed.results[0].estimate.values.tolist() == smoothed.estimate.values.tolist()


def test_a_rover_that_moved_has_no_one_position():
    smoothed = ambifix.smooth(requests_of(run(20)), static=True)
    assert smoothed.estimate is None
    assert codes_of(smoothed) == ["rover_moved"]


def test_nothing_is_fixed_once_the_time_is_up():
    smoothed = ambifix.smooth(requests_of(run(5)), time_limit_ms=1e-6)
    assert not smoothed.complete
    assert [entry.estimate.status for entry in smoothed.results] == ["float"] * 5


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"time_s": 0}, "time_s"),
        ({"memory": "AAAA"}, "memory"),
        ({"codes": [1.0]}, "codes"),
        ({"fases": [1.0]}, "fases"),
    ],
)
def test_a_bad_epoch_is_named(change, field):
    requests = requests_of(run(3))
    requests[1] |= change
    with pytest.raises(ambifix.ProblemError) as caught:
        ambifix.smooth(requests)
    assert caught.value.field == f"epochs[1].{field}"


@pytest.mark.slow
def test_the_service_gives_the_librarys_answer_up_to_its_stated_limit():
    requests = requests_of(run(40, world=World(speed=0)))
    with ForkedServer(max_epochs=40) as server, Client(server.url) as client:
        expected = ambifix.smooth(requests, static=True)
        assert encode(client.smooth(requests, static=True)) == encode(expected)
        with pytest.raises(ServiceError, match="max_epochs"):
            client.smooth(requests_of(run(41)))
