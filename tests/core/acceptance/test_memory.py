"""A rover's memory: what it gains, what must overturn it, and what it does with damage."""

import base64
import zlib

import numpy as np
import pytest

import ambifix
from ambifix.inputs.memory import read_memory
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
    assert not ambifix.validate(**request, memory=stored).accepted


def test_it_outlasts_a_gap_and_a_restart_but_not_a_day(rng, memory):
    request, rover = epoch(rng), ambifix.Rover(memory)
    restarted = request | {"covariance": request["covariance"] + 900 * np.eye(12)}
    assert not rover.par(**restarted, time_s=30).accepted
    assert rover.validate(**request, time_s=60).accepted
    assert not rover.validate(**request, time_s=86_400).accepted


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
    assert len(ambifix.par(**request, memory="").memory) <= 1500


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
        (sealed(b"\2" + data[1:]), "version 2"),
        (sealed(data[:16] + b"\xff" * (len(data) - 16)), "impossible"),
        ("A" * 1_000_000, "more than"),
    ):
        answer = ambifix.par(**request, memory=text)
        (notice,) = [each for each in answer.warnings if each.code == "memory_ignored"]
        assert words in notice.message
        assert (answer.probability, answer.memory) == (first.probability, first.memory)


def test_no_memory_with_a_good_checksum_can_break_an_answer(rng, memory):
    request, ignored = epoch(rng), 0
    data = np.frombuffer(base64.urlsafe_b64decode(memory)[:-4], np.uint8)
    for _ in range(600):
        mutated = np.resize(data, len(data) + 24 * rng.choice([0, 0, 0, -14, -3, 40]))
        places = rng.integers(1, rng.choice([48, len(mutated)]), rng.integers(1, 6))
        mutated[places] = rng.choice([0, 255, 127, rng.integers(256)], len(places))
        answer = ambifix.par(**request, memory=sealed(mutated), time_s=rng.choice([1, -1e15]))
        assert 0 <= answer.probability <= 1
        assert (answer.combinations @ TRUTH == answer.values).all()
        assert read_memory(answer.memory)[1] == ()
        ignored += "memory_ignored" in warnings_of(answer)
    assert 50 < ignored < 550


def test_a_stored_memory_of_version_1_still_opens():
    stored = (
        "AQAAAAAAAAAAAAAAAAAAAPz_fz8AAAA_MG9oP9krZMDPGd0-f4a8PSlZdMAz884-qZQRIQAAAAAAAAAA"
        "AAAAAAAAAACaCII0_gNzrgAAAAAAAAAAAAAUwKabRLuaCII0dct6BAAAAAAAAAAAAAAIQG8SAzuaCII0"
        "Rryl5AAAAAAAAAAAAAAAAG8Sg7qaCII07XdcFgQAAAAAAAAAAAAAAAAAAACaCII0AAAAAAQAAAAAAAAA"
        "AAAcwG8SA7uaCII0qbmusw=="
    )
    doubtful = {"ambiguities": [5.25, -2.85, -0.2, 7.2], "covariance": np.eye(4) / 50}
    labels = ["G01-G05:f1", "G01-G07:f1", "G01-G09:f1", "other"]
    assert not ambifix.validate(**doubtful).accepted
    answer = ambifix.validate(**doubtful, labels=labels, memory=stored, time_s=1)
    assert (answer.ambiguities.tolist(), answer.warnings) == ([5, -3, 0, 7], ())


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"labels": None}, "labels"),
        ({"labels": ["a"] * 12}, "labels"),
        ({"memory": 3}, "memory"),
        ({"test": "ratio"}, "memory"),
        ({"strategy": "success_rate"}, "memory"),
        ({"slipped": ["G99"]}, "slipped"),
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
