"""The default test: its probability, its protection level, and what it says."""

import json

import numpy as np
import pytest
from scipy import stats

import ambifix
from tests.support import faults
from tests.support.problems import (
    STRONG,
    draw_floats,
    network_epoch,
    rtk_covariance,
    sky_epoch,
)

README = {"ambiguities": [5.03, -2.96], "covariance": [[0.031, 0.024], [0.024, 0.029]]}
TRUTH = np.zeros(16)


@pytest.mark.parametrize("problem", [README, STRONG, {"ambiguities": 7.01, "covariance": 0.001}])
@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
def test_small_clean_problems_are_accepted(operation, problem):
    answer = operation(**problem)
    assert answer.accepted
    assert answer.probability == answer.statistic >= answer.threshold == 0.99
    assert (answer.statistic_of, answer.suspects) == ("probability", ())


@pytest.mark.parametrize("operation", [ambifix.validate, ambifix.par])
def test_a_stricter_rate_asks_for_a_higher_probability(rng, operation):
    counts = []
    requests = [sky_epoch(rng, satellites=6, scale=1) for _ in range(60)]
    for rate, least in ((0.01, 0.95), (0.001, 0.99), (1e-4, 0.999)):
        answers = [operation(**request, failure_rate=rate) for request in requests]
        assert all(answer.probability >= least for answer in answers if answer.accepted)
        counts.append(sum(answer.accepted for answer in answers))
    assert counts[0] > counts[1] > counts[2]


def test_named_tests_give_none_of_the_default_tests_fields():
    answer = ambifix.validate(**STRONG, test="ratio")
    assert (answer.probability, answer.explanation, answer.suspects) == (None, None, None)


def test_the_rates_are_those_of_the_test_that_was_applied(rng, monkeypatch):
    # The time limit sets the number of samples. With the clock stopped it cannot cut them short.
    monkeypatch.setattr("ambifix.runtime.budget.now", lambda: 1e12)
    answer = ambifix.validate(**sky_epoch(rng, satellites=6), include=["rates"], time_limit_ms=500)
    counted = np.mean([ambifix.validate(**sky_epoch(rng, 6)).accepted for _ in range(400)])
    assert answer.rates.success == pytest.approx(counted, abs=0.1)
    assert 0 < answer.rates.failure < 0.001


@pytest.mark.parametrize("fault", [faults.new_satellite, faults.empty_slot])
def test_a_barely_observed_ambiguity_is_never_fixed_and_costs_nothing(rng, fault):
    for scale in (0.01, 0.3, 1):
        clean = sky_epoch(rng, scale=scale)
        request, _ = fault(rng, clean, TRUTH)
        whole, part, before = (
            ambifix.validate(**request),
            ambifix.par(**request),
            ambifix.par(**clean),
        )
        assert (whole.accepted, whole.probability < 0.1) == (False, True)
        assert part.values.tolist() == before.values.tolist() == [0] * 16
        assert 1 - part.probability == pytest.approx(1 - before.probability, rel=0.5)
        for answer in (whole, part):
            assert [(each.index, each.cause) for each in answer.suspects] == [
                (16, "barely_observed")
            ]
            assert "X01-X02:f1 seems barely observed" in answer.explanation


@pytest.mark.parametrize(
    ("shifted", "size", "causes", "words"),
    [
        ([3], 0.5, {"half_cycle"}, "G01-G05:f1 seems half a cycle off"),
        ([3], 0.33, {"biased", "half_cycle"}, "G01-G05:f1 seems"),
        (range(11, 22), 0.5, {"reference_half_cycle"}, "the reference G01:f2 seems half a cycle"),
        ([3, 14], [0.45, -0.35], {"biased"}, "G01-G05:f1 and G01-G05:f2 seem biased"),
    ],
)
def test_a_fault_is_named_and_left_out(rng, shifted, size, causes, words):
    request = sky_epoch(rng, satellites=12, scale=0.3)
    request["ambiguities"][list(shifted)] += size
    whole, part = ambifix.validate(**request), ambifix.par(**request)
    assert (whole.accepted, part.accepted, part.values.any()) == (False, True, False)
    assert np.linalg.norm(part.parameters.values) < part.protection_level < 0.1
    for answer in (whole, part):
        assert [each.index for each in answer.suspects] == list(shifted)
        assert {each.cause for each in answer.suspects} <= causes
        assert words in answer.explanation


def test_the_usual_blunders_get_a_hint(rng):
    request = sky_epoch(rng)
    floats, covariance = request["ambiguities"] + rng.integers(-99, 99, 16), request["covariance"]
    wavelengths = np.repeat([0.190293673, 0.244210213], 8)
    datum = np.kron(np.eye(2), np.ones((8, 8)))
    for words, problem in {
        "metres": (floats * wavelengths, covariance * np.outer(wavelengths, wavelengths)),
        "weight matrix": (floats, np.linalg.inv(covariance)),
        "single differences": (floats + np.repeat([17.3, -4.6], 8), covariance + 900 * datum),
        "too weak": (rng.uniform(0, 9, 16), covariance + np.eye(16) / 10),
    }.items():
        answer = ambifix.validate(*problem)
        assert not answer.accepted
        assert words in answer.explanation


