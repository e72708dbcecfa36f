"""Satellites and signals by name, in `exclude` and `slipped`."""

import numpy as np
import pytest

import ambifix
from tests.support.problems import sky_epoch

LABELS = ["G01-G02:f1", "G01-G03:f1", "G01-G02:f2", "base:E05-E11:f1", "R07:f1", "G2", "w:C08:f1"]


@pytest.mark.parametrize(
    ("name", "held_by"),
    [
        ("G02", [0, 2]),
        ("G02:f2", [2]),
        ("G01", [0, 1, 2]),
        ("G01:f1", [0, 1]),
        ("E11", [3]),
        ("base:E05", [3]),
        ("R07", [4]),
        ("G2", [5]),
        ("C08:f1", [6]),
        ("G01-G03:f1", [1]),
        ("G0", []),
        ("f1", []),
        ("other:E05", []),
    ],
)
def test_a_name_stands_for_every_ambiguity_that_holds_it(name, held_by):
    answer = ambifix.par(np.full(7, 0.01), np.eye(7) / 1000, labels=LABELS, exclude=[name, name])
    assert [each.index for each in answer.left_out] == held_by
    assert ("unmatched_name" in [each.code for each in answer.warnings]) == (not held_by)


@pytest.mark.parametrize("operation", [ambifix.fix, ambifix.validate, ambifix.par])
def test_a_satellite_that_has_set_is_a_warning(rng, operation):
    (warning,) = operation(**sky_epoch(rng, scale=0.3), exclude=["G31"]).warnings
    assert (warning.code, "'G31'" in warning.message) == ("unmatched_name", True)


def test_a_slip_of_the_reference_is_one_name(rng):
    request = sky_epoch(rng, scale=0.3)
    memory = ambifix.par(**request, memory="").memory
    request = sky_epoch(rng, scale=8)

    def risk(slipped):
        options = {"memory": memory, "slipped": slipped, "parameters": None}
        return 1 - ambifix.validate(**request | options).probability

    assert risk(["G01"]) == risk(request["labels"]) > 3 * risk([]) == 3 * risk(["G31"])
