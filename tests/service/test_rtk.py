"""/rtk through a real server, its clients and the commands."""

import asyncio
import json

import pytest
from matplotlib.image import imread

import ambifix
from ambifix_cli.main import main
from ambifix_service.client import AsyncClient, Client, ServiceError
from ambifix_service.wire.encode import encode
from examples import simulated_residuals
from tests.support.observations import run


@pytest.fixture(scope="module")
def requests():
    requests, _ = run(4)
    requests[2]["rover"]["satellites"] = []
    return requests


def expected_for(requests):
    rover = ambifix.Rover()
    return [encode(rover.rtk(**request)) for request in requests]


def test_every_field_is_always_there(http, requests):
    fixed, none = (http.post("/rtk", json=request).json() for request in requests[1:3])
    assert list(fixed) == list(none)
    assert (fixed["status"], none["status"], none["position"]) == ("fixed", "none", None)
    assert 'ambifix_positions_total{route="/rtk",status="none"}' in http.get("/metrics").text


def test_the_clients_rovers_give_the_librarys_answers(server, requests):
    async def follow():
        async with AsyncClient(server.url) as client:
            rover = client.rover()
            return [encode(await rover.rtk(**request)) for request in requests]

    with Client(server.url) as client:
        rover = client.rover()
        assert [encode(rover.rtk(**request)) for request in requests] == expected_for(requests)
    assert asyncio.run(follow()) == expected_for(requests)


def test_in_a_batch_a_bad_epoch_fails_alone(server, requests):
    async def ask(problems):
        async with AsyncClient(server.url) as client:
            return await client.rtk_batch(problems)

    problems = [requests[0], {"rover": requests[0]["rover"]}]
    with Client(server.url) as client:
        for good, bad in (client.rtk_batch(problems), asyncio.run(ask(problems))):
            assert [encode(good)] == expected_for(requests[:1])
            assert (type(bad), bad.field) == (ServiceError, "base")


def write_lines(path, requests):
    path.write_text("".join(json.dumps(request) + "\n" for request in requests))
    return str(path)


def test_the_command_follows_json_lines(tmp_path, capsys, server, requests):
    name = write_lines(tmp_path / "run.jsonl", requests)
    for flags in ([], ["--url", server.url]):
        assert main(["track", name, "--json", *flags]) == 0
        assert capsys.readouterr().out.encode().splitlines() == expected_for(requests)
    assert main(["track", name]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[2] == "line 3: none, too_few_satellites"
    assert lines[-1] == "4 epochs: 3 fixed, 0 float, 0 bad, 1 with no position"
    assert main(["track", name, "--combined"]) == 2


def test_a_run_of_either_route_is_drawn(tmp_path, requests):
    residuals = [epoch.request for epoch in simulated_residuals.run(5)]
    for own in (requests, requests[2:3], residuals):
        name = write_lines(tmp_path / "run.jsonl", own)
        assert main(["plot", name, "-o", str(tmp_path / "run.png")]) == 0
        assert imread(tmp_path / "run.png").std() > 0.1
