"""All that real rovers do to `track`, and all that callers get wrong."""

import base64
import subprocess
import sys
import zlib

import numpy as np
import pytest

import ambifix
from examples.simulated_residuals import BASE, World, local_axes, run
from tests.support.tracking import codes_of, error_of, follow, is_untrue

LISTS = ("labels", "phases", "codes", "wavelengths", "azimuths", "elevations")
ONE_BAND = {"f1": 0.190293673}


def changed(epochs, change, start=0):
    """`change` gives the fields to replace in each request from `start` on."""
    return [
        epoch._replace(request=epoch.request | change(epoch.request)) if k >= start else epoch
        for k, epoch in enumerate(epochs)
    ]


def only(request, indices):
    return {name: [request[name][i] for i in indices] for name in LISTS}


def wide_sky(count):
    return {f"G{k:02}": (137.5 * k % 360, 15 + 70 * (0.618 * k % 1)) for k in range(1, count + 1)}


def assert_fixed(answer, epoch):
    assert answer.estimate.status == "fixed"
    assert error_of(answer, epoch) < 0.05


def test_signals_with_only_a_code_or_only_a_phase():
    def gaps(request):
        return {"phases": [None, *request["phases"][1:]], "codes": [*request["codes"][:-1], None]}

    epochs = changed(run(20), gaps)
    answer = follow(epochs)[-1]
    assert_fixed(answer, epochs[-1])
    assert [each.label for each in answer.left_out] == ["G02:f1"]


def test_a_flagged_half_cycle_is_never_taken_as_whole():
    def half(request):
        phases = np.array(request["phases"])
        phases[3] += request["wavelengths"][3] / 2
        return {"phases": phases, "half_cycle": ["G13:f1"]}

    epochs = changed(run(30), half, start=15)
    answer = follow(epochs)[-1]
    assert_fixed(answer, epochs[-1])
    assert not (answer.combinations[:, 3] % 2).any()


def test_a_quarter_cycle_on_one_signal_costs_only_that_signal():
    """With it, the stated covariance mostly favours other integers than the true ones."""

    def quarter(request):
        phases = np.array(request["phases"])
        phases[2] += request["wavelengths"][2] / 4
        return {"phases": phases}

    for seed in range(6):
        epochs = changed(run(30, seed, World(500, interval_s=30), wide_sky(9), ONE_BAND), quarter)
        answer = follow(epochs)[-1]
        assert_fixed(answer, epochs[-1])
        assert not is_untrue(answer, epochs[-1])
        assert 2 in [each.index for each in answer.left_out]


def test_an_epoch_out_of_time_is_not_fixed_and_keeps_the_rovers_integers():
    *earlier, hurried, last = run(12)
    answer = ambifix.track(**hurried.request, memory=follow(earlier)[-1].memory, time_limit_ms=1e-6)
    assert (answer.reason, answer.complete, answer.n_fixed) == ("time_limit", False, 0)
    assert (codes_of(answer), answer.estimate.protection_level) == (["time_limit"], None)
    assert_fixed(ambifix.track(**last.request, memory=answer.memory), last)


def test_each_group_may_carry_any_offset():
    epochs = list(run(10))
    rng = np.random.default_rng(0)

    def offset(request):
        return {
            name: request[name] + np.repeat(rng.uniform(-1e6, 1e6, 2), 8)
            for name in ("phases", "codes")
        }

    shifted = follow(changed(epochs, offset))[-1].estimate.values
    assert np.linalg.norm(shifted - follow(epochs)[-1].estimate.values) < 1e-4


