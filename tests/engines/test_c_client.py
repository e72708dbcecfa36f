"""The C client, in a closed loop with RTKLIB-EX and against a real service."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ambifix.engines.rtklib import Resolver
from ambifix_cli.main import main
from examples import simulated_residuals
from tests.support import c_client
from tests.support.c_client import (
    ANSWERED,
    HALF_CYCLE,
    NOTHING_TO_ASK,
    REFUSED,
    UNAVAILABLE,
    Handle,
    Signal,
    as_residuals,
)
from tests.support.mock_service import altered_service, mock_service
from tests.support.problems import glonass_epoch
from tests.support.rinex import TRUTH, new_filter, position_of, run, troubles
from tests.support.server import ForkedServer, eventually, free_port

pytestmark = c_client.needs_compiler
EPOCHS = [as_residuals(epoch.request) for epoch in simulated_residuals.run(12)]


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
    rtk = new_filter()
    handle = Handle(library, server.url)
    resolver = Resolver()
    for nav in run(rtk, troubles):
        status, result = handle.track(*as_residuals(resolver.request(rtk, nav)))
        expected = resolver.resolve(rtk, nav)
        assert status == ANSWERED
        assert result.fixed
        assert result.values[: result.n_fixed] == expected.values.tolist()
        assert result.probability == pytest.approx(expected.probability, abs=1e-9)
        assert result.ratio == pytest.approx(expected.ratio)
        assert result.message.decode() == expected.explanation
        assert_allclose(result.x[:3], position_of(rtk), rtol=0, atol=1e-6)
        assert np.linalg.norm(position_of(rtk) - TRUTH) < 0.03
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


@pytest.mark.parametrize("status", [None, 404, 408, 429, 502, 503])
def test_it_pauses_only_after_repeated_failures_and_then_asks_again(library, status):
    with mock_service(lambda _: status and (status, b"{}")) as mock:
        handle = Handle(library, mock.url, timeout_ms=60_000 if status else 100)

        def is_paused():
            outcome, result = handle.track(*EPOCHS[0])
            assert outcome == UNAVAILABLE
            return b"is not asked" in result.message

        assert [is_paused() for _ in range(3)] == [False] * 3
        eventually(is_paused)
        eventually(lambda: not is_paused())
    assert 0 < int(mock.requests[0].headers["X-Timeout-Ms"]) <= 60_000


def test_no_service_is_unavailable(library):
    assert Handle(library, f"http://127.0.0.1:{free_port()}").track(*EPOCHS[0])[0] == UNAVAILABLE


ODDITIES = {
    "an infinite position": lambda answer: answer["estimate"].update(values=[math.inf, 0, 0]),
    "a negative level": lambda answer: answer["estimate"].update(protection_level=-1),
    "fixed with no level": lambda answer: answer["estimate"].update(protection_level=None),
    "fixed beyond the limit": lambda answer: answer["estimate"].update(protection_level=9),
    "fixed and not accepted": lambda answer: answer.update(accepted=False),
    "a probability of 2": lambda answer: answer.update(probability=2),
    "a quote in the memory": lambda answer: answer.update(memory='a"b'),
    "no status": lambda answer: answer["estimate"].pop("status"),
    "nothing": lambda answer: answer.clear(),
}


@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_impossible_answer_is_never_fixed(library, server, oddity):
    def alter(_, answer):
        if answer["estimate"]["status"] == "fixed":
            ODDITIES[oddity](answer)

    with altered_service(server, alter) as mock:
        handle = Handle(library, mock.url)
        outcomes = [handle.track(*epoch) for epoch in EPOCHS]
    assert outcomes[-1][0] == UNAVAILABLE
    assert not any(result.fixed for _, result in outcomes)


def test_the_kept_requests_replay_to_the_same_answers(library, server, tmp_path, capsys):
    handle = Handle(library, server.url, memory=b"damaged")
    library.ambifix_keep_requests(handle.pointer, 5)
    library.ambifix_set_id(handle.pointer, b'rover "7"')
    handle.track(*EPOCHS[0])
    assert library.ambifix_has_warning(handle.pointer, b"memory_ignored")
    positions = [handle.track(*epoch)[1].x[:3] for epoch in EPOCHS[1:]]
    assert not library.ambifix_has_warning(handle.pointer, b"memory_ignored")
    assert library.ambifix_write_requests(handle.pointer, bytes(tmp_path / "last.jsonl"))

    main(["track", str(tmp_path / "last.jsonl"), "--json"])
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [answer["estimate"]["values"] for answer in answers] == positions[-5:]
    assert answers[0]["id"] == 'rover "7"'


def test_rovers_in_many_threads(library, server):
    def follow(seed):
        handle, (state, _) = Handle(library, server.url), inertial_state(seed)
        return [handle.call(*state)[1].x[2:5] for _ in range(10)]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(follow, range(8))) == list(map(follow, range(8)))
