"""Floats that an engine has tied to integers."""

import numpy as np
import pytest

import ambifix
from tests.support.problems import STRONG, sky_epoch
from tests.support.rewriting import as_groups

ALL = list(range(12))


def holding(request, integers, held=ALL, variance=1e-3):
    """The filter's update with the pseudo-observations of fix-and-hold."""
    real = request["parameters"]
    x, cross = np.r_[request["ambiguities"], real["values"]], real["cross_covariance"]
    p = np.block([[request["covariance"], cross.T], [cross, real["covariance"]]])
    gain = p[:, held] @ np.linalg.inv(p[np.ix_(held, held)] + variance * np.eye(len(held)))
    x, p = x + gain @ (integers - x[:12])[held], p - gain @ p[held]
    p = (p + p.T) / 2
    real = {"values": x[12:], "covariance": p[12:, 12:], "cross_covariance": p[12:, :12]}
    return request | {"ambiguities": x[:12], "covariance": p[:12, :12], "parameters": real}


def wrongly_held(rng, held=ALL, variance=1e-3):
    request = sky_epoch(rng, 7)
    wrong = next(c.ambiguities for c in ambifix.fix(**request).candidates if c.ambiguities.any())
    return holding(request, wrong, held, variance)


def codes_of(answer):
    return [each.code for each in answer.warnings]


@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
def test_a_tight_hold_is_noticed_and_gives_no_level_and_no_memory(rng, operation):
    request = wrongly_held(rng, variance=1e-4)
    answer = operation(**request, memory="")
    assert "looks_held" in codes_of(answer)
    assert (answer.protection_level, answer.estimate.protection_level) == (None, None)
    assert not operation(**request, memory=answer.memory, held=ALL).accepted


def test_independent_floats_do_not_look_held(rng):
    sigmas = rng.choice([0.003, 0.01, 0.03], 1000)
    answers = [ambifix.validate(rng.normal(0, s, 12), s**2 * np.eye(12)) for s in sigmas]
    assert sum("looks_held" in codes_of(answer) for answer in answers) <= 4


@pytest.mark.parametrize("held", [ALL, [0, 1, 2, 3, 6, 7, 8, 9]], ids=["all", "some"])
def test_what_is_named_as_held_proves_nothing(rng, held):
    unaware = 0
    for _ in range(20):
        request = wrongly_held(rng, held)
        unaware += ambifix.par(**request).values.any()
        answer = ambifix.par(**request, held=held)
        assert not answer.values.any()
        assert "looks_held" not in codes_of(answer)
        assert (answer.estimate.protection_level or np.inf) > np.linalg.norm(answer.estimate.values)
        assert not ambifix.validate(**request, held=held).accepted
    assert unaware >= 10


@pytest.mark.parametrize(
    "writing", [lambda _, request: request, as_groups], ids=["differences", "groups"]
)
def test_it_counts_as_far_as_memory_has_proven_the_same_integers(rng, writing):
    names = [f"G0{i}" for i in range(1, 8)]
    proof = ambifix.par(**writing(rng, sky_epoch(rng, 7, 0.3)), memory="", time_s=0)
    right = writing(rng, holding(sky_epoch(rng, 7, 3), np.zeros(12)))
    answer = ambifix.par(**right, held=names, memory=proof.memory, time_s=1)
    assert (answer.n_fixed, answer.estimate.protection_level < 0.3) == (12, True)
    assert answer.probability < proof.probability
    rover = ambifix.Rover(proof.memory, held=names)
    risks = [1 - rover.par(**right, time_s=1000 * t).probability for t in range(8)]
    assert risks[0] < risks[2] < 0.01 < risks[-1]
    wrong = writing(rng, wrongly_held(rng))
    assert not ambifix.par(**wrong, held=names, memory=proof.memory, time_s=1).accepted


@pytest.mark.parametrize("options", [{"test": "ratio"}, {"strategy": "success_rate"}])
def test_what_cannot_allow_for_it_says_so(rng, options):
    with pytest.raises(ambifix.ProblemError, match="held"):
        ambifix.par(**sky_epoch(rng), held=[0], **options)


@pytest.mark.parametrize(
    ("operation", "options"),
    [
        (ambifix.fix, {}),
        (ambifix.validate, {}),
        (ambifix.validate, {"test": "ratio"}),
        (ambifix.par, {}),
    ],
)
def test_whole_floats_are_suspected_on_every_route(operation, options):
    assert "looks_held" in codes_of(operation([1, 2], STRONG["covariance"], **options))
    assert "looks_held" not in codes_of(operation([1, 2.01], STRONG["covariance"], **options))
    assert "looks_held" not in codes_of(operation([1, 2], np.zeros((2, 2)), **options))
