"""The filter against a batch solution, and its accuracy on simulated rovers."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from ambifix.numerics import constants
from ambifix.numerics.filter_state import (
    IONOSPHERE_VARIANCE,
    PHASE_SCALE,
    PROBE,
    STEP_VARIANCE,
    unpack_state,
)
from ambifix.state import read_memory
from examples.simulated_residuals import SKY, World, run
from tests.support.tracking import error_of, follow, is_untrue
from tests.support.tracking_reference import last_floats


def state_of(memory):
    return unpack_state(read_memory(memory, ()).filter)


def learned(memory, kind):
    state = state_of(memory)
    return state.notes[state.note_keys == kind << 32].item()


def test_it_equals_a_batch_of_least_squares(monkeypatch):
    plain = {"learning_rate": 0.0, "ionosphere_evidence": 1e300, "step_rate": 0.0}
    plain |= {"code_outlier": 1e6, "troposphere_by_height": 0.0, "slip": 1e-300}
    monkeypatch.setattr(
        constants, "TABLES", constants.tabulate(constants.CONSTANTS._replace(**plain))
    )
    epochs = list(run(12, world=World(interval_s=10, ionosphere=0.3e-6)))
    state = state_of(follow(epochs)[-1].memory)
    expected, covariance = last_floats([epoch.request for epoch in epochs])

    # The position, and each band's differences from its first signal.
    differences = np.kron(np.eye(2), np.c_[-np.ones(7), np.eye(7)])
    rows = np.block([[np.eye(3), np.zeros((3, 16))], [np.zeros((14, 3)), differences]])
    found = state.x[:19] + np.r_[epochs[-1].request["rover_position"], np.zeros(16)]
    sigmas = np.sqrt(np.diag(rows @ covariance @ rows.T))
    # Only the filter makes room for delays that grow with the baseline.
    assert np.abs(rows @ (found - expected) / sigmas).max() < 0.06
    scale = np.outer(sigmas, sigmas)
    assert_allclose(
        rows @ state.P[:19, :19] @ rows.T / scale,
        rows @ covariance @ rows.T / scale,
        atol=0.01,
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cycles", [1, -1, 9])
def test_an_unflagged_slip_is_named_and_costs_no_fix(seed, cycles):
    satellite = list(SKY)[2 * seed]
    epochs = list(run(40, seed, slips={25: (satellite, cycles)}))
    answers = follow(epochs)
    slipped = [each.label for each in answers[25].suspects if each.cause == "slipped"]
    assert {f"{satellite}:f1", f"{satellite}:f2"} <= set(slipped)
    for answer, epoch in zip(answers[10:], epochs[10:], strict=True):
        assert answer.estimate.status == "fixed"
        assert not is_untrue(answer, epoch)
        assert error_of(answer, epoch) < answer.estimate.protection_level


@pytest.mark.parametrize(
    "world",
    [
        World(),
        World(interval_s=0.1),
        World(interval_s=30),
        World(phase_s=10, code_s=3),
        World(phase_s=600, code_s=300),
        World(phase_sigma=0.008, code_sigma=2.5),
        World(baseline_m=60_000, interval_s=15, ionosphere=0.5e-6),
    ],
    ids=lambda world: str({k: v for k, v in world._asdict().items() if v != getattr(World(), k)}),
)
@pytest.mark.slow
def test_errors_unlike_the_model_give_no_wrong_position(world):
    bounded = beyond = 0
    for seed in range(6):
        epochs = list(run(40, seed, world, slips={15: ("G13", 1), 30: ("G02", -3)}))
        for answer, epoch in zip(follow(epochs), epochs, strict=True):
            level = answer.estimate.protection_level
            assert answer.estimate.status == "float" or error_of(answer, epoch) < 0.3
            bounded += level is not None
            beyond += error_of(answer, epoch) > (level or math.inf)
    assert beyond <= 0.02 * 240
    assert bounded > 0


@pytest.mark.parametrize(("ppm", "least", "most"), [(0.1, 0.0, 0.25), (1.0, 0.5, 2.0)])
def test_it_learns_the_size_of_the_ionosphere(ppm, least, most):
    world = World(baseline_m=25_000, interval_s=5, ionosphere=1e-6 * ppm)
    memories = [follow(run(150, seed, world))[-1].memory for seed in range(5)]
    variance = np.median([learned(memory, IONOSPHERE_VARIANCE) for memory in memories])
    share = math.hypot(constants.CONSTANTS.ionosphere, math.sqrt(variance) / world.baseline_m)
    assert least < 1e6 * share < most


def test_it_learns_that_phases_are_noisy():
    memory = follow(run(40, world=World(phase_sigma=0.012)))[-1].memory
    assert learned(memory, PHASE_SCALE) > 6


def test_a_static_rover_gets_a_steadier_position():
    def mean_error(static):
        errors = []
        for seed in range(4):
            epochs = list(run(60, seed, World(speed=0, interval_s=30, ionosphere=0.2e-6)))
            answers = follow(epochs, static=static)
            errors += map(error_of, answers[30:], epochs[30:])
        return np.mean(errors)

    assert mean_error(static=True) < 0.7 * mean_error(static=False)


def test_a_static_rover_that_moves_is_told_so():
    epochs = list(run(20, world=World(speed=0.5)))
    answers = follow(epochs, static=True)
    assert "rover_moved" in [notice.code for notice in answers[-1].warnings]
    assert error_of(answers[-1], epochs[-1]) < 0.05


def test_time_may_run_backward():
    epochs = list(run(30))[::-1]
    answer = follow(epochs)[-1]
    assert answer.estimate.status == "fixed"
    assert answer.warnings == ()
    assert error_of(answer, epochs[-1]) < 0.05


def test_a_base_that_repeats_its_epoch_is_no_new_evidence(monkeypatch):
    """With codes alone, a static position improves only as their errors average out."""
    same_noise = constants.CONSTANTS._replace(learning_rate=0.0)
    monkeypatch.setattr(constants, "TABLES", constants.tabulate(same_noise))

    def float_variance(age_of):
        rover = ambifix.Rover(static=True)
        for epoch in run(60, world=World(speed=0)):
            codes_only = epoch.request | {"phases": [None] * 16}
            answer = rover.track(**codes_only, age_s=age_of(epoch.request["time_s"]))
        return answer.estimate.covariance.trace()

    assert float_variance(lambda time_s: time_s) > 1.1 * float_variance(lambda time_s: 0.0)


def test_far_from_the_base_the_steps_show_the_ionosphere():
    """It is 0.18 m, or else 0.012 m. No integers fit under the larger one."""
    probes = []
    for seed in (1, 2):
        lively, quiet = (
            follow(list(run(60, seed, World(60e3, interval_s=15, ionosphere=size), slips={})))
            for size in (3e-6, 0.2e-6)
        )
        assert 0.06 < math.sqrt(learned(lively[-1].memory, STEP_VARIANCE)) < 0.36
        assert math.sqrt(learned(quiet[-1].memory, STEP_VARIANCE)) < 0.012
        assert all(learned(answer.memory, PROBE) == 1 for answer in quiet)
        probes += [learned(answer.memory, PROBE) for answer in lively]
    assert max(probes) > 1
