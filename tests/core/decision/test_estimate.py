"""The position to output, its levels, and the frames that they are given in."""

import json

import numpy as np
import pytest
from scipy import stats

import ambifix
from tests.support.problems import sky_epoch

LATITUDE, LONGITUDE = np.radians([52.0, 4.4])
# WGS 84 at that place, 80 m up: the position, and the metres in a radian to the north and east.
ECEF = np.array([3923412.0, 301891.0, 5002866.0])
METRES = np.array([6_375_229.7, 3_935_009.7])
SINES, COSINES = np.sin([LATITUDE, LONGITUDE]), np.cos([LATITUDE, LONGITUDE])
TO_ECEF = np.array(
    [
        [-SINES[1], -SINES[0] * COSINES[1], COSINES[0] * COSINES[1]],
        [COSINES[1], -SINES[0] * SINES[1], COSINES[0] * SINES[1]],
        [0, COSINES[0], SINES[0]],
    ]
)
TO_NEU = np.eye(3)[[1, 0, 2]]
FRAMES = {
    "ecef": (TO_ECEF, ECEF),
    "ned": (TO_NEU * [1, 1, -1], np.zeros(3)),
    "geodetic_rad": (TO_NEU / np.r_[METRES, 1][:, None], np.array([LATITUDE, LONGITUDE, 80])),
    "geodetic_deg": (TO_NEU / np.r_[np.radians(METRES), 1][:, None], np.array([52, 4.4, 80])),
}


def moved(request, matrix, origin=0.0):
    real = request["parameters"]
    return request | {
        "parameters": {
            "values": origin + matrix @ real["values"],
            "covariance": matrix @ real["covariance"] @ matrix.T,
            "cross_covariance": matrix @ real["cross_covariance"],
        }
    }


def levels_of(answer):
    own = answer.estimate
    return [own.protection_level, own.horizontal_level, own.vertical_level, answer.protection_level]


def codes_of(answer):
    return [each.code for each in answer.warnings]


def test_it_beats_the_floats_and_the_fixes(rng):
    requests = [sky_epoch(rng, 6, scale=1.5) for _ in range(300)]
    answers = [ambifix.par(**request) for request in requests]
    ours, released = (
        np.linalg.norm([getattr(answer, name).values for answer in answers], axis=1)
        for name in ("estimate", "parameters")
    )
    assert np.mean(ours**2) < 0.6 * np.mean(released**2)
    assert (ours < 0.15).sum() > (released < 0.15).sum() + 30
    assert np.mean(ours**2) < np.mean([answer.estimate.covariance.trace() for answer in answers])


@pytest.mark.parametrize("risk", [0.1, 0.01])
@pytest.mark.parametrize("satellites", [6, 9])
def test_each_level_keeps_its_risk(rng, satellites, risk):
    answers = [
        ambifix.par(**sky_epoch(rng, satellites), frame="enu", integrity_risk=risk)
        for _ in range(400)
    ]
    bounded = [answer for answer in answers if answer.estimate.protection_level is not None]
    errors = np.array([answer.estimate.values for answer in bounded])
    sizes = np.transpose(
        [np.linalg.norm(errors[:, axes], axis=1) for axes in ([0, 1, 2], [0, 1], [2])]
    )
    beyond = sizes > [levels_of(answer)[:3] for answer in bounded]
    assert len(bounded) > 100
    assert beyond.sum(axis=0).max() <= stats.binom.isf(1e-3, len(bounded), risk)


def test_floats_that_mean_nothing_give_their_own_position_and_no_level(rng):
    request = sky_epoch(rng, 12) | {"ambiguities": rng.uniform(0, 99, 22)}
    answer = ambifix.par(**request)
    assert levels_of(answer) == [None] * 4
    assert answer.estimate.covariance.trace() > request["parameters"]["covariance"].trace()


def test_floats_that_reflected_code_has_moved_are_fixed(rng):
    right = 0
    for _ in range(30):
        request = sky_epoch(rng, 12)
        real, shift = request["parameters"], rng.normal(0, 3, 3)
        request["ambiguities"] += real["cross_covariance"].T @ np.linalg.solve(
            real["covariance"], shift
        )
        real["values"] += shift
        answer = ambifix.par(**request)
        assert not answer.values.any()
        right += np.linalg.norm(answer.estimate.values) < 0.05
    assert right >= 28