@pytest.mark.parametrize("scale", [0.1, 1, 2])
def test_the_protection_level_holds_the_truth(rng, scale):
    answers = [ambifix.par(**sky_epoch(rng, 11, scale)) for _ in range(300)]
    fixes = [answer for answer in answers if answer.accepted]
    errors = np.array([np.linalg.norm(answer.parameters.values) for answer in fixes])
    levels = np.array([answer.protection_level for answer in fixes])
    assert len(fixes) > 200
    assert (errors > levels).sum() <= stats.binom.isf(1e-3, len(fixes), 0.01)
    assert np.median(levels) < 12 * np.median(errors)


def test_the_protection_level_follows_its_options(rng):
    request = sky_epoch(rng, scale=0.5)

    def level(**options):
        return ambifix.validate(**request | options).protection_level

    assert level(integrity_risk=0.1) < level() < level(integrity_risk=1e-4)
    assert level(position=[0, 1]) < level(position=[2, 0, 1]) == pytest.approx(level())
    # At so low a risk, wrong integers count, and they are decimetres off.
    assert level(integrity_risk=1e-9) > 0.5
    millimetres = {
        k: v * (1e6 if k == "covariance" else 1e3) for k, v in request["parameters"].items()
    }
    assert level(parameters=millimetres) == pytest.approx(1e3 * level(), rel=0.01)
    assert level(parameters=None) is None
    assert level(ambiguities=rng.uniform(0, 99, 16)) is None


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"position": [3]}, "position"),
        ({"position": [0, 0]}, "position"),
        ({"position": [0], "parameters": None}, "position"),
        ({"integrity_risk": 0.01, "test": "ratio"}, "integrity_risk"),
        ({"integrity_risk": 0}, "integrity_risk"),
    ],
)
def test_bad_protection_options(rng, options, field):
    with pytest.raises(ambifix.ProblemError) as caught:
        ambifix.par(**sky_epoch(rng) | options)
    assert (caught.value.code, caught.value.field) == ("invalid_field", field)


def test_the_troubled_cases_are_not_accepted_whole(corpus):
    def case(name):
        return json.loads((corpus.SHARED / f"cases/{name}.json").read_text())

    for name in ("new-satellite", "half-cycle", "metres", "single-differences"):
        assert not ambifix.validate(**case(name)).accepted
        assert ambifix.par(**case(name)).left_out
    assert ambifix.par(**case("new-satellite")).values.tolist() == [-3, 4, 2, 1, 16, 1, -1]
    truth = np.array([100, 27, 93, 25, 11, 19, 247, -64.5, 1, -1, -33, 148, -21])
    assert not corpus.is_untrue(ambifix.par(**case("half-cycle")), truth)
    assert "single differences" in ambifix.validate(**case("single-differences")).explanation


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_few_precise_ambiguities_are_nearly_always_accepted(rng, n):
    covariance = 0.01**2 * np.eye(n)
    samples = draw_floats(rng, covariance, 300)
    assert np.mean([ambifix.validate(floats, covariance).accepted for floats in samples]) > 0.95


@pytest.mark.parametrize("scale", [1, 30])
@pytest.mark.slow
def test_lucky_fits_keep_the_failure_rate_whatever_the_scale(rng, scale):
    covariance = rtk_covariance(rng, 6, adop=0.15)
    samples = draw_floats(rng, scale * covariance, 3000)
    answers = (ambifix.validate(floats, covariance, failure_rate=0.01) for floats in samples)
    wrong = sum(answer.accepted and answer.ambiguities.any() for answer in answers)
    assert wrong <= stats.binom.isf(1e-3, 3000, 0.01)


def test_a_quarter_cycle_on_some_signals_of_a_band_is_seen_through(rng):
    right = 0
    for _ in range(40):
        request, truth = faults.quarter_cycle(rng, sky_epoch(rng, 10, scale=0.5), np.zeros(18))
        answer = ambifix.par(**request)
        assert (answer.combinations @ truth == answer.values).all()
        right += answer.accepted and np.linalg.norm(answer.estimate.values) < 0.05
    assert right >= 36


def test_a_fault_at_a_networks_master_station_strikes_every_baseline(rng):
    for _ in range(10):
        request, truth = faults.quarter_cycle(rng, network_epoch(rng), np.zeros(36))
        answer = ambifix.par(**request)
        assert answer.n_fixed >= 18
        assert (answer.combinations @ truth == answer.values).all()
    request = network_epoch(rng)
    request["ambiguities"][2::12] += 0.5
    suspects = ambifix.validate(**request).suspects
    assert {each.label for each in suspects} >= {f"S{i}:G01-G04:f1" for i in range(3)}
    assert not any(each.cause.startswith("reference") for each in suspects)


def test_a_fault_that_is_likelier_than_a_float_can_hold(rng):
    """Among 400 precise ambiguities, half a cycle outweighs a sound fit by over 1e400."""
    floats = rng.normal(0, 0.001, 400)
    floats[7] += 0.5
    answer = ambifix.par(floats, 0.001**2 * np.eye(400), time_limit_ms=60_000)
    assert [each.index for each in answer.left_out] == [7]
    assert [(each.index, each.cause) for each in answer.suspects] == [(7, "half_cycle")]


def test_the_allowance_for_luck_is_capped_by_the_failure_rate():
    """Two ambiguities in a model that is not strong: a good fit may well be luck."""
    problem = [5.03, -2.96], [[0.031, 0.012], [0.012, 0.05]]
    strict, loose = (
        1 - ambifix.validate(*problem, failure_rate=f).probability for f in (1e-3, 0.01)
    )
    assert 0.012 <= strict < loose
    assert loose == pytest.approx(1.2 * 0.01 * 10 ** (2 / 3), rel=0.2)
