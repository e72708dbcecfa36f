"""The C client, in a closed loop with RTKLIB-EX and against a real service."""

import ctypes
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_double, c_float, c_int, c_long, c_ubyte, c_void_p
from pathlib import Path

import numpy as np
import pyrtklib5 as rtklib
import pytest
from numpy.testing import assert_allclose

from ambifix.engines.rtklib import Resolver
from tests.support import c_client
from tests.support.c_client import (
    ANSWERED,
    HALF_CYCLE,
    NOTHING_TO_ASK,
    REFUSED,
    SOURCES,
    UNAVAILABLE,
    Handle,
    Signal,
    structure,
)
from tests.support.problems import glonass_epoch
from tests.support.rinex import TRUTH, new_filter, position_of, run, troubles
from tests.support.server import ForkedServer, free_port

pytestmark = pytest.mark.skipif(not c_client.CAN_BUILD, reason="no C compiler, or no libcurl")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return c_client.build(tmp_path_factory.mktemp("c"))


def inertial_state(seed):
    """An engine that is not RTKLIB: an unused state, a known one, the position, then GLONASS."""
    request, truth = glonass_epoch(np.random.default_rng(seed))
    real, n = request["parameters"], len(truth)
    cross, covariance = real["cross_covariance"], np.zeros((n + 5, n + 5))
    covariance[1, 1] = 4.0
    covariance[2:, 2:] = np.block([[real["covariance"], cross], [cross.T, request["covariance"]]])
    signals = [
        Signal(5 + i, label[:3].encode(), int(label[-1]), channel or 0, 0)
        for i, (label, channel) in enumerate(
            zip(request["labels"], request["channels"], strict=True)
        )
    ]
    return (
        np.r_[0, 9, real["values"], request["ambiguities"]],
        covariance,
        5,
        signals,
        0,
        2,
    ), truth


def test_in_a_closed_loop_it_decides_as_the_resolver_does(library, server):
    ours, theirs = new_filter(), new_filter()
    handle, resolver = Handle(library, server.url), Resolver()
    for nav, _ in zip(run(ours, troubles), run(theirs, troubles), strict=True):
        (status, result), expected = handle.resolve(ours, nav), resolver.resolve(theirs)
        assert (status, ours.sol.stat, theirs.sol.stat) == (ANSWERED, *[rtklib.SOLQ_FIX] * 2)
        assert result.values[: result.n_fixed] == expected.values.tolist()
        assert result.probability == pytest.approx(expected.probability, abs=1e-9)
        assert result.ratio == pytest.approx(expected.ratio)
        assert result.message.decode() == expected.explanation
        assert_allclose(position_of(ours), position_of(theirs), rtol=0, atol=1e-6)
        assert np.linalg.norm(position_of(ours) - TRUTH) < 0.03
    assert len(library.ambifix_memory(handle.pointer)) == len(resolver.rover.memory)


def test_it_returns_all_that_an_engine_needs(library, server):
    state, truth = inertial_state(0)
    state[3][2].flags = HALF_CYCLE
    handle = Handle(library, server.url + "/")
    status, result = handle.call(*state)
    assert (status, result.fixed, result.n_fixed) == (ANSWERED, 1, len(truth) - 4)
    combinations = np.reshape(result.combinations[: result.n_fixed * len(truth)], (-1, len(truth)))
    x, covariance = np.array(result.x[: len(state[0])]), np.reshape(result.P[:25], (5, 5))
    assert not combinations[:, 2].any()
    assert_allclose(combinations @ truth, result.values[: result.n_fixed], atol=1e-6)
    assert_allclose(combinations @ x[5:], result.values[: result.n_fixed], atol=1e-6)
    assert np.linalg.norm(x[2:5]) < result.protection_level < 0.3
    assert_allclose([x[:2], covariance.diagonal()[:2]], [[0, 9], [0, 4]])
    assert 0 < covariance[2:, 2:].trace() < 0.05**2
    strict = Handle(library, server.url, alert_limit=1e-3)
    assert strict.call(*state)[1].fixed == 0


def test_refusals_come_with_their_text(library, server):
    (x, covariance, *rest), _ = inertial_state(0)
    handle = Handle(library, server.url)
    for arguments, expected, words in [
        ((x * np.nan, covariance, *rest), REFUSED, b"must be finite"),
        ((x, covariance, 2, *rest[1:]), REFUSED, b"three of the first p"),
        ((x, covariance, 5, [Signal(99, b"G01", 1)]), REFUSED, b"index"),
        ((x, covariance, 5, [Signal(5, b'G"1', 1)]), REFUSED, b"letters and digits"),
        ((x, covariance, 5, rest[1][-2:]), NOTHING_TO_ASK, b"too few"),
    ]:
        status, result = handle.call(*arguments)
        assert (status, result.fixed, bool(result.x)) == (expected, 0, False)
        assert words in result.message
    assert handle.call(x, covariance, *rest)[0] == ANSWERED


