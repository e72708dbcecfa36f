"""Compiling every kernel, or loading it from the cache, ahead of the first problem."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ambifix.api import fix, par, validate
from ambifix.lattice import decorrelate
from ambifix.least_squares import search
from ambifix.problem import plain_problem
from ambifix.relaxation import prove
from ambifix.rover import Rover
from ambifix.runtime.budget import unlimited
from ambifix.runtime.helpers import compile_in_helpers
from ambifix.runtime.jit import warm_marker
from ambifix.toolbox.success_rate import success_rate

_FLOATS, _COVARIANCE = np.array([0.1, 0.2]), np.array([[0.0865, -0.0364], [-0.0364, 0.0847]])
_PARAMETERS = {"values": [0.0], "covariance": [1.0], "cross_covariance": [1e-4, 1e-4]}
_PRECISE, _HALF_OFF = np.eye(8) / 1000, [0.0] * 7 + [0.5]


def _estimators() -> None:
    for method in ("ils", "enumeration", "round", "bie"):
        fix(_FLOATS, _COVARIANCE, method=method, parameters=_PARAMETERS, include=["diagnostics"])
    fix([0.1] * 20, np.eye(20)[np.tril_indices(20)], exclude=[0], include=["transformation"])
    position = {"values": np.ones(3), "covariance": np.eye(3), "cross_covariance": np.zeros((3, 2))}
    length = {"length": 1, "sigma": 0.1}
    validate(_FLOATS, _COVARIANCE, parameters=position, known_length=length)
    fix(_FLOATS, _COVARIANCE, parameters=position, known_length=length)
    fix(
        _FLOATS,
        _COVARIANCE,
        parameters=position,
        known_length=length | {"length": 1e6, "sigma": 0},
        time_limit_ms=1e-6,
    )
    lattice = decorrelate(plain_problem(_FLOATS, _COVARIANCE), unlimited())
    prove(lattice, search(lattice, 2, unlimited()), unlimited())


def _named_tests() -> None:
    for test in ("ratio", "difference", "optimal"):
        validate(_FLOATS, _COVARIANCE, test=test, include=["rates"], time_limit_ms=50)
    par(_HALF_OFF, _PRECISE, test="ratio")
    success_rate(_COVARIANCE, samples=1)
    parameters = _PARAMETERS | {"cross_covariance": [1e-4] * 8}
    par(np.arange(8) / 9, _PRECISE, stages=[np.eye(8)[:2]], test="auto", parameters=parameters)
    par(_HALF_OFF, np.diag([1e-3] * 7 + [1.0]), stages=[np.eye(8)], partial_stages=True)


def _partial_fixes() -> None:
    parameters = _PARAMETERS | {"cross_covariance": [1e-4] * 8}
    for floats in (_HALF_OFF, np.arange(8) / 8, np.arange(8) * 0.618):
        par(floats, _PRECISE, parameters=parameters)
    par([0.01] * 6 + [0.4] * 6, np.diag([1e-3] * 6 + [0.09] * 3 + [0.9] * 3))
    par(np.zeros(8), np.diag([1e-3] * 7 + [900]), parameters=parameters | {"covariance": [-1.0]})


def _rovers() -> None:
    rover = Rover(labels=["a", "b"])
    for shift in range(3):
        rover.validate(_FLOATS / 100 + shift, _COVARIANCE / 1000, parameters=_PARAMETERS)
    fix(_FLOATS.tolist(), _COVARIANCE.tolist())
    fix([0.1] * 20, np.eye(20)[np.tril_indices(20)], exclude=[0])
    fix([0.1] * 5, np.eye(5), groups=list("GGRRR"), channels=[None, None, 1, 2, 3])
    par([0.0, 0.4], np.diag([0.0, 1.0]))
    par(_HALF_OFF, np.diag([1e-3] * 7 + [-1e-3]))
    par(_HALF_OFF, _PRECISE, exclude=[0])
    par(_HALF_OFF, _PRECISE, labels=list("abcdefgh"), memory="", held=[0, 1])


def _tracking() -> None:
    epoch: dict[str, Any] = {
        "rover_position": [6.4e6, 0.0, 0.0],
        "base_position": [6.4e6, 0.0, 0.0],
        "labels": ["G01", "G02"],
        "phases": [0.0, 0.0],
        "codes": [0.0, 0.0],
        "wavelengths": [0.19, 0.19],
        "azimuths": [0.0, 90.0],
        "elevations": [80.0, 30.0],
        "static": True,
    }
    rover = Rover(**epoch)
    for time_s in range(2):
        rover.track(time_s=time_s)


def _positioning() -> None:
    base = np.array([6.378e6, 0.0, 0.0])
    satellites = []
    for k, sight in enumerate(([20, 0, 0], [12, 16, 0], [12, -16, 0], [12, 0, 16]), 1):
        signal = {
            "code": "1C",
            "pseudorange": 2e7 - 1.55 * sight[1],
            "phase": 1.0,
        }  # With Sagnac's.
        position = base + 1e6 * np.array(sight)
        satellites.append({"id": f"G0{k}", "position": position, "clock_s": 0, "signals": signal})
    epoch = {"time_s": 0, "satellites": satellites}
    Rover().rtk(rover=epoch, base=epoch | {"position": base})


def _call_every_kernel() -> None:
    _tracking()
    _positioning()
    _rovers()
    _partial_fixes()
    _named_tests()
    _estimators()


def is_cached() -> bool:
    marker = warm_marker()
    return marker is not None and marker.exists()


def _compile_once(marker: Path) -> None:
    """Of several processes that start together, one compiles and the others wait for it."""
    with FileLock(f"{marker}.lock"):
        if not marker.exists():
            compile_in_helpers(_call_every_kernel)
            _call_every_kernel()
            marker.touch()


def warm_up() -> None:
    """Compile the kernels now: a minute or two the first time, and a second from the cache."""
    marker = warm_marker()
    if marker is not None and not marker.exists():
        with contextlib.suppress(OSError):  # The cache is read-only, or Python is embedded.
            _compile_once(marker)
    _call_every_kernel()
