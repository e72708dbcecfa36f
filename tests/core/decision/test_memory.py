"""A rover's memory: what it gains, what must overturn it, and what it does with damage."""

import base64
import zlib

import numpy as np
import pytest

import ambifix
from ambifix.state import read_memory
from tests.support.problems import draw_floats, rtk_covariance, sky_epoch

TRUTH = np.arange(12) * 1000 - 7


def epoch(rng, strong=False, truth=TRUTH):
    """Seven satellites. Unless `strong`, the floats alone leave a few percent of doubt."""
    while True:
        request = sky_epoch(rng, 7, scale=0.3 if strong else 4) | {"parameters": None}
        request["ambiguities"] += truth
        alone = ambifix.validate(**request)
        right = (alone.candidates[0].ambiguities == truth).all()
        if right and (alone.probability > 0.9998 if strong else 0.8 < alone.probability < 0.97):
            return request


def changed(request, matrix, labels):
    covariance = matrix @ request["covariance"] @ matrix.T
    return {
        "ambiguities": matrix @ request["ambiguities"],
        "covariance": covariance,
        "labels": labels,
    }


@pytest.fixture
def memory(rng):
    return ambifix.par(**epoch(rng, strong=True), memory="", time_s=0).memory


def warnings_of(answer):
    return [each.code for each in answer.warnings]


@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
def test_a_sure_epoch_carries_a_doubtful_one(rng, memory, operation):
    request = epoch(rng)
    first, without = operation(**request, memory=""), operation(**request)
    assert (first.probability, first.accepted) == (without.probability, without.accepted)
    assert without.memory is None
    assert operation(**request, memory=memory, time_s=1).ambiguities.tolist() == TRUTH.tolist()


def test_it_survives_another_order_reference_and_set_of_satellites(rng, memory):
    request = epoch(rng)
    order = rng.permutation(12)
    # G03 becomes the reference, and G01 an ordinary satellite.
    rebased = np.eye(6) - np.eye(6)[1]
    rebased[1] = -np.eye(6)[1]
    names = [f"G03-G{i:02}:{signal}" for signal in ("f1", "f2") for i in (2, 1, 4, 5, 6, 7)]
    risen = [label.replace("G07", "G31") for label in request["labels"]]
    for matrix, labels in (
        (np.eye(12)[order], [request["labels"][i] for i in order]),
        (np.kron(np.eye(2), rebased), names),
        (np.eye(12), risen),
    ):
        answer = ambifix.validate(**changed(request, matrix, labels), memory=memory, time_s=1)
        assert answer.ambiguities.tolist() == (matrix @ TRUTH).tolist()


def test_other_labels_are_matched_as_they_stand(rng):
    labels = [f"ambiguity {i}" for i in range(12)]
    rover = ambifix.Rover()
    rover.par(**epoch(rng, strong=True) | {"labels": labels})
    request, stored = epoch(rng), rover.memory
    assert rover.validate(**request | {"labels": labels}).accepted
    strange = ambifix.validate(**request, memory=stored)
    assert (strange.accepted, "memory_lapsed" in warnings_of(strange)) == (False, True)


def test_it_outlasts_a_gap_and_a_restart_but_not_a_day(rng, memory):
    request, rover = epoch(rng), ambifix.Rover(memory)
    restarted = request | {"covariance": request["covariance"] + 900 * np.eye(12)}
    assert not rover.par(**restarted, time_s=30).accepted
    assert rover.validate(**request, time_s=60).accepted
    late = rover.validate(**request, time_s=86_400)
    assert (late.accepted, "memory_lapsed" in warnings_of(late)) == (False, True)


@pytest.mark.parametrize("period", [86_400, 604_800])
def test_seconds_of_the_day_or_the_week_may_start_again(rng, period):
    first, request = epoch(rng, strong=True), epoch(rng)
    memory = ambifix.par(**first, memory="", time_s=period - 10).memory
    wrapped, continued = (
        ambifix.par(**request, memory=memory, time_s=t) for t in (20, period + 20)
    )
    assert (wrapped.accepted, wrapped.probability) == (True, continued.probability)


