import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import binom

import ambifix
from tests.support.problems import integers_of, norms_of, sky_epoch

ORIGIN = np.array([0.6, 0.0, -0.8])


def baseline(rng, satellites=6, sigma=0.01, scale=1.0):
    """One frequency, and a true position 1 m from the origin."""
    length = {"length": 1 + sigma * rng.normal(), "sigma": sigma, "origin": ORIGIN}
    return sky_epoch(rng, satellites, scale, signals=("f1",)) | {"known_length": length}


def cost_by_numerical_minimum(request, integers, most=np.inf):
    """Infinite where even the longest axis of the position's covariance shows it to pass `most`."""
    given, length = request["parameters"], request["known_length"]
    residual = request["ambiguities"] - integers
    gain = given["cross_covariance"] @ np.linalg.inv(request["covariance"])
    root = np.linalg.cholesky(given["covariance"] - gain @ given["cross_covariance"].T)
    centre = given["values"] - gain @ residual - ORIGIN

    def cost(x):
        return (
            x @ x + ((np.linalg.norm(centre + root @ x) - length["length"]) / length["sigma"]) ** 2
        )

    norm = residual @ np.linalg.solve(request["covariance"], residual)
    variance = np.linalg.norm(root, 2) ** 2 + length["sigma"] ** 2
    least = norm + (np.linalg.norm(centre) - length["length"]) ** 2 / variance
    return norm + minimize(cost, np.zeros(3)).fun if least <= most else np.inf


@pytest.mark.parametrize("sigma", [0.002, 0.05])
def test_the_candidates_are_those_of_brute_force(rng, sigma):
    for _ in range(2):
        request = baseline(rng, 5, sigma, scale=0.5)
        answer = ambifix.fix(**request, candidates=4)
        plain = ambifix.fix(**request | {"known_length": None}, candidates=1000)
        # No vector costs less than its squared norm, so those beyond cannot matter.
        near = integers_of(plain)[norms_of(plain) <= norms_of(answer)[-1]]
        assert len(near) < 1000
        most = 2 * norms_of(answer)[-1]
        costs = np.array([cost_by_numerical_minimum(request, each, most) for each in near])
        assert_array_equal(integers_of(answer), near[costs.argsort()[:4]])
        assert_allclose(norms_of(answer), np.sort(costs)[:4], rtol=1e-4)


@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
def test_the_decision_keeps_its_rate_and_fixes_more(rng, operation):
    requests, rate = [baseline(rng, 8) for _ in range(300)], 0.01
    answers = [operation(**request, failure_rate=rate) for request in requests]
    wrong = [answer.candidates[0].ambiguities.any() for answer in answers if answer.accepted]
    assert sum(wrong) <= binom.isf(1e-3, len(requests), rate)
    without = [
        operation(**r | {"known_length": None}, failure_rate=rate).accepted for r in requests
    ]
    assert len(wrong) > 2 * sum(without) + 30


def test_the_direction_scatters_as_its_sigma_says(rng):
    answers = [ambifix.fix(**baseline(rng, 12, sigma=0.001)) for _ in range(200)]
    right = [answer.baseline for answer in answers if not answer.ambiguities.any()]
    angles = [np.linalg.norm(each.direction + ORIGIN) for each in right]
    assert len(right) > 190
    assert np.sqrt(np.mean(np.square(angles))) == pytest.approx(right[0].direction_sigma, rel=0.15)


def test_an_exact_length_is_met_exactly(rng):
    answer = ambifix.fix(**baseline(rng, sigma=0))
    assert np.linalg.norm(answer.parameters.values - ORIGIN) == pytest.approx(1, abs=1e-9)


def test_a_length_that_no_search_can_reach_is_not_accepted(rng):
    request = baseline(rng, 12) | {"known_length": {"length": 500, "sigma": 0.01}}
    assert not ambifix.validate(**request, time_limit_ms=100).accepted


@pytest.mark.parametrize(("operation", "error"), [(ambifix.validate, 0.3), (ambifix.par, 500)])
def test_a_length_that_is_wrong_is_not_used(rng, operation, error):
    request = baseline(rng, 12)
    length = request["known_length"]["length"] + error
    answer = operation(**request | {"known_length": {"length": length, "sigma": 0.01}})
    without = operation(**request | {"known_length": None})
    assert "length_mismatch" in [notice.code for notice in answer.warnings]
    assert answer.ambiguities.tolist() == without.ambiguities.tolist()
    assert answer.baseline is None


@pytest.mark.parametrize(
    ("operation", "options"),
    [
        (ambifix.fix, {"parameters": None}),
        (ambifix.fix, {"method": "round"}),
        (ambifix.validate, {"test": "ratio"}),
        (ambifix.par, {"strategy": "success_rate"}),
    ],
)
def test_what_cannot_use_a_length_says_so(rng, operation, options):
    with pytest.raises(ambifix.ProblemError, match="known_length"):
        operation(**baseline(rng) | options)


def test_real_single_frequency_epochs(corpus):
    right = 0
    for epoch in corpus.sets("real")["drive/gps-1f-epoch"]:
        length = {
            "length": 1,
            "sigma": 0.02,
            "origin": epoch["expected"]["true_position"] + np.eye(3)[0],
        }
        answer = ambifix.fix(**epoch["request"], known_length=length)
        right += answer.ambiguities.tolist() == epoch["expected"]["true_ambiguities"]
    case = json.loads((corpus.SHARED / "cases/baseline-length-1m.json").read_text())
    answer = ambifix.fix(**case, known_length={"length": 1, "sigma": 0.002})
    assert answer.ambiguities.tolist() == [100, 93, 25, 11, 19, 247]
    assert right >= 59


def test_it_helps_a_cascade_too(rng):
    accepted = np.zeros(2, int)
    for _ in range(60):
        request = baseline(rng, 9)
        stage = np.eye(len(request["ambiguities"]), dtype=int)
        request |= {"stages": [stage], "partial_stages": True, "min_success_rate": 0.5}
        helped = ambifix.par(**request)
        assert not helped.values.any()
        alone = ambifix.par(**request | {"known_length": None}, test="auto")
        accepted += alone.accepted, helped.accepted
    assert accepted[1] > accepted[0]


def test_an_honest_length_loses_no_fix(rng):
    """The covariance is far too large, as many an engine's is, and the length's sigma is not."""
    requests = [baseline(rng, 9, sigma=0.02, scale=0.05) for _ in range(100)]
    alone = [r for r in requests if ambifix.validate(**r | {"known_length": None}).accepted]
    assert len(alone) > 50
    assert sum(ambifix.validate(**request).accepted for request in alone) >= len(alone) - 1


def test_heading_and_pitch_where_the_frame_is_known(rng):
    request = baseline(rng, 12, sigma=0.001)
    assert ambifix.validate(**request).baseline.heading is None
    for frame, heading, pitch in (("enu", 270, 53.13), ("ned", 180, -53.13)):
        found = ambifix.validate(**request, frame=frame).baseline
        assert (found.heading, found.pitch) == pytest.approx((heading, pitch), abs=2)


def test_a_forgotten_origin_is_named(rng):
    request = baseline(rng) | {"known_length": {"length": 1, "sigma": 0.01}}
    request["parameters"]["values"] += [3923412.0, 301891.0, 5002866.0]
    with pytest.raises(ambifix.ProblemError, match="6,365 km") as caught:
        ambifix.par(**request)
    assert caught.value.field == "known_length.origin"
