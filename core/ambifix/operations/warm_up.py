"""Compiling every kernel, or loading it from the cache, ahead of the first problem."""

import contextlib

import numpy as np

from ambifix.acceptance.model_check import analyse_misfit
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.estimators.relaxation import prove
from ambifix.inputs.problem import Problem
from ambifix.inputs.reading import read_plain_problem
from ambifix.kernels.posterior.hypotheses import weight_against
from ambifix.kernels.posterior.luck import may_be_luck
from ambifix.operations.fix import fix
from ambifix.operations.par import par
from ambifix.operations.rover import Rover
from ambifix.operations.success_rate import success_rate
from ambifix.operations.validate import validate
from ambifix.partial.conditioning import whitened_parameters
from ambifix.partial.subset import Subsets
from ambifix.runtime.budget import unlimited
from ambifix.runtime.jit import warm_marker

_FLOATS, _COVARIANCE = np.array([0.1, 0.2]), np.array([[0.0865, -0.0364], [-0.0364, 0.0847]])
_PARAMETERS = {"values": [0.0], "covariance": [1.0], "cross_covariance": [1e-4, 1e-4]}
_PRECISE, _HALF_OFF = np.eye(8) / 1000, [0.0] * 7 + [0.5]


def _estimators() -> None:
    for method in ("ils", "enumeration", "round", "bie"):
        fix(_FLOATS, _COVARIANCE, method=method, parameters=_PARAMETERS, include=["diagnostics"])
    fix([0.1] * 20, np.eye(20)[np.tril_indices(20)], exclude=[0], include=["transformation"])
    fix(_FLOATS.tolist(), _COVARIANCE.tolist())
    space = Decorrelated(Problem(_FLOATS, _COVARIANCE), unlimited())
    prove(space, search(space, 2, unlimited()), unlimited())


def _named_tests() -> None:
    for test in ("ratio", "difference", "optimal"):
        validate(_FLOATS, _COVARIANCE, test=test, include=["rates"], time_limit_ms=50)
    par(_HALF_OFF, _PRECISE, test="ratio")
    success_rate(_COVARIANCE, samples=1)


def _partial_fixes() -> None:
    parameters = _PARAMETERS | {"cross_covariance": [1e-4] * 8}
    for floats in (_HALF_OFF, np.arange(8) / 8, np.arange(8) * 0.618):
        par(floats, _PRECISE, parameters=parameters)
    par(np.zeros(8), np.diag([1e-3] * 3 + [0.9] * 5))


def _whole_fixes() -> None:
    validate(_FLOATS, _COVARIANCE, parameters=_PARAMETERS, known_length={"length": 1, "sigma": 0.1})
    rover = Rover(labels=["a", "b"])
    for shift in range(3):
        rover.validate(_FLOATS / 100 + shift, _COVARIANCE / 1000)


def _rare_steps() -> None:
    """The kernels that only unusual problems reach, called as the library calls them."""
    problem, budget = read_plain_problem(_FLOATS, _COVARIANCE, _PARAMETERS), unlimited()
    space = Decorrelated(problem, budget, candidates=2)
    subsets, found = Subsets(problem, space, budget), search(space, 2, budget)
    analyse_misfit(space, found)
    whitened_parameters(subsets, subsets.leading(1))
    may_be_luck(space.table, 1, 1.0, 0.01, budget)
    weight_against(np.empty((0, 0)), found.integers, found.integers[0])


STEPS = (_estimators, _named_tests, _rare_steps, _partial_fixes, _whole_fixes)


def warm_up() -> None:
    """Compile the kernels now: a minute or two the first time, and a second from the cache."""
    for step in STEPS:
        step()
    if (marker := warm_marker()) is not None:
        with contextlib.suppress(OSError):
            marker.touch()
