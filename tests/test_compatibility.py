"""What was released keeps working. The release itself is taken from the git history."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.corpus import PROJECT
from tests.support.surface import surface

RELEASE = "1ed4c04"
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


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=PROJECT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"commit {RELEASE} is not in this checkout")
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
    assert "par(memory)" in today - released


def test_the_routes_and_their_fields_are_still_there(release, http):
    old = json.loads((release / "openapi/openapi.json").read_text())
    new = http.get("/openapi.json").json()
    for path, methods in old["paths"].items():
        assert methods.keys() <= new["paths"][path].keys()
    for name, schema in old["components"]["schemas"].items():
        if name not in ("Base64", "FailedProblem") and "properties" in schema:
            today = new["components"]["schemas"][name]
            assert schema["properties"].keys() <= today["properties"].keys(), name
            before, now = set(schema["required"]), set(today["required"])
            assert now <= before if name.endswith("Request") else before <= now, name


def test_the_metrics_are_still_there(release, http):
    names = re.findall(r"`(ambifix_\w+)`", (release / "docs/operations.md").read_text())
    text = http.get("/metrics").text
    assert len(names) == 5
    assert all(f"# TYPE {name} " in text for name in names)


def test_the_released_client_works_against_todays_service(release, server):
    output = run_in(release, "-c", CALLS.format(folder=release, url=server.url))
    assert output == "[5, -3, 11]\nFalse\nG20\n[5, -3] invalid_field\n4 True\n"
