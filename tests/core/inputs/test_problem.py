import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest

import ambifix
from ambifix.runtime.budget import Limits, Supervisor
from tests.support.problems import STRONG, hopeless, norms_of, packed

FLOATS = [5.45, 3.1, 2.97]
ROWS = [[6.29, 5.978, 0.544], [5.978, 6.292, 2.34], [0.544, 2.34, 6.288]]
TRIANGLE = [row[: i + 1] for i, row in enumerate(ROWS)]
FLAT_TRIANGLE = [value for row in TRIANGLE for value in row]
READ_ONLY = np.broadcast_to(ROWS, (3, 3))


@pytest.mark.parametrize(
    "floats", [FLOATS, [[x] for x in FLOATS], packed(FLOATS), np.repeat(FLOATS, 2)[::2]]
)
@pytest.mark.parametrize(
    "covariance",
    [
        np.ravel(ROWS).tolist(),
        TRIANGLE,
        FLAT_TRIANGLE,
        packed(ROWS),
        packed(FLAT_TRIANGLE),
        np.asfortranarray(ROWS),
        READ_ONLY,
        np.array(ROWS, ">f8"),
    ],
)
def test_every_form_gives_the_same_answer(floats, covariance):
    answer = ambifix.fix(floats, covariance)
    assert answer.ambiguities.tolist() == [5, 3, 4]
    assert norms_of(answer).tolist() == norms_of(ambifix.fix(FLOATS, ROWS)).tolist()


@pytest.mark.parametrize("covariance", [0.04, [0.04], [[0.04]], np.float32(0.04)])
def test_one_ambiguity_may_be_a_bare_number(covariance):
    assert ambifix.fix(-2.3, covariance).ambiguities.tolist() == [-2]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_tolerance_for_asymmetry_is_relative(scale):
    def solve(asymmetry):
        return ambifix.fix([0.1, 0.2], scale * np.array([[4, 1 + 6 * asymmetry], [1, 9]]))

    assert solve(0.9e-4).adop == pytest.approx((scale**2 * (36 - (1 + 2.7e-4) ** 2)) ** 0.25)
    with pytest.raises(ambifix.ProblemError, match=r"covariance\[0\]\[1\]"):
        solve(1.1e-4)


def parameters(**changes):
    return {
        "parameters": {"values": [1], "covariance": [9], "cross_covariance": [0, 0, 0]} | changes
    }


