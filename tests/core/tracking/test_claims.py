"""What a caller claims, and what a base is like, can be overruled by the data."""

import math

import numpy as np
import pytest

import ambifix
from examples.simulated_residuals import BASE, SKY, World, run
from tests.support.tracking import error_of, follow, is_untrue

AT_REST = World(baseline_m=500, speed=0, interval_s=5, ionosphere=0.2e-6)


def codes_of(answers):
    return [notice.code for answer in answers for notice in answer.warnings]


def moved_east(epoch, metres):
    request = epoch.request
    azimuths, elevations = np.radians([request["azimuths"], request["elevations"]])
    change = -metres * np.cos(elevations) * np.sin(azimuths)
    changed = {name: (request[name] + change).tolist() for name in ("phases", "codes")}
    east = np.cross([0, 0, 1], BASE) / math.hypot(*BASE[:2])
    return epoch._replace(
        request=request | changed, true_position=epoch.true_position + metres * east
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_static_rover_that_creeps_is_followed(seed):
    epochs = list(run(200, seed, AT_REST, slips={}))
    epochs = [moved_east(epoch, 0.002 * max(k - 50, 0)) for k, epoch in enumerate(epochs)]
    answers = follow(epochs, static=True)
    assert "rover_moved" in codes_of(answers)
    assert max(map(error_of, answers[10:], epochs[10:])) < 0.05
    assert answers[-1].estimate.status == "fixed"


@pytest.mark.parametrize("seed", range(3))
def test_a_creep_that_no_one_epoch_shows_is_followed(seed):
    epochs = list(run(200, seed, AT_REST, slips={}))
    epochs = [moved_east(epoch, 0.0005 * max(k - 50, 0)) for k, epoch in enumerate(epochs)]
    assert max(map(error_of, follow(epochs, static=True)[30:], epochs[30:])) < 0.025


def test_a_stray_of_two_epochs_is_no_move():
    epochs = list(run(60, 0, AT_REST, slips={}))
    epochs[30:32] = [moved_east(epoch, 0.04) for epoch in epochs[30:32]]
    smoothed = ambifix.smooth([epoch.request for epoch in epochs], static=True)
    assert smoothed.warnings == ()
    assert math.dist(smoothed.estimate.values, epochs[0].true_position) < 0.01


@pytest.mark.parametrize(("error", "sigma"), [(0.0, 0.005), (0.08, 0.0), (0.15, 0.01), (5.0, 0.01)])
def test_a_wrong_length_is_overruled(error, sigma):
    for seed in range(5):
        epochs = list(run(10, seed, AT_REST))
        answers = follow(epochs, known_length={"length": 500 + error, "sigma": sigma})
        assert ("length_mismatch" in codes_of(answers)) == (error > 0)
        assert answers[-1].estimate.status == "fixed"
        assert error_of(answers[-1], epochs[-1]) < 0.03


def test_a_long_length_helps_only_once_a_fix_has_borne_it_out():
    length = {"length": 500.0, "sigma": 0.005}
    for seed in range(3):
        epochs = list(run(150, seed, AT_REST, bands={"f1": 0.190293673}, slips={}))
        epochs[-1].request["slipped"] = epochs[-1].request["labels"]
        alone, helped = follow(epochs), follow(epochs, known_length=length)
        assert helped[0].probability == pytest.approx(alone[0].probability, abs=0.05)
        assert helped[-2].accepted
        assert 1 - helped[-1].probability < (1 - alone[-1].probability) / 3


def test_a_length_that_waits_for_its_proof_is_named():
    epochs = list(run(150, 0, AT_REST, bands={"f1": 0.190293673}, slips={}))
    epochs[-1].request["slipped"] = epochs[-1].request["labels"]
    answers = follow(epochs, known_length={"length": 500.0, "sigma": 0.005})
    assert codes_of(answers[:1]) == ["length_unconfirmed"]
    assert "length_unconfirmed" not in codes_of(answers[-50:] + follow(epochs[:1]))


def test_a_proof_ends_once_the_steps_show_a_larger_ionosphere():
    """The first epoch fits untrue integers by luck, under a fifth of the true ionosphere."""
    epochs = list(run(20, 57, World(60e3, interval_s=15), slips={}))
    answers = follow(epochs)
    assert answers[0].accepted
    assert is_untrue(answers[0], epochs[0])
    assert not any(answer.accepted for answer in answers[8:])


def test_a_close_fit_does_not_vouch_for_a_weak_epoch():
    """Floats that move far are no independent sample, from which a small scale could be learned."""
    exact = AT_REST._replace(phase_sigma=0.0003, code_sigma=0.07, ionosphere=0, troposphere=0)
    epochs = list(run(40, 0, exact, bands={"f1": 0.190293673}, slips={}))
    for epoch in epochs:
        epoch.request["slipped"] = epoch.request["labels"]
    alone = ambifix.track(**epochs[-1].request)
    assert 1 - follow(epochs)[-1].probability > (1 - alone.probability) / 4


def test_the_ionosphere_of_a_virtual_base_is_learned():
    sky = SKY | {"G01": (160, 65), "G03": (280, 60), "G04": (220, 20), "G06": (35, 22)}
    fixed = 0
    for seed in range(8):
        epochs = list(run(30, seed, World(10, interval_s=5, virtual=0.015), sky))
        for answer, epoch in zip(follow(epochs), epochs, strict=True):
            fixed += answer.estimate.status == "fixed"
            assert answer.estimate.status == "float" or error_of(answer, epoch) < 0.15
    assert fixed > 0.8 * 8 * 30


def test_four_satellites_cannot_keep_their_integers():
    """Any four phases agree, so a slip among them would go unseen."""
    epochs = list(run(40, 1, AT_REST, bands={"f1": 0.190293673}, slips={33: ("G05", 2)}))
    for k, epoch in enumerate(epochs[30:], 30):
        lists = {
            name: value[:4]
            for name, value in epoch.request.items()
            if len(np.atleast_1d(value)) == 8
        }
        epochs[k] = epoch._replace(request=epoch.request | lists)
    answers = follow(epochs)
    assert answers[29].estimate.status == "fixed"
    assert not is_untrue(answers[29], epochs[29])
    assert [answer.estimate.status for answer in answers[33:]] == ["float"] * 7


def test_noise_that_is_twice_the_models_gives_no_warning():
    answers = follow(list(run(30, world=AT_REST._replace(phase_sigma=0.006))))
    assert set(codes_of(answers)) <= {"left_out"}


def test_a_strong_ionosphere_is_named():
    answers = follow(list(run(40, world=World(25e3, interval_s=15, ionosphere=2e-6))))
    assert any("ionosphere" in answer.explanation for answer in answers)
    epochs = [epoch.request for epoch in run(40, world=World(25e3, interval_s=15, ionosphere=2e-6))]
    assert any("ionosphere" in (each.explanation or "") for each in ambifix.smooth(epochs).results)