def test_held_integers_stop_helping_within_5000_seconds(rng, memory):
    request, rover = epoch(rng), ambifix.Rover(memory)
    accepted = [rover.validate(**request, time_s=t).accepted for t in range(0, 6001, 500)]
    assert (accepted[:5], accepted[11:]) == ([True] * 5, [False] * 2)


def filter_run(rng, count, scale=1.0, satellites=7):
    """A single-frequency rover's filter: the mean of the epochs so far."""
    total = 0.0
    for k in range(1, count + 1):
        request = sky_epoch(rng, satellites, scale, ("f1",)) | {"parameters": None}
        total += request["ambiguities"]
        yield request | {"ambiguities": total / k, "covariance": request["covariance"] / k}


def first_fix(solver, requests):
    answers = (solver.validate(**request) for request in requests)
    first = next(((k, answer) for k, answer in enumerate(answers) if answer.accepted), None)
    assert first is None or not first[1].ambiguities.any()
    return len(requests) if first is None else first[0]


@pytest.mark.slow
def test_a_sound_filter_is_fixed_sooner_and_an_unsound_one_is_not(rng):
    for scale, is_sooner in ((0.4, True), (20, False)):
        runs = [list(filter_run(rng, 150, scale, 5)) for _ in range(10)]
        gained = sum(first_fix(ambifix, run) - first_fix(ambifix.Rover(), run) for run in runs)
        assert gained > 20 if is_sooner else gained <= 0, gained


def test_a_signal_that_jumps_is_let_go(rng):
    *settled, last = filter_run(rng, 30, 0.4)
    rover = ambifix.Rover()
    for request in settled:
        rover.par(**request)
    last["ambiguities"] += 0.3 * np.eye(6)[2]
    nodes = read_memory(rover.par(**last).memory, ()).nodes
    assert nodes["is_proven"].sum() == len(nodes) - 1


def test_no_trust_is_carried_into_a_filter_that_has_gone_wrong(rng):
    requests, rover = list(filter_run(rng, 60, 0.4)), ambifix.Rover()
    for request in requests[:40]:
        assert not rover.par(**request).values.any()
    for k, request in enumerate(requests[40:], 1):  # Every phase has slipped, and nobody said so.
        request["ambiguities"] += np.array([7, -4, 2, 9, -6, 3]) * k / (40 + k)
        assert rover.par(**request).n_fixed <= ambifix.par(**request).n_fixed


@pytest.mark.parametrize("slip", [[4], [4, 10], range(6)], ids=["signal", "satellite", "reference"])
def test_an_unflagged_slip_overturns_its_value_and_keeps_the_rest(rng, memory, slip):
    slipped, rover = TRUTH + np.isin(range(12), slip), ambifix.Rover(memory)
    for _ in range(5):
        answer = ambifix.par(**epoch(rng, truth=slipped), memory=memory, time_s=1)
        assert (answer.combinations @ slipped == answer.values).all()
    assert rover.validate(**epoch(rng, True, slipped), time_s=1).accepted
    assert (
        rover.validate(**epoch(rng, truth=slipped), time_s=2).ambiguities.tolist()
        == slipped.tolist()
    )


def test_a_flagged_slip_is_forgotten(rng, memory):
    request = epoch(rng)
    assert ambifix.validate(**request, memory=memory, slipped=["G01-G02:f1"]).accepted
    assert not ambifix.validate(**request, memory=memory, slipped=list(range(12))).accepted


def test_a_filters_evidence_is_never_counted_twice(rng, memory):
    request = epoch(rng)
    rover, alone = ambifix.Rover(), ambifix.validate(**request)
    repeated = [rover.validate(**request, time_s=t).probability for t in range(40)]
    assert repeated == pytest.approx([alone.probability] * 40)
    rover = ambifix.Rover(memory)
    risks = [1 - rover.validate(**request, time_s=1 + 100 * t).probability for t in range(60)]
    assert risks[0] < 0.01 < risks[-1]
    assert (np.diff(risks[1:]) >= -1e-12).all()


def test_another_rovers_memory_misleads_no_fix(rng, memory):
    for _ in range(30):
        truth = TRUTH + rng.integers(-1, 2, 12)
        answer = ambifix.par(**epoch(rng, truth=truth), memory=memory, time_s=1)
        assert (answer.combinations @ truth == answer.values).all()


