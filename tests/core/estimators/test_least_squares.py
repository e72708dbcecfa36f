import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ambifix
from ambifix.lattice import decorrelate
from ambifix.least_squares import search
from ambifix.problem import plain_problem
from ambifix.relaxation import prove
from ambifix.runtime.budget import unlimited
from ambifix.toolbox.estimators import found_at
from tests.support.problems import (
    LECTURE,
    brute_force,
    draw_floats,
    hopeless,
    integers_of,
    norms_of,
    random_covariance,
    rtk_covariance,
    squared_norms,
    unimodular,
)

searches = pytest.mark.parametrize("method", ["ils", "enumeration"])


@searches
@pytest.mark.parametrize("decorrelate", [True, False])
@pytest.mark.parametrize("count", [1, 2, 4, 15])  # Past n + 1, enumeration sizes by volume.
def test_agrees_with_brute_force(rng, method, decorrelate, count):
    for n in [1, 2, 3, 4] * 6:
        floats, covariance = (
            rng.uniform(-20, 20, n),
            random_covariance(rng, n, rng.uniform(0.05, 1)),
        )
        answer = ambifix.fix(
            floats, covariance, method=method, candidates=count, decorrelate=decorrelate
        )
        integers, norms = brute_force(floats, covariance, norms_of(answer)[-1])
        assert answer.complete
        assert_array_equal(integers_of(answer), integers[:count])
        assert_allclose(norms_of(answer), norms[:count], rtol=1e-9)


@searches
def test_lecture_example(method):
    answer = ambifix.fix(**LECTURE, method=method, candidates=3)
    assert integers_of(answer).tolist() == [[2, 2], [-1, 0], [1, 1]]
    assert answer.ratio == pytest.approx(0.15717054 / 0.01763566)


@searches
def test_a_thousand_candidates_are_distinct_and_in_order(rng, method):
    floats, covariance = rng.normal(size=3), random_covariance(rng, 3)
    answer = ambifix.fix(floats, covariance, method=method, candidates=1000)
    assert_array_equal(
        integers_of(answer), brute_force(floats, covariance, norms_of(answer)[-1])[0][:1000]
    )


@pytest.mark.parametrize("n", [1, 5, 30])
def test_integer_shifts_near_1e9_are_exact(rng, n):
    covariance, shift = rtk_covariance(rng, n), rng.integers(-(10**9), 10**9, n)
    floats = np.round(draw_floats(rng, covariance) * 2**20) / 2**20  # So that the sum is exact too.
    plain, shifted = ambifix.fix(floats, covariance), ambifix.fix(floats + shift, covariance)
    assert_array_equal(integers_of(shifted), integers_of(plain) + shift)
    assert_array_equal(norms_of(shifted), norms_of(plain))


@pytest.mark.parametrize("n", [2, 6, 15])
def test_unimodular_transforms_carry_the_candidates_along(rng, n):
    for _ in range(10):
        floats, covariance, z = rng.normal(size=n), random_covariance(rng, n), unimodular(rng, n)
        plain = ambifix.fix(floats, covariance, candidates=4)
        moved = ambifix.fix(z @ floats, z @ covariance @ z.T, candidates=4)
        assert_array_equal(integers_of(moved), integers_of(plain) @ z.T)
        assert moved.adop == pytest.approx(plain.adop, rel=1e-5)


@searches
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_changes_only_the_norms(rng, method, scale):
    for n in (1, 4, 12):
        floats, covariance = rng.normal(size=n), rtk_covariance(rng, n)
        plain = ambifix.fix(floats, covariance, candidates=7)
        scaled = ambifix.fix(floats, scale * covariance, method=method, candidates=7)
        assert_array_equal(integers_of(scaled), integers_of(plain))
        assert_allclose(norms_of(scaled) * scale, norms_of(plain), rtol=1e-8)


@searches
def test_ties_are_all_listed(method):
    answer = ambifix.fix([0.5, -1.5], np.eye(2), method=method, candidates=4)
    assert sorted(integers_of(answer).tolist()) == [[0, -2], [0, -1], [1, -2], [1, -1]]
    assert answer.ratio == 1


@searches
def test_exact_integers_have_the_largest_ratio(rng, method):
    answer = ambifix.fix([3, -4, 5], random_covariance(rng, 3), method=method)
    assert answer.ambiguities.tolist() == [3, -4, 5]
    assert (answer.candidates[0].squared_norm, answer.ratio) == (0, 1e12)


def test_a_diagonal_covariance_is_rounded(rng):
    floats, variances = rng.uniform(-50, 50, 25), rng.uniform(0.01, 0.1, 25)
    assert_array_equal(ambifix.fix(floats, np.diag(variances)).ambiguities, np.rint(floats))


def test_one_candidate_has_no_ratio():
    assert ambifix.fix(2.4, 0.1, candidates=1).ratio is None


@pytest.mark.parametrize("method", ["ils", "enumeration", "bie"])
def test_a_search_that_is_cut_short_says_so(method):
    answer = ambifix.fix(**hopeless(), method=method, time_limit_ms=30)
    assert not answer.complete
    assert [notice.code for notice in answer.warnings] == ["time_limit"]
    assert len(answer.candidates) == 2


def test_a_decorrelation_that_is_cut_short_leaves_true_norms(rng):
    floats, covariance = rng.normal(size=200), rtk_covariance(rng, 200)
    answer = ambifix.fix(floats, covariance, time_limit_ms=1e-3)
    assert not answer.complete
    assert_allclose(
        norms_of(answer), squared_norms(floats, covariance, integers_of(answer)), rtol=1e-6
    )


@pytest.mark.parametrize("n", [3, 12, 45])
def test_the_relaxed_search_finds_what_the_plain_one_does(rng, n):
    for _ in range(4):
        covariance = rtk_covariance(rng, n, adop=0.13)
        lattice = decorrelate(plain_problem(draw_floats(rng, covariance), covariance), unlimited())
        expected = search(lattice, 3, unlimited())
        # It must also get there from a start that is not the best.
        start = found_at(
            lattice, lattice.points(search(lattice, 4, unlimited()).integers[1:]), False
        )
        found = prove(lattice, start, unlimited())
        assert found.complete
        assert_array_equal(found.integers, expected.integers)
        assert_allclose(found.norms, expected.norms, rtol=1e-8)


def test_options_that_are_spelt_out_change_no_answer(rng):
    for n in (1, 7, 40):
        floats, covariance = rng.normal(size=n), rtk_covariance(rng, n)
        quick, general = (
            ambifix.fix(floats, covariance),
            ambifix.fix(floats, covariance, method="ils"),
        )
        assert repr(quick) == repr(general)


@pytest.mark.parametrize(
    "case", ["network-36min", "network-2h", "network-2h-multi", "network-30min-hard"]
)
def test_networks_are_proven(corpus, case):
    floats, covariance, truth = corpus.network(case)
    answer = ambifix.fix(floats, covariance, time_limit_ms=60_000)
    assert answer.complete
    assert_array_equal(answer.ambiguities, truth)
    assert_allclose(
        norms_of(answer), squared_norms(floats, covariance, integers_of(answer)), rtol=1e-5
    )