@pytest.mark.parametrize(
    ("change", "code", "field", "words"),
    [
        ({"ambiguities": []}, "invalid_field", "ambiguities", "empty"),
        ({"ambiguities": [1, None, 3]}, "invalid_field", "ambiguities", "[1] is null"),
        ({"ambiguities": [1, 2, True]}, "invalid_field", "ambiguities", "[2] is true"),
        ({"ambiguities": ["1", 2, 3]}, "invalid_field", "ambiguities", "[0] is '1'"),
        ({"ambiguities": np.ones(3, complex)}, "invalid_field", "ambiguities", "real"),
        ({"ambiguities": [1, 2]}, "shape_mismatch", "covariance", "is 3×3, but must be 2×2"),
        ({"ambiguities": [1, np.nan, 3]}, "not_finite", "ambiguities", "G13"),
        ({"ambiguities": [1, 2, 1e16]}, "not_finite", "ambiguities", "no fraction"),
        ({"ambiguities": [1, 2, 10**400]}, "not_finite", "ambiguities", "[2]"),
        ({"covariance": np.diag([1, np.inf, 1])}, "not_finite", "covariance", "[1][1]"),
        ({"covariance": np.tril(ROWS)}, "not_symmetric", "covariance", "Only the lower triangle"),
        ({"covariance": np.triu(ROWS)}, "not_symmetric", "covariance", "Only the upper triangle"),
        ({"covariance": np.diag([1, 1, 0])}, "not_positive_definite", "covariance", "G20"),
        ({"covariance": [[1], [0, 1], [0, 2, 1]]}, "not_positive_definite", "covariance", "G20"),
        (
            {"covariance": [[0.1], [0, 0.2], [0.1, 0.2, 0.1 + 0.2]]},
            "not_positive_definite",
            "covariance",
            "G20",
        ),
        ({"covariance": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "shape_mismatch", "covariance", "row 1"),
        ({"covariance": {"base64": "!!!!"}}, "invalid_field", "covariance", "base64"),
        ({"covariance": {"base64": "AAAA"}}, "shape_mismatch", "covariance", "3 bytes"),
        ({"labels": ["G05"]}, "shape_mismatch", "labels", "1 names, but there are 3"),
        ({"labels": ["a", 2, "c"]}, "invalid_field", "labels", "labels[1]"),
        ({"candidate": 3}, "invalid_field", "candidate", "Did you mean 'candidates'?"),
        ({"candidates": 1001}, "invalid_field", "candidates", "1 to 1000"),
        ({"candidates": True}, "invalid_field", "candidates", "true"),
        ({"method": "ILS"}, "invalid_field", "method", "Did you mean 'ils'?"),
        ({"time_limit_ms": np.nan}, "invalid_field", "time_limit_ms", "nan"),
        (
            parameters(cross_covariance=[0, 0]),
            "shape_mismatch",
            "parameters.cross_covariance",
            "1×3",
        ),
        (parameters(values=[np.inf]), "not_finite", "parameters.values", "inf"),
        (
            parameters(cross_covariance=[50, 0, 0]),
            "not_positive_definite",
            "parameters",
            "parameter 0",
        ),
    ],
)
def test_errors_name_their_cause(change, code, field, words):
    request = {"ambiguities": FLOATS, "covariance": ROWS, "labels": ["G05", "G13", "G20"]} | change
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        ambifix.fix(**request)
    assert (caught.value.code, caught.value.field) == (code, field)
    assert words in str(caught.value)
    assert pickle.loads(pickle.dumps(caught.value)).code == code


def test_a_boolean_cannot_hide_in_a_long_list():
    with pytest.raises(ambifix.ProblemError, match=r"\[99\] is false"):
        ambifix.fix([0.3] * 99 + [False], np.eye(100))


@pytest.mark.parametrize("operation", ["fix", "validate", "par"])
@pytest.mark.parametrize("variance", [1e-3, 10])
def test_inputs_are_untouched_and_results_are_frozen(operation, variance):
    floats, covariance = np.array([1.01, 2.02]), variance * np.array([[1, 0.5 + 1e-6], [0.5, 1]])
    before = floats.copy(), covariance.copy()
    answer = getattr(ambifix, operation)(floats, covariance)
    assert (floats == before[0]).all()
    assert (covariance == before[1]).all()
    assert not np.shares_memory(answer.ambiguities, floats)
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.adop = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.candidates = ()
    with pytest.raises(ValueError, match="read-only"):
        answer.ambiguities[0] = 0
    assert pickle.loads(pickle.dumps(answer)).ratio == answer.ratio
    assert dataclasses.asdict(answer)["success_rate"]["failure"] == answer.success_rate.failure


@pytest.mark.slow
def test_the_library_loads_no_web_framework():
    code = "import sys, ambifix; ambifix.fix(1.1, 1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"fastapi", "starlette", "uvicorn"} & set(loaded)


def test_a_host_can_limit_and_cancel():
    with (
        Supervisor(Limits(ambiguities=1), threads=1),
        pytest.raises(ambifix.ProblemError) as caught,
    ):
        ambifix.fix(**STRONG)
    assert caught.value.code == "too_large"
    with Supervisor(Limits(), threads=1) as host:
        host.cancel()
        assert not ambifix.fix(**hopeless(), time_limit_ms=3_600_000).complete


@pytest.mark.parametrize("operation", [ambifix.fix, ambifix.validate, ambifix.par])
def test_results_are_ordinary_dataclasses(operation):
    answer = operation(np.array(STRONG["ambiguities"]), np.array(STRONG["covariance"]))
    assert type(answer) in (ambifix.Estimate, ambifix.Validation, ambifix.PartialFix)
    assert repr(dataclasses.replace(dataclasses.replace(answer, id="a"), id=None)) == repr(answer)