def test_it_learns_to_trust_an_exact_covariance(rng):
    covariance, rover = rtk_covariance(rng, 12, adop=0.15), ambifix.Rover(labels=range(12))
    samples = draw_floats(rng, covariance, 430)
    threshold = ambifix.validate(samples[0], covariance, test="ratio", include=["rates"]).threshold
    counts = np.zeros(4, int)
    for time_s, errors in enumerate(samples):
        truth = rng.integers(-999, 999, 12)  # New at each epoch, so that holding cannot help.
        answer = rover.validate(truth + errors, covariance, time_s=time_s)
        right = (answer.candidates[0].ambiguities == truth).all()
        alone = ambifix.validate(errors, covariance).accepted
        outcomes = (
            answer.accepted & ~right,
            answer.accepted & right,
            1 / answer.ratio <= threshold,
            alone,
        )
        counts += np.array(outcomes) * (time_s >= 30)
    wrong, learned, by_ratio, unaided = counts
    assert wrong <= 2
    assert learned >= 0.85 * by_ratio > unaided


def test_it_is_small(rng):
    request = sky_epoch(rng, 21)
    assert len(request["labels"]) == 40
    assert len(ambifix.par(**request, memory="").memory) <= 2100


def sealed(data):
    return base64.urlsafe_b64encode(bytes(data) + zlib.crc32(data).to_bytes(4, "little")).decode()


def test_memory_that_cannot_be_used_gives_a_warning_and_the_first_epochs_answer(rng, memory):
    request, data = epoch(rng), base64.urlsafe_b64decode(memory)[:-4]
    first = ambifix.par(**request, memory="")
    for text, words in (
        (memory[:-8], "damaged"),
        (memory.swapcase(), "damaged"),
        ("not base64 at all é\ud800", "damaged"),
        (sealed(data[:-1]), "damaged"),
        (sealed(b"\5" + data[1:]), "version 5"),
        (sealed(data[:16] + b"\xff" * 16 + data[32:]), "impossible"),
        ("A" * 4_000_000, "more than"),
    ):
        answer = ambifix.par(**request, memory=text)
        (notice,) = [each for each in answer.warnings if each.code == "memory_ignored"]
        assert words in notice.message
        assert (answer.probability, answer.memory) == (first.probability, first.memory)


def test_no_memory_with_a_good_checksum_can_break_an_answer(rng, memory):
    request, ignored = epoch(rng), 0
    data = np.frombuffer(base64.urlsafe_b64decode(memory)[:-4], np.uint8)
    for _ in range(600):
        mutated = np.resize(data, len(data) + 32 * rng.choice([0, 0, 0, -14, -3, 40]))
        places = rng.integers(1, rng.choice([136, len(mutated)]), rng.integers(1, 6))
        mutated[places] = rng.choice([0, 255, 127, rng.integers(256)], len(places))
        answer = ambifix.par(**request, memory=sealed(mutated), time_s=rng.choice([1, -1e15]))
        assert 0 <= answer.probability <= 1
        assert (answer.combinations @ TRUTH == answer.values).all()
        assert len(read_memory(answer.memory, ()).nodes) == 14
        ignored += "memory_ignored" in warnings_of(answer)
    assert 50 < ignored < 550


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"labels": None}, "labels"),
        ({"labels": ["a"] * 12}, "labels"),
        ({"memory": 3}, "memory"),
        ({"test": "ratio"}, "memory"),
        ({"strategy": "success_rate"}, "memory"),
    ],
)
def test_options_that_do_not_go_with_memory(rng, options, field):
    with pytest.raises(ambifix.ProblemError) as caught:
        ambifix.par(**epoch(rng) | {"memory": ""} | options)
    assert (caught.value.code, caught.value.field) == ("invalid_field", field)


def test_it_helps_a_cascade_too(rng, memory):
    n, accepted = len(TRUTH), np.zeros(2, int)
    stages = {"stages": [np.eye(n, dtype=int)], "partial_stages": True, "test": "auto"}
    for _ in range(40):
        request = epoch(rng) | stages
        answers = ambifix.par(**request), ambifix.par(**request, memory=memory, time_s=1)
        assert (answers[1].combinations @ TRUTH == answers[1].values).all()
        assert answers[1].memory
        accepted += [answer.accepted for answer in answers]
    assert accepted[1] > accepted[0]