def test_glonass_with_a_bias_between_makes():
    channels = np.array([1, -4, 5, 6, -2, -7, 0, -1] * 2)
    hertz = np.r_[1602e6 + 562_500 * channels[:8], 1246e6 + 437_500 * channels[8:]]
    wavelengths = 299_792_458 / hertz
    rover = ambifix.Rover(channels=channels.tolist())
    for epoch in run(100, world=World(baseline_m=100, interval_s=5), slips={}):
        request = epoch.request
        ranges = request["phases"] - request["wavelengths"] * epoch.true_ambiguities
        phases = ranges + wavelengths * (epoch.true_ambiguities - 0.036 * channels)
        labels = [label.replace("G", "R") for label in request["labels"]]
        fields = {"labels": labels, "phases": phases, "wavelengths": wavelengths}
        answer = rover.track(**request | fields)
    assert_fixed(answer, epoch)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_an_epoch_with_too_few_signals_is_answered_with_a_memory(count):
    epochs = list(run(30))
    epochs[15] = changed([epochs[15]], lambda request: only(request, range(count)))[0]
    answers = follow(epochs)
    assert answers[15].estimate.status == "float"
    assert answers[15].memory
    assert "memory_ignored" not in codes_of(answers[16])
    assert_fixed(answers[-1], epochs[-1])


@pytest.mark.slow
def test_an_epoch_without_signals_makes_lapack_print_nothing():
    code = (
        "import ambifix; position = [6.4e6, 0.0, 0.0]\n"
        "lists = dict.fromkeys('labels phases codes wavelengths azimuths elevations'.split(), [])\n"
        "ambifix.track(time_s=0, rover_position=position, base_position=position, **lists)"
    )
    assert subprocess.check_output([sys.executable, "-c", code]) == b""


def test_a_short_gap_is_bridged_and_a_long_one_starts_again():
    epochs = list(run(100, world=World(interval_s=10), slips={}))
    assert follow([*epochs[:10], epochs[30]])[-1].warnings == ()
    assert "memory_lapsed" in codes_of(follow([*epochs[:10], epochs[90]])[-1])


def test_a_change_of_base_starts_the_ambiguities_again():
    rover = ambifix.Rover()
    for epoch in run(10):
        rover.track(**epoch.request, base_id="north")
    other = list(run(11, seed=2))[-1]
    answer = rover.track(**other.request, base_id="south")
    assert "base_changed" in codes_of(answer)
    assert answer.probability == ambifix.track(**other.request).probability


def test_a_moving_base_with_a_known_length():
    world = World(baseline_m=1.0, speed=0)
    epochs = list(run(10, 6, world, bands={"f1": 0.190293673}))

    def travelling(request):
        way = np.array([0, 10.0 * request["time_s"], 0])
        return {name: request[name] + way for name in ("rover_position", "base_position")}

    epochs = changed(epochs, travelling)
    answers = follow(epochs, known_length={"length": 1.0, "sigma": 0.005})
    assert not follow(epochs)[0].accepted
    assert answers[0].probability > follow(epochs)[0].probability
    assert not any(map(is_untrue, answers, epochs))
    assert answers[-1].baseline.heading == pytest.approx(90, abs=2)


def test_the_same_epoch_again_is_no_new_evidence():
    (epoch,) = run(1)
    first, second = follow([epoch, epoch])
    assert second.probability <= first.probability + 1e-12
    assert np.allclose(second.parameters.covariance, first.parameters.covariance)


def test_the_alert_limit_sets_the_status():
    answer = follow(run(20), alert_limit=0.005)[-1]
    assert answer.accepted
    assert answer.estimate.status == "float"


