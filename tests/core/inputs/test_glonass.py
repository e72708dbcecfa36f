"""`channels`: GLONASS between receivers whose biases are not known."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from tests.support.problems import glonass_epoch, norms_of

OPERATIONS = [ambifix.fix, ambifix.validate, ambifix.par]


def assert_true(answer, truth):
    assert len(answer.values) > 0
    assert_allclose(answer.combinations @ truth, answer.values, atol=1e-6)


def test_the_combinations_are_a_short_basis_of_all_that_cancel_both_biases(rng):
    for _ in range(60):
        channels = rng.integers(-7, 7, rng.integers(3, 10))
        m, halves = len(channels), [0] * rng.integers(2)
        options = {"groups": ["R"] * m, "channels": channels, "half_cycle": halves}
        rows = ambifix.fix(rng.normal(size=m), np.eye(m), **options).combinations
        assert len(rows) == m - 1 - (len(set(channels)) > 1)
        assert not (rows @ np.c_[np.ones(m), channels]).any()
        assert np.abs(rows).max() <= 26
        # No finer lattice has these rows if their largest minors have no common factor.
        steps = rows / np.r_[[2] * len(halves), [1] * (m - len(halves))]
        squares = (steps[:, list(c)] for c in itertools.combinations(range(m), len(rows)))
        assert not (steps % 1).any()
        assert math.gcd(*(round(np.linalg.det(square)) for square in squares)) == 1


@pytest.mark.parametrize("operation", OPERATIONS)
def test_any_bias_a_channel_gives_the_same_answer(rng, operation):
    request, truth = glonass_epoch(rng)
    answer = operation(**request)
    assert_true(answer, truth)
    assert (len(answer.values), getattr(answer, "left_out", ())) == (10, ())
    assert np.linalg.norm(answer.parameters.values) < 0.03
    slope = 0.377 * np.array([channel or 0 for channel in request["channels"]])
    other = operation(**request | {"ambiguities": request["ambiguities"] + slope})
    assert_allclose(norms_of(other), norms_of(answer), rtol=1e-6)


def test_a_group_that_is_too_small_stays_float(rng):
    request, truth = glonass_epoch(rng, channels=(1, -4), gps=9, bands=2)
    answer = ambifix.par(**request)
    assert_true(answer, truth)
    assert [each.label for each in answer.left_out] == ["R10:f1", "R11:f1", "R10:f2", "R11:f2"]


@pytest.mark.parametrize("member", range(6, 13))
def test_a_new_satellite_is_left_out_and_the_rest_is_fixed(rng, member):
    request, truth = glonass_epoch(rng, bands=2)
    request["covariance"][member, member] += 25
    request["ambiguities"][member] += 3.4
    answer = ambifix.par(**request)
    assert_true(answer, truth)
    assert [each.index for each in answer.left_out] == [member]


def test_memory_holds_glonass_and_lets_a_slipped_satellite_go():
    def epoch(scale, **options):
        request, truth = glonass_epoch(np.random.default_rng(2), gps=0, bands=2, scale=0.3)
        request["covariance"] = request["covariance"] * scale
        return ambifix.par(**request | {"parameters": None}, time_s=0, **options), truth

    memory = epoch(1, memory="")[0].memory
    (alone, _), (helped, truth) = epoch(30), epoch(30, memory=memory)
    assert_true(helped, truth)
    assert 1 - helped.probability < (1 - alone.probability) / 5
    slipped = epoch(30, memory=memory, slipped=[f"R{i:02}" for i in range(1, 8)])[0]
    assert 1 - slipped.probability > 1.5 * (1 - helped.probability)


def test_information_that_is_singular_along_both_biases(rng):
    request, truth = glonass_epoch(rng)
    expected = ambifix.fix(**request)
    rows = expected.combinations
    weight = rows.T @ np.linalg.inv(rows @ request["covariance"] @ rows.T) @ rows
    answer = ambifix.fix(**request | {"covariance": None, "parameters": None}, information=weight)
    assert_true(answer, truth)
    assert_allclose(norms_of(answer), norms_of(expected), rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"groups": None}, "needs groups"),
        ({"channels": [1] * 12}, "12 values"),
        ({"groups": ["all"] * 13}, "a group of its own"),
        ({"groups": [None] * 13}, "in no group"),
        ({"channels": [1602] * 13}, "from -7"),
    ],
)
def test_channels_that_make_no_sense(rng, change, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.par(**glonass_epoch(rng)[0] | change)


def test_between_a_trimble_and_a_septentrio(corpus):
    counts = corpus.total(corpus.score("glonass", ambifix.par))
    assert (counts["usable"] >= 345, counts["wrong"]) == (True, 0)
