"""What the last release offered is still there. tests/support/released.json records it."""

import json
import os
import subprocess

import pytest

from tests.support.c_client import CAN_BUILD
from tests.support.corpus import PROJECT
from tests.support.surface import RELEASED, surface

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


@pytest.fixture(scope="module")
def release():
    return json.loads(RELEASED.read_text())


def test_the_names_arguments_and_flags_are_still_there(release):
    assert "par(ambiguities at 0)" in release["names"]
    assert set(release["names"]) - set(surface()["names"]) == set()


def test_the_routes_and_their_fields_are_still_there(release):
    today = surface()
    assert set(release["routes"]) <= set(today["routes"])
    for name, old in release["schemas"].items():
        new = today["schemas"][name]
        assert set(old["fields"]) <= set(new["fields"]), name
        before, now = set(old["required"]), set(new["required"])
        assert now <= before if name.endswith("Request") else before <= now, name


def test_the_metrics_are_still_there(release, http):
    text = http.get("/metrics").text
    assert len(release["metrics"]) >= 5
    assert all(f"# TYPE {name} " in text for name in release["metrics"])


@pytest.mark.skipif(not CAN_BUILD, reason="no C compiler, or no libcurl")
def test_a_program_for_the_released_c_header_still_runs(server, tmp_path):
    (tmp_path / "main.c").write_text(C_PROGRAM)
    folder = PROJECT / "examples/c"
    command = ["cc", f"-I{folder}", tmp_path / "main.c", folder / "lambda.c", "-lcurl", "-lm"]
    subprocess.run([*command, "-o", tmp_path / "main"], check=True)
    environment = os.environ | {"AMBIFIX_URL": server.url}
    output = subprocess.check_output(tmp_path / "main", env=environment, text=True)
    assert output == "0 5 -3\n0 1 2 1\n0 1 2 1\n0 inf\n"
