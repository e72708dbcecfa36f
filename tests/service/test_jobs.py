"""A job's slices of time must never show in its answer."""

import json
import math
import tracemalloc

import numpy as np
import pytest

import ambifix
from ambifix.runtime.budget import Limits, has_time_for, start_budget
from ambifix_service.api.routes import ROUTES
from ambifix_service.errors import ServiceError
from ambifix_service.hosting.settings import Settings
from ambifix_service.wire.body import Body, Buffer
from ambifix_service.work.jobs import Job, Slice
from ambifix_service.work.memory_budget import MemoryBudget
from tests.support.problems import LECTURE

UNBOUNDED = Slice(math.inf, math.inf)


def with_a_step_of_100_seconds(time_limit_ms, **problem):
    taken = has_time_for(start_budget(time_limit_ms), 1e12)
    return ambifix.fix(**problem, id="taken" if taken else "left out")


def job_for(time_limit_ms):
    body = Body(Settings(), Buffer(Settings()))
    body.add(json.dumps(LECTURE | {"time_limit_ms": time_limit_ms}).encode())
    route = ROUTES[0]._replace(function=with_a_step_of_100_seconds)
    return Job(route, body, Settings(), Limits(), MemoryBudget(Settings()))


def test_a_step_that_does_not_fit_the_slice_waits_for_a_longer_one():
    job = job_for(1e6)
    assert job.advance(Slice(10, math.inf)) is None
    assert json.loads(job.advance(UNBOUNDED))["id"] == "taken"


@pytest.mark.parametrize("slice_seconds", [10, math.inf])
def test_a_step_that_does_not_fit_the_callers_limit_is_left_out(slice_seconds):
    assert json.loads(job_for(5000).advance(Slice(slice_seconds, math.inf)))["id"] == "left out"


def sized_job(n, p, settings=None, memory=None):
    """A request that is small once it is compressed, whatever its sizes."""
    settings = settings or Settings()
    request = {"ambiguities": [0.01] * n, "covariance": (np.eye(n) / 1000).tolist()}
    request["parameters"] = {
        "values": [0] * p,
        "covariance": np.eye(p, dtype=int).tolist(),
        "cross_covariance": [[0] * n] * p,
    }
    body = Body(settings, Buffer(settings))
    body.add(json.dumps(request | {"time_limit_ms": 60_000}).encode())
    (route,) = (each for each in ROUTES if each.path == "/par")
    return Job(route, body, settings, Limits(), memory or MemoryBudget(settings))


@pytest.mark.parametrize(("n", "p"), [(300, 3), (14, 300), (150, 150)])
def test_a_problem_moves_on_by_its_sizes_and_needs_no_more_than_it_says(n, p):
    job = sized_job(n, p)
    assert job.advance(Slice(math.inf, 1e6)) is None
    assert job.advance(Slice(math.inf, job.needed)) is None  # Its signals are counted later.
    promised = []
    reserve = job._reserve
    job._reserve = lambda needed: (promised.append(needed), reserve(needed))
    tracemalloc.start()
    answer = job.advance(UNBOUNDED)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert json.loads(answer)["accepted"]
    assert peak < max(promised) + 10 * job.size


def test_a_problem_that_could_never_fit_is_refused_by_a_named_limit():
    with pytest.raises(ServiceError, match="max_working_bytes"):
        sized_job(100, 3, Settings(max_working_bytes=500_000)).advance(UNBOUNDED)


def test_large_problems_share_the_workers_memory_and_small_ones_always_fit():
    memory = MemoryBudget(Settings())
    memory.change(0, Settings().max_working_bytes + 159 * 2**20)
    with pytest.raises(ServiceError, match="taken by other large problems"):
        sized_job(300, 3, memory=memory).advance(UNBOUNDED)
    assert json.loads(sized_job(20, 3, memory=memory).advance(UNBOUNDED))["accepted"]
