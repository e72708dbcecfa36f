"""Covariances that a filter's round-off has spoilt, beside real blunders."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from tests.support.problems import sky_epoch

OPERATIONS = [ambifix.fix, ambifix.validate, ambifix.par]


def codes(answer):
    return [each.code for each in answer.warnings]


def with_parameters(request, **changes):
    return request | {"parameters": request["parameters"] | changes}


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("symmetric", [False, True])
def test_no_round_off_in_the_positions_covariance_costs_an_epoch(rng, operation, symmetric):
    request = sky_epoch(rng, scale=0.3)
    expected, sound = operation(**request), request["parameters"]["covariance"]
    for size in np.repeat([0.01, 1, 100, 1e6], 25):
        noise = size * rng.standard_normal((3, 3))
        spoilt = sound + (noise + noise.T if symmetric else noise)
        answer = operation(**with_parameters(request, covariance=spoilt))
        assert (answer.ambiguities == expected.ambiguities).all()
        assert_allclose(answer.parameters.values, expected.parameters.values, atol=1e-9)
        if (spoilt.diagonal() < 0).any():
            assert codes(answer) == ["parameter_covariance"]
            if operation is not ambifix.fix:  # Only asymmetry shows that round-off is the cause.
                usual = pytest.approx(expected.protection_level, rel=0.7)
                assert answer.protection_level == (None if symmetric else usual)
            ratio = answer.parameters.covariance.trace() / expected.parameters.covariance.trace()
            assert 0.5 < ratio < 4


def test_a_spoilt_velocity_leaves_the_position_its_level(rng):
    request = sky_epoch(rng, scale=0.3)
    real, covariance = request["parameters"], np.diag([0, 0, 0, -2.0])
    covariance[:3, :3] = real["covariance"]
    cross = np.r_[real["cross_covariance"], np.zeros((1, 16))]
    changes = {"values": [*real["values"], 0], "covariance": covariance, "cross_covariance": cross}
    answer = ambifix.par(**with_parameters(request, **changes))
    assert codes(answer) == ["parameter_covariance"]
    assert answer.protection_level == pytest.approx(ambifix.par(**request).protection_level)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_blunders_are_still_named(rng, operation):
    request = sky_epoch(rng)
    own, cross = (request["parameters"][name] for name in ("covariance", "cross_covariance"))
    for blunder, words in [
        (with_parameters(request, cross_covariance=1000 * cross), "same units"),
        (with_parameters(request, covariance=own / 1e6), "same units"),
        (request | {"covariance": request["covariance"] * 0.19**2}, "same units"),
        (with_parameters(request, covariance=np.tril(own)), "Only the lower triangle"),
        (with_parameters(request, cross_covariance=cross.ravel("F")), "column-major"),
        (with_parameters(request, cross_covariance=cross.ravel("F"), covariance=-own), "column"),
    ]:
        with pytest.raises(ambifix.ProblemError, match=words):
            operation(**blunder)


@pytest.mark.parametrize("how", ["negative", "too small", "asymmetric"])
def test_par_sets_a_spoilt_ambiguity_aside_and_the_others_stay_strict(rng, how):
    request = sky_epoch(rng, scale=0.3)
    covariance = request["covariance"]
    if how == "asymmetric":
        covariance[5, :5] *= 1.01
    else:
        covariance[5, 5] = -1e-6 if how == "negative" else covariance[5, 5] - 0.01
    answer = ambifix.par(**request)
    assert ([each.index for each in answer.left_out], answer.values.any()) == ([5], False)
    assert np.linalg.norm(answer.parameters.values) < answer.protection_level < 0.1
    (warning,) = [each for each in answer.warnings if each.code == "ambiguity_covariance"]
    assert warning.message.endswith("G01-G07:f1.")
    for operation, options in [
        (ambifix.fix, {}),
        (ambifix.validate, {}),
        (ambifix.par, {"test": "ratio"}),
        (ambifix.par, {"strategy": "success_rate"}),
    ]:
        with pytest.raises(ambifix.ProblemError):
            operation(**request, **options)


def test_par_still_refuses_what_round_off_cannot_explain(rng):
    request = sky_epoch(rng) | {"parameters": None}
    covariance, twice = request["covariance"], [0, *range(15)]
    for blunder in (-covariance, np.tril(covariance), covariance[twice][:, twice]):
        with pytest.raises(ambifix.ProblemError):
            ambifix.par(**request | {"covariance": blunder})
    with pytest.raises(ambifix.ProblemError, match="not positive definite"):
        ambifix.par([1.2, 3.4], [[1, 2], [2, 1]])
