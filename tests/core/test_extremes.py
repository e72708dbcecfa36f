"""Whatever the numbers, an operation gives finite results or a ProblemError."""

import dataclasses

import numpy as np
import pytest

import ambifix
from tests.support.problems import random_covariance

TESTS = [
    "auto",
    "ratio",
    "difference",
    "projector",
    "ellipsoidal",
    "bootstrap",
    "least_squares",
    "optimal",
    "f_ratio",
]


def assert_finite(value):
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            assert_finite(getattr(value, field.name))
    elif isinstance(value, tuple):
        for item in value:
            assert_finite(item)
    elif isinstance(value, float | np.ndarray):
        assert np.isfinite(value).all()


def extreme_problem(rng):
    n = int(rng.choice([1, 2, 3, 5, 9, 24]))
    spread = rng.choice([0, 0, 1, 4, 12, 40])
    sigmas = 10 ** (rng.uniform(-spread, spread, n) + rng.choice([0, 0, 0, -2, 2, -6, 6, -45, 45]))
    covariance = random_covariance(rng, n) if rng.random() < 0.8 else np.eye(n) / 25
    floats = rng.uniform(-1, 1, n) * rng.choice([1e-200, 1e-9, 1, 1, 1e9, 4e15])
    floats = rng.choice([floats, floats, np.rint(floats), np.rint(floats) + 0.5])
    problem = {"ambiguities": floats, "covariance": covariance * np.outer(sigmas, sigmas)}
    if rng.random() < 0.3:
        scale = rng.choice([0, 1e-40, 1, 1e40])
        problem["parameters"] = {
            "values": scale,
            "covariance": scale**2,
            "cross_covariance": scale * 1e-3 * sigmas,
        }
    return problem | {
        "time_limit_ms": rng.choice([1e-3, 20, 20]),
        "decorrelate": bool(rng.random() < 0.8),
    }


def random_options(rng, operation, n):
    include = [["transformation", "diagnostics"], ["rates"], []][rng.integers(3)]
    if operation == "fix":
        method = str(rng.choice(["ils", "enumeration", "bootstrap", "round", "bie"]))
        return {"method": method, "candidates": rng.choice([1, 2, 30]), "include": include}
    if operation == "success_rate":
        return {"samples": 50, "bias": rng.normal(size=n) * rng.choice([0, 1, 1e11])}
    options = {"test": str(rng.choice(TESTS)), "include": include}
    options["residuals"] = {
        "squared_norm": rng.choice([0, 3, 1e100]),
        "redundancy": rng.choice([1, 1e9]),
    }
    if rng.random() < 0.3:
        options["threshold"] = rng.choice([0, 1e-300, 0.5, 1, 3, 1e12])
    else:
        options["failure_rate"] = rng.choice([1e-6, 1e-3, 0.5])
    if operation == "validate" and rng.random() < 0.3:
        options["candidate"] = rng.integers(-1, 2, n) * rng.choice([1, 4e15])
    if operation == "par":
        strategies = [
            {},
            {},
            {"strategy": "success_rate"},
            {"stages": [rng.integers(-2, 3, (1, n))]},
            {"pairs": np.arange(n - n % 2).reshape(-1, 2), "frequencies": [1.5e9, 1.2e9]},
        ]
        options |= strategies[rng.integers(len(strategies))]
    return options


@pytest.mark.parametrize("operation", ["fix", "validate", "par", "success_rate"])
@pytest.mark.slow
def test_extreme_problems(rng, operation):
    answered = 0
    for _ in range(400):
        problem = extreme_problem(rng)
        options = random_options(rng, operation, len(problem["ambiguities"]))
        try:
            answer = getattr(ambifix, operation)(**problem, **options)
        except ambifix.ProblemError:
            continue
        assert_finite(answer)
        assert answer.complete or not getattr(answer, "accepted", False)
        answered += 1
    assert answered > 150
