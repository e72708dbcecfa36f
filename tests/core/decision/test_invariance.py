"""The decision is one of the problem, however that is written."""

import json

import numpy as np
import pytest

import ambifix
from tests.support import faults
from tests.support.problems import network_epoch, sky_epoch
from tests.support.rewriting import WRITINGS, differ, shuffled

TROUBLES = [None, None, faults.half_cycle, faults.biased_satellite, faults.quarter_cycle]


def epochs(rng, count):
    """Of one rover. Unequal noise keeps the problem free of exact ties."""
    satellites = rng.integers(6, 11)
    for _ in range(count):
        request, n = sky_epoch(rng, satellites, rng.choice([0.5, 1, 3, 8])), 2 * satellites - 2
        request["covariance"] += np.diag(rng.uniform(0, 3e-4, n))
        trouble = rng.choice(TROUBLES)
        yield request if trouble is None else trouble(rng, request, np.zeros(n))[0]


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("operation", ["validate", "par"])
@pytest.mark.parametrize("with_memory", [False, True])
@pytest.mark.slow
def test_any_order_reference_or_grouping(rng, writing, operation, with_memory):
    accepted = 0
    for _ in range(10):
        one, other = (ambifix.Rover(), ambifix.Rover()) if with_memory else (ambifix, ambifix)
        for request in epochs(rng, 10):
            answer = getattr(one, operation)(**request)
            rewritten = getattr(other, operation)(**WRITINGS[writing](rng, request))
            assert differ(answer, rewritten) == (False, False)
            assert rewritten.estimate.values == pytest.approx(answer.estimate.values, abs=1e-4)
            accepted += answer.accepted
    assert 20 < accepted < 95


@pytest.mark.parametrize("writing", WRITINGS)
def test_a_network(rng, writing):
    one, other = ambifix.Rover(), ambifix.Rover()
    for trouble in TROUBLES * 2:
        request = network_epoch(rng)
        request = request if trouble is None else trouble(rng, request, np.zeros(36))[0]
        answers = one.par(**request), other.par(**WRITINGS[writing](rng, request))
        assert differ(*answers) == (False, False)


@pytest.mark.parametrize("writing", WRITINGS)
def test_a_position_whose_covariance_is_rebuilt(rng, writing):
    request = sky_epoch(rng)
    request["parameters"]["covariance"][0, 1] += 1e-4
    one, other = (ambifix.par(**each) for each in (request, WRITINGS[writing](rng, request)))
    assert [each.code for each in one.warnings] == ["parameter_covariance"]
    assert other.protection_level == pytest.approx(one.protection_level, rel=0.01)


def test_any_order_without_labels(rng):
    for request in epochs(rng, 100):
        request |= {"labels": None}
        assert differ(ambifix.par(**request), ambifix.par(**shuffled(rng, request))) == (
            False,
            False,
        )


@pytest.mark.parametrize("name", ["order", "reference", "groups"])
def test_the_shared_cases(corpus, name):
    lines = (corpus.SHARED / f"cases/{name}.jsonl").read_text().splitlines()
    first, *others = (ambifix.par(**json.loads(line)) for line in lines)
    assert {differ(first, other) for other in others} == {(False, False)}
