"""Groups, excluded, half-cycle and known ambiguities, against doing the same by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ambifix
from tests.support.problems import norms_of, sky_epoch

OPERATIONS = [ambifix.fix, ambifix.validate, ambifix.par]
M = 9  # Satellites.


def single_differences(rng, datum=900.0, scale=0.5):
    """The double-differenced request, the single-differenced one, and the latter's truth."""
    double = sky_epoch(rng, M, scale)
    spread = np.kron(np.eye(2), np.eye(M)[:, 1:])
    truth = rng.integers(-(10**6), 10**6, 2 * M) + np.repeat([0.37, -0.81], M)
    common = np.kron(np.eye(2), np.ones((M, M)))
    parameters = double["parameters"]
    single = {
        "ambiguities": truth + spread @ double["ambiguities"],
        "covariance": spread @ double["covariance"] @ spread.T + datum * common,
        "parameters": parameters | {"cross_covariance": parameters["cross_covariance"] @ spread.T},
        "labels": [f"G{i + 1:02}:{signal}" for signal in ("f1", "f2") for i in range(M)],
        "groups": ["f1"] * M + ["f2"] * M,
    }
    return double, single, truth


def reordered(request, order):
    parameters = request["parameters"]
    return {
        "ambiguities": request["ambiguities"][order],
        "covariance": request["covariance"][np.ix_(order, order)],
        "parameters": parameters | {"cross_covariance": parameters["cross_covariance"][:, order]},
    } | {name: [request[name][i] for i in order] for name in ("labels", "groups")}


def assert_true(answer, truth):
    assert len(answer.values) > 0
    assert_allclose(answer.combinations @ truth, answer.values, atol=1e-6)
    assert_array_equal(answer.candidates[0].ambiguities, answer.values)
    assert_allclose(answer.combinations @ answer.ambiguities, answer.values, atol=1e-6)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("datum", [0, 1e-3, 900, 1e6])
def test_groups_give_what_double_differences_do(rng, operation, datum):
    double, single, truth = single_differences(rng, datum)
    expected, order = operation(**double), rng.permutation(2 * M)
    for answer, true in (
        (operation(**single), truth),
        (operation(**reordered(single, order)), truth[order]),
    ):
        assert_true(answer, true)
        assert answer.combinations.shape == (2 * M - 2, 2 * M)
        assert_allclose(norms_of(answer), norms_of(expected), rtol=1e-4)
        assert_allclose(answer.parameters.values, expected.parameters.values, atol=1e-5)
        assert getattr(answer, "left_out", ()) == ()


def test_the_probability_depends_on_neither_the_datum_nor_the_order():
    risks = []
    for datum, order in (
        (0, np.arange(18)),
        (1e5, np.arange(18)),
        (1, np.r_[4:9, 0:4, 13:18, 9:13]),
    ):
        single = single_differences(np.random.default_rng(1), datum, scale=4)[1]
        risks.append(1 - ambifix.validate(**reordered(single, order)).probability)
    assert risks == pytest.approx([risks[0]] * 3, rel=0.02)


