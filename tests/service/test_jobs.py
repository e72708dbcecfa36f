"""A job's slices of time must never show in its answer."""

import json
import math

import pytest

import ambifix
from ambifix.runtime.budget import Limits, has_time_for, start_budget
from ambifix_service.api.routes import ROUTES
from ambifix_service.hosting.settings import Settings
from ambifix_service.wire.body import Body, Buffer
from ambifix_service.work.jobs import Job
from tests.support.problems import LECTURE


def with_a_step_of_100_seconds(time_limit_ms, **problem):
    taken = has_time_for(start_budget(time_limit_ms), 1e12)
    return ambifix.fix(**problem, id="taken" if taken else "left out")


def job_for(time_limit_ms):
    body = Body(Settings(), Buffer(Settings()))
    body.add(json.dumps(LECTURE | {"time_limit_ms": time_limit_ms}).encode())
    return Job(ROUTES[0]._replace(function=with_a_step_of_100_seconds), body, Settings(), Limits())


def test_a_step_that_does_not_fit_the_slice_waits_for_a_longer_one():
    job = job_for(1e6)
    assert job.advance(10) is None
    assert json.loads(job.advance(math.inf))["id"] == "taken"


@pytest.mark.parametrize("slice_seconds", [10, math.inf])
def test_a_step_that_does_not_fit_the_callers_limit_is_left_out(slice_seconds):
    assert json.loads(job_for(5000).advance(slice_seconds))["id"] == "left out"
