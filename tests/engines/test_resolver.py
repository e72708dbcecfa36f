"""`Resolver` inside RTKLIB-EX, on real observations."""

import asyncio
import json

import httpx
import numpy as np
import pyrtklib5 as rtklib
import pytest
from numpy.testing import assert_allclose

import ambifix
from ambifix.engines.rtklib import AsyncResolver, Resolver
from ambifix_cli.main import main
from ambifix_service.client import AsyncClient, Client, ServiceError
from tests.support.mock_service import altered_service, mock_service, service_behind_a_deployment
from tests.support.rinex import TRUTH, new_filter, position_of, run, troubles

PATIENT = {"timeout_ms": 60_000}  # The machine may be busy.


class Spy(ambifix.Rover):
    """Keeps each request, and fails at some epochs as a service would."""

    def __init__(self, failing=()):
        super().__init__()
        self.requests, self.failing = [], failing

    def track(self, **options):
        self.requests.append(options)
        if len(self.requests) - 1 in self.failing:
            raise ConnectionError
        return super().track(**options)

    def slipped(self, epoch):
        return [self.requests[epoch]["labels"][i] for i in self.requests[epoch]["slipped"]]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"dynamics": 0, "nf": 3},
        {"mode": rtklib.PMODE_STATIC, "dynamics": 0},
        {"tropopt": rtklib.TROPOPT_EST, "glomodear": rtklib.GLO_ARMODE_AUTOCAL},
        {"ionoopt": rtklib.IONOOPT_EST},
    ],
    ids=str,
)
def test_it_fixes_whatever_other_states_the_filter_has(settings):
    rtk, resolver, errors = new_filter(**settings), Resolver(), []
    for _ in run(rtk):
        before = list(rtk.x[0 : rtk.nx])
        answer = resolver.resolve(rtk)
        assert list(rtk.x[0 : rtk.nx]) == before
        if rtk.sol.stat == rtklib.SOLQ_FIX:
            errors.append(np.linalg.norm(position_of(rtk) - TRUTH))
            assert errors[-1] < answer.estimate.protection_level + 0.01
            assert 0 < sum(rtk.sol.qr[i] for i in range(3)) < 0.05**2
    assert len(errors) >= 58
    assert np.median(errors) < 0.05


def test_with_par_the_solution_is_that_of_rtklibs_own_fix():
    ours = new_filter()
    theirs = new_filter(modear=rtklib.ARMODE_CONT)
    resolver = Resolver(ambifix.Rover(candidates=2))  # Only `par` has this option.
    for _ in zip(run(ours), run(theirs), strict=True):
        resolver.resolve(ours)
    assert "ambiguities" in resolver.request(ours)
    assert ours.sol.stat == theirs.sol.stat == rtklib.SOLQ_FIX
    assert_allclose(list(ours.sol.rr), list(theirs.sol.rr), rtol=0, atol=2e-3)
    assert_allclose(list(ours.sol.qr), list(theirs.sol.qr), rtol=0.5, atol=2e-6)
    assert_allclose(list(ours.sol.qv), list(theirs.sol.qv), rtol=0.1, atol=1e-4)


def test_flags_become_slips_and_omissions():
    rtk, spy = new_filter(), Spy()
    resolver = Resolver(spy)
    for _ in run(rtk, troubles):
        resolver.resolve(rtk)
        assert rtk.sol.stat == rtklib.SOLQ_FIX
        assert np.linalg.norm(position_of(rtk) - TRUTH) < 0.03
    assert "G17:f1" in spy.slipped(20)
    assert spy.slipped(25) == []
    assert ["G19:f1" in spy.requests[epoch]["labels"] for epoch in (29, 35, 40)] == [1, 0, 1]
    assert "G19:f1" in spy.slipped(40)


def test_a_slip_outlasts_epochs_without_an_answer():
    rtk, spy = new_filter(), Spy(failing=(20, 21))
    resolver = Resolver(spy)
    for epoch, _ in enumerate(run(rtk, troubles)):
        if epoch in spy.failing:
            with pytest.raises(ConnectionError):
                resolver.resolve(rtk)
            assert rtk.sol.stat == rtklib.SOLQ_FLOAT
        else:
            resolver.resolve(rtk)
    assert ("G17:f1" in spy.slipped(22), spy.slipped(23)) == (True, [])


def test_a_level_above_the_alert_limit_is_not_called_fixed():
    rtk = new_filter()
    next(run(rtk))
    assert Resolver(alert_limit=0.005).resolve(rtk).accepted
    assert rtk.sol.stat == rtklib.SOLQ_FLOAT


def test_the_service_gives_what_the_library_does(server):
    rtk, own = new_filter(), Resolver()
    with Client(server.url) as client:
        remote = Resolver(client.rover(), **PATIENT)
        for _ in run(rtk, troubles):
            expected, answer = own.resolve(rtk), remote.resolve(rtk)
            assert answer.values.tolist() == expected.values.tolist()
            assert answer.probability == pytest.approx(expected.probability, abs=1e-9)