@pytest.mark.parametrize("faulty", range(M))
def test_any_member_of_a_group_can_be_left_out(rng, faulty):
    _, single, truth = single_differences(rng, scale=0.2)
    single["ambiguities"][faulty] += 0.5
    answer = ambifix.par(**single)
    assert_true(answer, truth)
    assert [each.index for each in answer.left_out] == [each.index for each in answer.suspects]
    assert [(each.index, each.cause) for each in answer.suspects] == [(faulty, "half_cycle")]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_excluded_ambiguities_are_conditioned_on_the_rest(rng, operation):
    request = sky_epoch(rng, scale=0.3)
    floats, covariance, kept = request["ambiguities"], request["covariance"], np.r_[0:2, 3:9, 10:16]
    answer = operation(**request, exclude=[9, request["labels"][2]])
    assert_array_equal(answer.combinations, np.eye(16)[kept])
    assert_true(answer, np.zeros(16))
    pull = np.linalg.solve(covariance[np.ix_(kept, kept)], floats[kept])
    assert_allclose(answer.ambiguities, floats - covariance[:, kept] @ pull, atol=1e-9)
    assert_allclose(norms_of(answer)[0], floats[kept] @ pull)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_half_cycles(rng, operation):
    request, truth = sky_epoch(rng, scale=0.2), np.zeros(16)
    truth[[3, 5]] = -64.5, 7
    request["ambiguities"] += truth
    answer = operation(**request, half_cycle=[3, 5])
    assert_true(answer, truth)
    assert_array_equal(answer.ambiguities, truth)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_known_ambiguities_are_passed_through(operation):
    covariance = [[0.011, 0, 0.003], [0, 0, 0], [0.003, 0, 0.015]]
    answer = operation([5.03, -3e7, 11.02], covariance)
    assert answer.ambiguities.dtype == np.int64
    assert answer.ambiguities.tolist() == answer.candidates[0].ambiguities.tolist() == [5, -3e7, 11]
    assert operation([4, 2], np.zeros((2, 2))).ambiguities.tolist() == [4, 2]
    with pytest.raises(ambifix.ProblemError, match="ambiguity 1 is 0"):
        operation([5.03, -3.2, 11.02], covariance)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_information_gives_what_its_inverse_does(rng, operation):
    double, single, truth = single_differences(rng)
    weight = np.linalg.inv(double["covariance"])
    expected = norms_of(operation(double["ambiguities"], double["covariance"]))
    assert_allclose(norms_of(operation(double["ambiguities"], information=weight)), expected)
    # The normal equations of single differences are singular.
    differences = np.kron(np.eye(2), np.c_[-np.ones(M - 1), np.eye(M - 1)])
    singular = differences.T @ weight @ differences
    answer = operation(single["ambiguities"], information=singular, groups=single["groups"])
    assert_true(answer, truth)
    assert_allclose(norms_of(answer), expected, rtol=1e-5)


def test_a_rejection_keeps_the_callers_floats(rng):
    single = single_differences(rng, scale=1e4)[1]
    whole, part = ambifix.validate(**single), ambifix.par(**single)
    assert (whole.accepted, whole.values, whole.combinations.shape) == (False, None, (16, 18))
    assert (part.accepted, part.combinations.shape, len(part.left_out)) == (False, (0, 18), 18)
    for answer in (whole, part):
        assert_array_equal(answer.ambiguities, single["ambiguities"])


def test_it_all_works_together_with_memory_and_a_length(rng):
    rover = ambifix.Rover(exclude=["G04:f2"], half_cycle=[2])
    for time_s in range(4):
        _, single, truth = single_differences(np.random.default_rng(0), scale=0.2)
        truth[2] += 0.5
        single["ambiguities"][[2, 15]] += 0.5
        single["known_length"] = {"length": 5, "sigma": 0.01, "origin": [3, 0, -4]}
        answer = rover.par(**single, time_s=time_s)
        assert_true(answer, truth)
        assert [each.index for each in answer.left_out] == [12, 15]
        assert_allclose(answer.baseline.direction, [-0.6, 0, 0.8], atol=0.005)
        assert [each.code for each in answer.warnings] == ["left_out"]


def test_the_other_options_are_in_the_callers_indices(rng):
    _, single, truth = single_differences(rng, scale=0.2)
    assert ambifix.validate(**single, candidate=truth).accepted
    assert (
        ambifix.validate(**single, candidate=truth + np.eye(18)[4]).reason == "candidate_not_best"
    )
    differences = np.c_[-np.ones(M - 1), np.eye(M - 1)].astype(int)
    lanes = np.c_[differences, -differences]
    answer = ambifix.par(**single, stages=[lanes], min_success_rate=0.5)
    assert_true(answer, truth)
    assert_array_equal(answer.combinations, lanes)
    with pytest.raises(ambifix.ProblemError, match="add up to 0"):
        ambifix.par(**single, stages=[np.eye(18)[:1]])
    options = {"pairs": np.c_[0:M, M : 2 * M], "frequencies": [1575.42e6, 1227.6e6]}
    single["covariance"] /= 1e4
    single["ambiguities"] = truth + (single["ambiguities"] - truth) / 100
    assert_true(ambifix.par(**single | {"parameters": None}, **options), truth)
    mean = ambifix.fix(**single | {"parameters": None}, method="bie")
    assert_allclose(mean.combinations @ mean.ambiguities, mean.combinations @ truth, atol=1e-6)
    assert mean.covariance.shape == (18, 18)
