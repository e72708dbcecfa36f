"""What was released keeps working. The release itself is taken from the git history."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.c_client import CAN_BUILD
from tests.support.corpus import PROJECT
from tests.support.surface import surface

RELEASES = ["1ed4c04", "dc10c79", "1a92da0"]
CALLS = """
import sys
import numpy as np
from ambifix_service.client import Client, ServiceError
import ambifix_service
assert "{folder}" in ambifix_service.__file__

floats, covariance = np.array([5.03, -2.96, 11.47]), [[0.009], [0.004, 0.008], [0.003, 0.002, 0.9]]
with Client("{url}") as client:
    print(client.fix(floats, covariance).ambiguities.tolist())
    print(client.validate(floats, covariance, include=["rates"], time_limit_ms=200).accepted)
    print(client.par(floats, covariance, labels=["G05", "G13", "G20"]).left_out[0].label)
    good, bad = client.par_batch([dict(ambiguities=floats, covariance=covariance), dict()])
    print(good.values.tolist(), bad.code)
    print(client.plan(signals=["L1", "L2"]).epochs_needed, client.success_rate(covariance).complete)
"""
ROVERS = """
import asyncio
from ambifix_service.async_client import AsyncClient
from ambifix_service.client import Client

epoch = [5.03, -2.96], [[0.009], [0.004, 0.008]]
with Client("{url}") as client:
    rover = client.rover(labels=["a", "b"])
    answer = [rover.par(*epoch) for _ in range(2)][-1]
    print(answer.values.tolist(), answer.warnings == ())

async def main():
    async with AsyncClient("{url}") as client:
        answer = await client.rover(rover.memory, labels=["a", "b"]).par(*epoch)
        print(answer.values.tolist(), answer.warnings == ())
asyncio.run(main())
"""
C_PROGRAM = r"""
#include <stdio.h>
#include "lambda.h"
int main(void) {
    double a[] = {5.03, -2.96}, Q[] = {0.009, 0.004, 0.004, 0.008}, F[4], s[2], fixed[1];
    double b[] = {1}, Qb[] = {1}, Qab[] = {0.01, 0.01};
    const char *labels[] = {"G01-G02:f1", "G01-G03:f1"};
    char *memory = NULL;
    int status = lambda(2, 2, a, Q, F, s);
    printf("%d %g %g\n", status, F[0], F[1]);
    for (int i = 0; i < 2; i++) {
        ambifix_decision decision;
        ambifix_epoch epoch = {2, a, Q, labels, 1, b, Qb, Qab, i};
        status = ambifix_par(&epoch, &memory, fixed, &decision);
        printf("%d %d %d %d\n", status, decision.accepted, decision.n_fixed, memory != NULL);
    }
    ambifix_decision refused;
    a[0] += 0.22, a[1] -= 0.3;
    ambifix_epoch doubtful = {2, a, Q, labels, 1, b, Qb, Qab, 2};
    ambifix_par(&doubtful, &memory, fixed, &refused);
    printf("%d %g\n", refused.accepted, refused.protection_level);
}
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    archive = subprocess.run(["git", "archive", request.param], cwd=PROJECT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"commit {request.param} is not in this checkout")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def run_in(release, *arguments):
    path = os.pathsep.join([str(release / "core"), str(release / "service")])
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)


def test_the_names_arguments_and_flags_are_still_there(release):
    released = set(run_in(release, PROJECT / "tests/support/surface.py").splitlines())
    today = set(surface())
    assert len(released) > 400
    assert released - today == set()
    assert "par(ambiguities at 0)" in released


def test_the_routes_and_their_fields_are_still_there(release, http):
    old = json.loads((release / "openapi/openapi.json").read_text())
    new = http.get("/openapi.json").json()
    for path, methods in old["paths"].items():
        assert methods.keys() <= new["paths"][path].keys()
    for name, schema in old["components"]["schemas"].items():
        if name not in ("Base64", "FailedProblem") and "properties" in schema:
            today = new["components"]["schemas"][name]
            assert schema["properties"].keys() <= today["properties"].keys(), name
            before, now = set(schema.get("required", ())), set(today.get("required", ()))
            assert now <= before if name.endswith("Request") else before <= now, name


def test_the_metrics_are_still_there(release, http):
    names = re.findall(r"`(ambifix_\w+)`", (release / "docs/operations.md").read_text())
    text = http.get("/metrics").text
    assert len(names) >= 5
    assert all(f"# TYPE {name} " in text for name in names)


def test_the_released_client_works_against_todays_service(release, server):
    output = run_in(release, "-c", CALLS.format(folder=release, url=server.url))
    assert output == "[5, -3, 11]\nFalse\nG20\n[5, -3] invalid_field\n4 True\n"


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
def test_the_released_rovers_work_against_todays_service(release, server):
    output = run_in(release, "-c", ROVERS.format(url=server.url))
    assert output == "[5, -3] True\n[5, -3] True\n"


@pytest.mark.skipif(not CAN_BUILD, reason="no C compiler, or no libcurl")
@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
@pytest.mark.parametrize("functions", ["released", "today's"])
def test_a_released_c_program_still_runs(release, server, tmp_path, functions):
    """It has the released header, and either the released functions or today's."""
    (tmp_path / "main.c").write_text(C_PROGRAM)
    source = (release if functions == "released" else PROJECT) / "examples/c/lambda.c"
    command = ["cc", f"-I{release}/examples/c", tmp_path / "main.c", source, "-lcurl", "-lm"]
    subprocess.run([*command, "-o", tmp_path / "main"], check=True)
    environment = os.environ | {"AMBIFIX_URL": server.url}
    output = subprocess.check_output(tmp_path / "main", env=environment, text=True)
    assert output == "0 5 -3\n0 1 2 1\n0 1 2 1\n0 inf\n"