def test_keys(library):
    state, _ = inertial_state(0)
    with ForkedServer(env={"AMBIFIX_API_KEYS": "secret"}) as guarded:
        assert Handle(library, guarded.url, api_key=b"secret").call(*state)[0] == ANSWERED
        handle = Handle(library, guarded.url, api_key=b"other")
        status, result = handle.call(*state)
        assert (status, b"Bearer" in result.message) == (REFUSED, True)


def test_a_silent_service_is_waited_for_once(library):
    state, _ = inertial_state(0)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        handle = Handle(library, f"http://127.0.0.1:{silent.getsockname()[1]}", timeout_ms=300)
        outcomes = [(status, r.message) for status, r in (handle.call(*state) for _ in range(5))]
    assert {status for status, _ in outcomes} == {UNAVAILABLE}
    assert [b"is not asked" in message for _, message in outcomes] == [0, 1, 1, 1, 1]
    assert all(b"timed out" in message for _, message in outcomes)
    assert Handle(library, f"http://127.0.0.1:{free_port()}").call(*state)[0] == UNAVAILABLE


def test_rovers_in_many_threads(library, server):
    def follow(seed):
        handle, (state, _) = Handle(library, server.url), inertial_state(seed)
        return [handle.call(*state)[1].x[2:5] for _ in range(10)]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(follow, range(8))) == list(map(follow, range(8)))


def test_the_lines_for_rtklib_write_what_the_resolver_does(library, server, tmp_path):
    header, adapter = Path(__file__).with_name("rtklib.h"), SOURCES / "rtklib_adapter.c"
    for body, kind in re.findall(r"struct \{([^}]*)\} (\w+);", header.read_text()):
        assert all(hasattr(getattr(rtklib, kind), f) for f in re.findall(r"([a-zP]\w*)[,;[]", body))
    names = set(re.findall(r"\b(?!AMBIFIX|NULL|RTKLIB)[A-Z][A-Z0-9_]{4,}\b", adapter.read_text()))
    functions = tmp_path / "functions.c"
    functions.write_text(
        "#include <stdio.h>\nvoid satno2id(int sat, char *id) "
        '{ snprintf(id, 8, "G%02d", sat % 99); }'
        "double sat2freq(void) { return 0; }"
    )
    command = ["cc", "-std=c11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", adapter]
    command += [f"-D{name}={getattr(rtklib, name)}" for name in names]
    command += [f"-I{header.parent}", functions, library._name, "-lm", "-o", tmp_path / "a.so"]
    subprocess.run(command, check=True)

    six, three = c_float * 6, c_ubyte * rtklib.NFREQ
    time = structure(time=c_long, sec=c_double)
    sol = structure(time=time, rr=c_double * 6, qr=six, qv=six, ratio=c_float, stat=c_ubyte)
    ssat = structure(sys=c_ubyte, vsat=three, slip=three)
    arrays = {"x": c_void_p, "P": c_void_p, "ssat": ssat * rtklib.MAXSAT}
    copy = structure(sol=sol, nx=c_int, na=c_int, **arrays, dynamics=c_int)()
    rtk = new_filter(navsys=rtklib.SYS_GPS)
    next(run(rtk))
    x, covariance = np.array(list(rtk.x[0 : rtk.nx])), np.array(list(rtk.P[0 : rtk.nx**2]))
    copy.nx, copy.na, copy.x, copy.P = rtk.nx, rtk.na, x.ctypes.data, covariance.ctypes.data
    copy.dynamics, copy.sol.stat = rtk.opt.dynamics, rtk.sol.stat
    for own, status in zip(copy.ssat, rtk.ssat, strict=True):
        own.sys, own.vsat[:], own.slip[:] = status.sys, list(status.vsat), list(status.slip)

    handle, function = Handle(library, server.url), ctypes.CDLL(tmp_path / "a.so").ambifix_rtklib
    assert function(c_void_p(handle.pointer), ctypes.byref(copy), None) == ANSWERED
    Resolver().resolve(rtk)
    assert copy.sol.stat == rtk.sol.stat == rtklib.SOLQ_FIX
    for name in ("rr", "qr", "qv"):
        assert_allclose(getattr(copy.sol, name)[:], list(getattr(rtk.sol, name)), atol=1e-9)
    assert copy.sol.ratio == pytest.approx(rtk.sol.ratio)