@pytest.mark.parametrize("frame", FRAMES)
def test_every_frame_gives_the_same_metres(rng, frame):
    request, (matrix, origin) = sky_epoch(rng), FRAMES[frame]
    local, answer = (
        ambifix.par(**request, frame="enu"),
        ambifix.par(**moved(request, matrix, origin), frame=frame),
    )
    assert levels_of(answer) == pytest.approx(levels_of(local), rel=0.005)
    back = np.linalg.solve(matrix, answer.estimate.values - origin)
    assert back == pytest.approx(local.estimate.values, abs=1e-6)
    assert local.estimate.horizontal_level < local.estimate.vertical_level


def test_without_a_frame_only_ecef_is_recognised(rng):
    request = sky_epoch(rng)
    assert levels_of(ambifix.par(**request))[1:3] == [None, None]
    assert None not in levels_of(ambifix.par(**moved(request, *FRAMES["ecef"])))
    mixed = ambifix.par(**moved(request, *FRAMES["geodetic_deg"]))
    assert (mixed.accepted, codes_of(mixed), levels_of(mixed)) == (
        True,
        ["position_assumed"],
        [None] * 4,
    )


@pytest.mark.parametrize("origin", [np.zeros(3), ECEF], ids=["errors", "ECEF"])
def test_attitude_is_not_taken_for_a_position(rng, origin):
    attitude_first = moved(
        sky_epoch(rng), np.vstack([1e-3 * np.eye(3), np.eye(3)]), np.r_[0, 0, 0, origin]
    )
    attitude_first["parameters"]["covariance"][:3, :3] += 1e-6 * np.eye(3)
    answer = ambifix.par(**attitude_first)
    assert (codes_of(answer), levels_of(answer)) == (["position_assumed"], [None] * 4)
    named = ambifix.par(**attitude_first, position=[3, 4, 5])
    assert (codes_of(named), 0.01 < named.estimate.protection_level < 0.3) == ([], True)
    position_first = moved(attitude_first, np.eye(6)[[3, 4, 5, 0, 1, 2]])
    assert levels_of(ambifix.par(**position_first)) == pytest.approx(levels_of(named))


@pytest.mark.parametrize(
    "options",
    [{"strategy": "success_rate", "test": "auto"}, {"min_success_rate": 1, "test": "auto"}],
)
def test_every_strategy_with_the_default_test_has_one(rng, options):
    assert np.linalg.norm(ambifix.par(**sky_epoch(rng), **options).estimate.values) < 1
    assert ambifix.par(**sky_epoch(rng), test="ratio").estimate is None


@pytest.mark.parametrize(
    "options",
    [
        {"frame": "wgs84"},
        {"frame": "enu", "position": [0, 1]},
        {"frame": "enu", "parameters": None},
        {
            "frame": "geodetic_rad",
            "parameters": {
                "values": [52, 4, 0],
                "covariance": np.eye(3),
                "cross_covariance": np.zeros((3, 16)),
            },
        },
    ],
)
def test_a_frame_that_cannot_be_is_named(rng, options):
    with pytest.raises(ambifix.ProblemError) as caught:
        ambifix.par(**sky_epoch(rng) | options)
    assert caught.value.field == "frame"


def test_the_shared_cases(corpus):
    def case(name, **options):
        return ambifix.par(
            **json.loads((corpus.SHARED / f"cases/{name}.json").read_text()), **options
        )

    for name in ("attitude-first", "latitude-longitude"):
        assert "position_assumed" in codes_of(case(name))
        assert levels_of(case(name)) == [None] * 4
    assert 0.1 < case("latitude-longitude", frame="geodetic_rad").protection_level < 0.4
    truth = np.array([-126, -40, -7, 7, -12, 49, -35, -5, -1, 13, 6, -1, 12, -7])
    assert case("quarter-cycle").accepted
    assert not corpus.is_untrue(case("quarter-cycle"), truth)
    assert "looks_held" in codes_of(case("held-wrong"))
    assert not case("held-wrong", held=list(range(9))).accepted
    assert case("length-within-sigma").ambiguities.tolist() == [-3, 4, -3, 2, 1, 16, 1, -1]
    with pytest.raises(ambifix.ProblemError, match=r"6,37\d km"):
        case("length-no-origin")
