"""The failure rate on mixes of strong and weak ambiguities, and evidence that counts only once."""

import numpy as np
import pytest
from scipy.stats import binom

import ambifix
from ambifix.state import read_memory
from tests.support.problems import draw_floats, rtk_covariance

SAMPLES = 1500
MIXES = {
    "three weak": [0.03] * 8 + [0.325] * 3,
    "one weak": [0.03] * 8 + [0.33],
    "two fair": [0.05] * 10 + [0.25] * 2,
    "six weak": [0.02] * 12 + [0.32] * 6,
    "graded": np.linspace(0.02, 0.3, 10),
    "one hopeless": [0.04] * 7 + [0.7],
    "all weak": [0.3] * 3,
}


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.05, 0.1, 0.25, 0.5])
@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
@pytest.mark.slow
def test_the_failure_rate_holds(rng, operation, mix, rate):
    sigmas = np.array(MIXES[mix])
    wrong = 0
    for floats in sigmas * rng.standard_normal((SAMPLES, len(sigmas))):
        answer = operation(floats, np.diag(sigmas**2), failure_rate=rate)
        wrong += answer.accepted and getattr(answer, "values", answer.ambiguities).any()
    assert wrong <= binom.ppf(0.999, SAMPLES, rate)


def test_a_new_signal_is_not_remembered_as_surer_than_it_was(rng):
    labels = [f"G{k:02}" for k in range(15)]
    rover = ambifix.Rover()
    for _ in range(5):
        rover.validate(0.02 * rng.standard_normal(14), np.eye(14) * 0.02**2, labels=labels[:14])
    covariance = np.diag([0.02**2] * 14 + [0.2**2])
    floats = np.r_[0.02 * rng.standard_normal(14), 0.2]
    first = rover.validate(floats, covariance, labels=labels)
    assert first.accepted
    header, nodes, _ = read_memory(rover.memory, labels)
    (new,) = nodes[nodes["variance"].argmax(keepdims=True)]
    stored_risk = header["risk"].item() if new["is_proven"] else 1.0
    assert stored_risk >= 0.9 * (1 - first.probability)
    assert rover.validate(floats, covariance, labels=labels).probability <= first.probability


@pytest.mark.parametrize("operation", ["validate", "par"])
@pytest.mark.parametrize("adop", [0.06, 0.1, 0.14])
def test_the_same_floats_never_get_a_lower_risk(rng, operation, adop):
    covariance = rtk_covariance(rng, 10, adop=adop)
    decide = getattr(ambifix.Rover(labels=list("abcdefghij")), operation)
    for epoch in range(40):
        floats = draw_floats(rng, covariance * rng.choice([0.3, 1, 4]))
        answers = [decide(floats, covariance, time_s=epoch) for _ in range(3)]
        assert answers[1].probability <= answers[0].probability + 1e-12
        assert answers[2].probability <= answers[1].probability + 1e-12


def test_the_posterior_is_not_started_after_the_time_limit(monkeypatch):
    monkeypatch.setattr("ambifix.decision.resolve", None)
    rover = ambifix.Rover(labels=["a", "b"])
    parameters = {"values": [1.0], "covariance": [1.0], "cross_covariance": [0.0, 0.0]}
    answer = rover.par([0.01, 0.02], np.eye(2) / 1000, parameters=parameters, time_limit_ms=1e-6)
    assert answer.reason == "time_limit"
    assert answer.estimate.values.tolist() == [1.0]
    assert answer.estimate.protection_level is None
    assert len(read_memory(answer.memory, ()).nodes) == 0


def test_conditioned_ambiguities_have_the_fixed_values_despite_a_large_datum(rng):
    truth = rng.integers(-(10**6), 10**6, 9)
    covariance = np.eye(9) / 1000 + 1e9
    answer = ambifix.par(truth + 0.3 + 0.02 * rng.standard_normal(9), covariance, groups=[0] * 9)
    assert answer.accepted
    assert answer.combinations @ answer.ambiguities == pytest.approx(answer.values, abs=1e-8)
