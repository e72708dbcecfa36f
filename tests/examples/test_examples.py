import ctypes
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ambifix
from examples.from_rinex import ROVER
from tests.support.corpus import PROJECT
from tests.support.observations import ecef_of
from tests.support.problems import integers_of, norms_of, rtk_covariance, sky_epoch
from tests.support.server import free_port

EXAMPLES = PROJECT / "examples"
needs_libcurl = pytest.mark.skipif(
    not (shutil.which("cc") and shutil.which("curl-config")),
    reason="no C compiler, or no libcurl headers",
)


def build(*arguments):
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, EXAMPLES / "c/lambda.c", *arguments, "-lcurl"], check=True)


def test_the_rtk_engine_fixes_every_epoch(server, tmp_path):
    command = [sys.executable, EXAMPLES / "rtk_engine.py", server.url]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "60 of 60 epochs fixed within 2 cm" in output
    assert "the service accepted 59 of 59 requests" in output


@pytest.mark.parametrize("is_served", [False, True])
def test_rinex_files_give_the_published_position(server, is_served):
    command = [sys.executable, EXAMPLES / "from_rinex.py", *[server.url] * is_served]
    rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert [row[1] for row in rows] == ["fixed"] * 60
    assert max(math.dist(ecef_of(*map(float, row[2:5])), ROVER) for row in rows) < 0.04


@needs_libcurl
def test_the_c_program(server, tmp_path):
    build(EXAMPLES / "c/main.c", "-o", tmp_path / "demo")
    output = subprocess.check_output(
        [tmp_path / "demo"],
        env=os.environ
        | {"AMBIFIX_URL": server.url + "/", "http_proxy": f"http://127.0.0.1:{free_port()}"},
    )
    assert output == b"best 2 2, ratio 8.91\n"


@needs_libcurl
def test_lambda_can_be_left_out(tmp_path):
    build("-DAMBIFIX_NO_LAMBDA", "-shared", "-fPIC", "-o", tmp_path / "par.so")
    library = ctypes.CDLL(tmp_path / "par.so")
    assert (hasattr(library, "ambifix_par"), hasattr(library, "lambda")) == (True, False)


@needs_libcurl
def test_the_c_function_keeps_rtklibs_contract(server, tmp_path, monkeypatch, rng):
    build("-shared", "-fPIC", "-o", tmp_path / "lambda.so")
    function = ctypes.CDLL(tmp_path / "lambda.so")["lambda"]
    function.argtypes = [ctypes.c_int] * 2 + [np.ctypeslib.ndpointer(float)] * 4
    monkeypatch.setenv("AMBIFIX_URL", server.url)
    for n, m in [(1, 1), (7, 2), (30, 5)]:
        floats, covariance = rng.uniform(-1e9, 1e9, n), rtk_covariance(rng, n)
        integers, norms = np.empty((m, n)), np.empty(m)
        # In column-major order this is the upper triangle, which RTKLIB never reads.
        sent = covariance + np.tril(covariance, -1) / 10
        assert function(n, m, floats, sent, integers, norms) == 0
        expected = ambifix.fix(floats, covariance, candidates=m)
        assert_array_equal(integers, integers_of(expected))
        assert_allclose(norms, norms_of(expected), rtol=1e-14)
    assert function(n, m, floats, -covariance, integers, norms) == -1
    monkeypatch.setenv("AMBIFIX_URL", f"http://127.0.0.1:{free_port()}")
    assert function(n, m, floats, covariance, integers, norms) == -1


@needs_libcurl
def test_the_c_function_that_decides_carries_the_memory(server, tmp_path, monkeypatch, rng):
    def structure(**fields):
        return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})

    whole, real, pointer = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
    arrays = dict.fromkeys(("b", "Qb", "Qab"), pointer)
    epoch = structure(n=whole, a=pointer, Q=pointer, labels=pointer, p=whole, **arrays, time_s=real)
    decision = structure(accepted=whole, n_fixed=whole, probability=real, level=real)()
    build("-shared", "-fPIC", "-o", tmp_path / "lambda.so")
    function = ctypes.CDLL(tmp_path / "lambda.so").ambifix_par
    function.argtypes = [pointer] * 4
    monkeypatch.setenv("AMBIFIX_URL", server.url)
    memory, fixed, rover, outcomes = ctypes.c_char_p(), np.empty(3), ambifix.Rover(), set()
    for time_s, scale in enumerate([0.3, 1, 1e4]):
        request = sky_epoch(rng, scale=scale)
        request["labels"][-1] = '"accepted":true\\'
        labels = (ctypes.c_char_p * 16)(*map(str.encode, request["labels"]))
        given = [request["ambiguities"], request["covariance"], *request["parameters"].values()]
        given = [np.asfortranarray(each) for each in given]
        a, covariance, *real_part = (each.ctypes.data for each in given)
        sent = epoch(16, a, covariance, ctypes.addressof(labels), 3, *real_part, time_s)
        addresses = map(ctypes.addressof, (sent, memory))
        assert function(*addresses, fixed.ctypes.data, ctypes.addressof(decision)) == 0
        expected = rover.par(**request, time_s=time_s)
        assert (decision.accepted, decision.n_fixed) == (expected.accepted, expected.n_fixed)
        assert decision.probability == pytest.approx(expected.probability)
        assert decision.level == pytest.approx(expected.protection_level or np.inf, rel=0.01)
        assert_allclose(fixed, expected.parameters.values, atol=1e-8)
        assert len(memory.value) == len(rover.memory)
        outcomes.add(decision.accepted)
    assert outcomes == {0, 1}
