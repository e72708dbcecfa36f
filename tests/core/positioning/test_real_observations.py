"""`rtk` on the corpus's observations, of a short and of a long baseline."""

import copy
import json
import math
from functools import cache

import pytest

import ambifix
from ambifix.results.answers import STRONG_IONOSPHERE
from ambifix_cli.main import main
from tests.support.corpus import SHARED, observed_runs
from tests.support.mistakes import MISTAKES
from tests.support.tracking import codes_of

RUNS = ["observations/drive/gej-2f", "baselines/rouveen101km/gr-2f"]


@cache
def first_epochs(name):
    folder, site, run = name.split("/")
    epochs = observed_runs(SHARED / "corpus" / folder / site)[f"{site}/{run}"]
    return [epoch for epoch in epochs[:40] if epoch[1] is not None]


@pytest.mark.parametrize("name", RUNS)
def test_sound_data_is_fixed_and_each_mistake_is_named(corpus, name):
    rover = ambifix.Rover()
    answers = [(rover.rtk(**request), truth) for request, truth, _ in first_epochs(name)]
    errors = [math.dist(each.position, truth) for each, truth in answers if each.status == "fixed"]
    assert len(errors) > 25
    assert max(errors) < 0.15
    assert not any(each.warnings for each, _ in answers)

    for make, codes in MISTAKES.values():
        requests = copy.deepcopy([request for request, _, _ in first_epochs(name)])
        make(requests)
        rover = ambifix.Rover()
        assert all(codes & set(codes_of(rover.rtk(**request))) for request in requests)


def forest(**base):
    runs = observed_runs(SHARED / "corpus/observations/rosalia", **base)
    return runs["rosalia/gec-2f-snr35"]


def test_reflections_and_a_base_of_every_ten_seconds_give_no_wrong_fix(corpus):
    """The codes pull the floats a metre up, where other integers fit about as well."""
    errors = []
    for request, truth, is_first in forest(every_s=10):
        if is_first:
            rover = ambifix.Rover()
        if (answer := rover.rtk(**request)).status == "fixed":
            errors.append(math.dist(answer.position, truth))
    assert len(errors) > 700
    assert max(errors) < 0.3


def test_reflections_do_not_pass_for_a_move_of_a_static_rover(corpus):
    rover = ambifix.Rover(static=True)
    assert not any("rover_moved" in codes_of(rover.rtk(**request)) for request, _, _ in forest())


def test_reflections_do_not_pass_for_an_ionosphere(corpus, tmp_path, capsys):
    """On three bands, wrong integers once fit well under a strong one. The base is 560 m away."""
    site = SHARED / "corpus/observations/rosalia"
    base = ",".join(map(str, json.loads((site / "site.json").read_text())["base_position"]))
    files = [str(site / name) for name in ("rover.obs.gz", "base.obs.gz", "orbits.nav.gz")]
    assert main(["rtk", *files, f"--base-position={base}", "-o", str(tmp_path / "run.pos")]) == 0
    assert STRONG_IONOSPHERE not in capsys.readouterr().err


def test_a_strong_ionosphere_is_named(corpus, tmp_path, capsys):
    """A real drive, with 8 ppm added."""
    names = "strong-ionosphere/rover.obs.gz", "common/base.obs.gz", "common/orbits.nav.gz"
    files = [str(SHARED / "cases/field" / name) for name in names]
    at_base = "--base-position=-3959400.631,3385704.533,3667523.111"
    assert main(["rtk", *files, at_base, "-o", str(tmp_path / "run.pos")]) == 0
    assert STRONG_IONOSPHERE in capsys.readouterr().err