def test_the_asynchronous_resolver_gives_the_same(server):
    async def follow():
        rtk = new_filter()
        own = Resolver()
        async with AsyncClient(server.url) as client:
            remote = AsyncResolver(client.rover(), **PATIENT)
            for _ in run(rtk):
                request = own.request(rtk)
                answer = await remote.resolve(rtk)
                own.apply(rtk, expected := ambifix.track(**json.loads(json.dumps(request))))
                assert answer.estimate.values.tolist() == expected.estimate.values.tolist()
        return rtk.sol.stat

    assert asyncio.run(follow()) == rtklib.SOLQ_FIX


def test_a_404_costs_one_epoch_and_the_route_stays(server):
    rtk = new_filter()
    epochs = run(rtk)
    with service_behind_a_deployment(server) as proxy, Client(proxy.url) as client:
        resolver = Resolver(client.rover(), **PATIENT)
        next(epochs)
        with pytest.raises(ServiceError):
            resolver.resolve(rtk)
        assert all(resolver.resolve(rtk).accepted for _ in epochs)
    assert [request.path for request in proxy.requests] == ["/track"] * 60


def test_a_silent_service_is_given_up_at_the_deadline():
    rtk = new_filter()
    next(run(rtk))
    with mock_service(lambda _: None) as silent, Client(silent.url, timeout_s=None) as client:
        with pytest.raises(httpx.TimeoutException):
            Resolver(client.rover(), timeout_ms=50).resolve(rtk)
        assert rtk.sol.stat == rtklib.SOLQ_FLOAT


def test_an_impossible_answer_is_not_written(server):
    rtk = new_filter()
    next(run(rtk))

    def alter(_, answer):
        answer["estimate"] |= {"protection_level": -1, "status": "fixed"}

    with altered_service(server, alter) as odd, Client(odd.url) as client:
        with pytest.raises(ValueError, match="impossible"):
            Resolver(client.rover(), **PATIENT).resolve(rtk)
        assert rtk.sol.stat == rtklib.SOLQ_FLOAT


@pytest.mark.parametrize(
    ("settings", "command"),
    [({"ionoopt": rtklib.IONOOPT_EST}, "track"), ({"tropopt": rtklib.TROPOPT_EST}, "par")],
)
def test_the_kept_requests_replay_to_the_same_answers(settings, command, tmp_path, capsys):
    rtk = new_filter(**settings)
    resolver = Resolver(keep=7)
    positions = [resolver.resolve(rtk).estimate.values.tolist() for _ in run(rtk, troubles)]
    resolver.write_requests(tmp_path / "last.jsonl")
    main([command, str(tmp_path / "last.jsonl"), "--json"])
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [answer["estimate"]["values"] for answer in answers] == positions[-7:]


def test_static_start_turns_kinematic_after_enough_fixes():
    rtk = new_filter(mode=rtklib.PMODE_STATIC_START, minfix=10)
    resolver = Resolver()
    modes = [resolver.resolve(rtk) and rtk.opt.mode for _ in run(rtk)]
    assert modes[5] == rtklib.PMODE_STATIC_START
    assert modes[15] == rtklib.PMODE_KINEMA


def test_a_bases_half_cycle_flag_holds_while_its_epoch_repeats():
    rtk = new_filter()
    spy = Spy()
    resolver = Resolver(spy)
    for _ in run(rtk):
        rtk.ssat[18].half[0] = 0  # As RTKLIB leaves it, with the flag gone from `slip`.
        resolver.resolve(rtk)
    assert not any("G19:f1" in request["labels"] for request in spy.requests)


def test_with_no_solution_nothing_is_asked():
    assert Resolver().resolve(new_filter()) is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ionoopt": rtklib.IONOOPT_IFLC}, "no integers"),
        ({"mode": rtklib.PMODE_PPP_KINEMA}, "base station"),
        ({"modear": rtklib.ARMODE_FIXHOLD}, "fix-and-hold"),
    ],
)
def test_settings_that_cannot_work_are_named(settings, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        Resolver().resolve(new_filter(**settings))


@pytest.mark.parametrize(
    ("name", "usable"), [("stromlo/gr-1f", 570), ("stromlo/r-2f", 410), ("herstmonceux/g-2f", 2800)]
)
def test_glonass_and_a_filter_that_loses_its_digits(corpus, name, usable):
    runs = corpus.tool("closed_loop").score_all(corpus.SHARED / "corpus/observations", ["us"], name)
    counts = dict(runs)[name]["us"]
    assert (counts["refused"], counts["wrong"]) == (0, 0)
    assert counts["usable"] >= usable


def test_the_directions_stay_fresh_after_round_off_in_the_engine():
    """RTKLIB would not compute them at the epoch after a negative variance."""
    rtk, spy = new_filter(), Spy()
    resolver = Resolver(spy)
    for epoch, _ in enumerate(run(rtk)):
        if epoch == 10:
            rtk.P[0] = -1e-3
        resolver.resolve(rtk)
    assert spy.requests[11]["elevations"] != spy.requests[10]["elevations"]


def test_a_position_that_diverges_is_restarted():
    rtk, resolver = new_filter(), Resolver()
    for epoch, _ in enumerate(run(rtk)):
        if epoch == 10:
            rtk.P[0] = -50.0
        resolver.resolve(rtk)
        assert (rtk.x[0] == 0) == (epoch == 10)
    assert rtk.sol.stat == rtklib.SOLQ_FIX
    assert np.linalg.norm(position_of(rtk) - TRUTH) < 0.03
