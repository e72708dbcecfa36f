"""Compiling every kernel, or loading it from the cache, ahead of the first problem."""

import contextlib

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.estimators.relaxation import prove
from ambifix.inputs.problem import Problem
from ambifix.operations.fix import fix
from ambifix.operations.par import par
from ambifix.operations.rover import Rover
from ambifix.operations.success_rate import success_rate
from ambifix.operations.validate import validate
from ambifix.runtime.budget import unlimited
from ambifix.runtime.jit import warm_marker


def warm_up() -> None:
    """Compile the kernels now: under a minute the first time, and a second from the cache."""
    floats, covariance = np.array([0.1, 0.2]), np.array([[0.0865, -0.0364], [-0.0364, 0.0847]])
    parameters = {"values": [0.0], "covariance": [1.0], "cross_covariance": [0.01, 0.01]}
    fix(floats, covariance)
    for method in ("enumeration", "round", "bie"):
        fix(floats, covariance, method=method, parameters=parameters, include=["diagnostics"])
    for test in ("ratio", "difference", "optimal"):
        validate(floats, covariance, test=test, include=["rates"], time_limit_ms=50)
    fix([0.1] * 20, np.eye(20)[np.tril_indices(20)])
    par(floats, covariance / 1000, parameters=parameters | {"cross_covariance": [0, 0]})
    for slipped in ([0.0] * 7 + [0.5], np.arange(8) / 8):
        par(slipped, np.eye(8) / 1000)
        par(slipped, np.eye(8) / 1000, test="ratio")
    length = {"length": 1.0, "sigma": 0.1}
    validate(floats, covariance, parameters=parameters, known_length=length)
    rover = Rover(labels=["a", "b"])
    for shift in range(3):
        rover.par(floats / 100 + [0, shift / 10], covariance / 1000)
    success_rate(covariance, samples=1)
    space = Decorrelated(Problem(floats, covariance), unlimited())
    prove(space, search(space, 2, unlimited()), unlimited())
    if (marker := warm_marker()) is not None:
        with contextlib.suppress(OSError):
            marker.touch()