@pytest.mark.parametrize(("signals", "kibibytes"), [(20, 32), (40, 96)])
@pytest.mark.parametrize("band_count", [1, 2])
def test_the_memory_is_small(signals, kibibytes, band_count):
    bands = dict([("f1", 0.190293673), ("f2", 0.244210213)][:band_count])
    memory = follow(run(2, sky=wide_sky(signals // band_count), bands=bands))[-1].memory
    assert len(memory) <= 1024 * kibibytes


def test_memory_that_is_damaged_or_foreign_starts_the_filter_again():
    first, second = run(2)
    own = ambifix.track(**first.request).memory
    foreign = ambifix.par([0.01], [[0.001]], labels=["G02:f1"], memory="").memory
    for memory in (own[:-8], own.swapcase(), foreign):
        answer = ambifix.track(**second.request, memory=memory)
        assert "memory_ignored" in codes_of(answer)
        assert answer.memory == ambifix.track(**second.request).memory


def test_no_memory_with_a_good_checksum_can_break_an_answer(rng):
    *earlier, last = run(5)
    data = np.frombuffer(base64.urlsafe_b64decode(follow(earlier)[-1].memory)[:-4], np.uint8)
    for _ in range(400):
        mutated = data.copy()
        mutated[rng.integers(0, rng.choice([1500, len(data)]), 3)] = rng.integers(0, 256, 3)
        sealed = mutated.tobytes() + zlib.crc32(mutated).to_bytes(4, "little")
        answer = ambifix.track(**last.request, memory=base64.urlsafe_b64encode(sealed).decode())
        assert np.isfinite(answer.estimate.values).all()


BLUNDERS = {
    "phases_in_cycles": lambda r: {"phases": np.divide(r["phases"], r["wavelengths"])},
    "opposite_signs": lambda r: {"phases": np.negative(r["phases"])},
}


def further_off(request):
    """The same epoch, computed at a position that is 3 m to the east."""
    azimuths, elevations = np.radians([request["azimuths"], request["elevations"]])
    ranges = 3 * np.cos(elevations) * np.sin(azimuths)
    moved = {name: request[name] + ranges for name in ("phases", "codes")}
    return moved | {"rover_position": request["rover_position"] + 3 * local_axes()[0]}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("code", BLUNDERS)
def test_misread_phases_are_named_and_not_fixed(code, seed):
    epochs = changed(run(30, seed), further_off)
    assert_fixed(follow(epochs)[-1], epochs[-1])
    answers = follow(changed(epochs, BLUNDERS[code]))
    # One epoch's codes cannot always show a sign, since reflections may have moved them as far.
    judged = answers[1:] if code == "opposite_signs" else answers
    assert {answer.estimate.status for answer in judged} == {"float"}
    assert any(code in codes_of(answer) for answer in answers)


def test_cycles_are_named_also_where_the_phases_are_noisier_than_modelled():
    epochs = run(10, world=World(phase_sigma=0.006), sky=wide_sky(16))
    answers = follow(changed(epochs, BLUNDERS["phases_in_cycles"]))
    assert all("phases_in_cycles" in codes_of(answer) for answer in answers)


@pytest.mark.parametrize("seed", range(5))
def test_a_wrong_sign_that_one_epochs_codes_cannot_show_is_seen_at_the_next(seed):
    answers = follow(changed(run(10, seed), BLUNDERS["opposite_signs"]))
    assert all("opposite_signs" in codes_of(answer) for answer in answers[1:])


def test_sound_phases_that_fit_poorly_are_not_called_misread():
    world = World(ionosphere=10e-6, interval_s=5)
    answers = [answer for seed in range(5) for answer in follow(run(30, seed, world))]
    assert sum(not BLUNDERS.keys().isdisjoint(codes_of(answer)) for answer in answers) <= 1


def test_a_position_that_is_far_off_is_never_fixed():
    def far(request):
        ranges = 500 * np.sin(np.radians(request["elevations"]))
        return {name: request[name] + ranges for name in ("phases", "codes")}

    for answer in follow(changed(run(10), far)):
        assert "position_far_off" in codes_of(answer)
        assert not answer.accepted


@pytest.mark.parametrize(
    ("field", "change", "words"),
    [
        ("elevations", np.radians, "radians"),
        ("azimuths", np.radians, "radians"),
        ("wavelengths", lambda values: np.multiply(values, 100), "metres"),
        ("wavelengths", lambda values: values[::-1][1:] + values[-1:], "group"),
        ("codes", lambda values: values[1:], "16 labels"),
        ("rover_position", lambda _: [51.0, 4.4, 40.0], "ECEF"),
        ("base_position", lambda _: -BASE, "km from"),
        ("labels", lambda values: values[:1] + values[:-1], "twice|group"),
    ],
)
def test_bad_input_is_refused_with_its_cause(field, change, words):
    (epoch,) = run(1)
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.track(**epoch.request | {field: change(epoch.request[field])})
