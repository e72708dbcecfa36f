"""`ambifix track` on JSON Lines, and on the solution status of an unmodified RTKLIB-EX."""

import json
import subprocess
import sys

import numpy as np
import pyrtklib5 as rtklib
import pytest

from ambifix_cli.main import main
from ambifix_cli.status.carriers import BEIDOU_OF_2_5, Carriers
from ambifix_cli.status.lines import read_epochs
from ambifix_cli.status.requests import Requests
from examples.simulated_residuals import run
from tests.support.postpos import AT_BASE, postpos, read_pos, write_conf
from tests.support.rinex import BASE_POSITION, TRUTH
from tests.support.tracking import follow


@pytest.fixture
def track(capfd):
    return lambda *arguments: (main(["track", *map(str, arguments)]), *capfd.readouterr())


def status_of(folder, **settings):
    settings = {"out__outstat": "residual", "pos2__armode": "off"} | settings
    postpos(write_conf(folder / "run.conf", **settings), folder / "run.pos")
    return folder / "run.pos.stat"


@pytest.fixture(scope="module")
def status(tmp_path_factory):
    return status_of(tmp_path_factory.mktemp("status"))


@pytest.fixture
def lines(tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_text("".join(json.dumps(epoch.request) + "\n" for epoch in run(6)))
    return path


def test_json_lines_are_one_rover_here_and_through_a_service(track, lines, server):
    expected = [answer.estimate.values.tolist() for answer in follow(run(6))]
    for flags in ([], ["--url", server.url]):
        code, output, _ = track(lines, "--json", *flags)
        assert code == 0
        assert [json.loads(line)["estimate"]["values"] for line in output.splitlines()] == expected
    assert track(lines, "--combined")[1].endswith("6 epochs: 6 fixed, 0 float, 0 bad\n")


def test_a_bad_line_fails_alone(track, lines):
    lines.write_text(lines.read_text() + "{oops\n")
    code, output, _ = track(lines)
    assert code == 2
    assert "line 6: fixed" in output
    assert "line 7: bad input" in output


@pytest.mark.parametrize("flags", [[], [AT_BASE, "--format=xyz", "--combined"], ["--format=nmea"]])
def test_a_status_file_gives_fixed_positions(track, status, tmp_path, flags):
    assert track(status, "-o", tmp_path / "out.pos", *flags)[0] == 0
    rows, _ = read_pos(tmp_path / "out.pos")
    assert rows[:, 1].tolist() == [1] * 60
    assert np.linalg.norm(rows[:, 2:] - TRUTH, axis=1).max() < 0.03


@pytest.mark.parametrize(
    ("dynamics", "step", "warnings"), [("on", 10, 1), ("on", 1, 0), ("off", 10, 0)]
)
def test_dynamics_over_long_steps_are_warned_of(track, tmp_path, dynamics, step, warnings):
    status = status_of(tmp_path, pos1__dynamics=dynamics)
    epochs = status.read_text().split("$POS")[1::step]
    status.write_text("".join("$POS" + each for each in epochs))
    assert track(status)[2].count("pos1-dynamics=off") == warnings


def test_a_live_stream_is_answered_before_its_next_epoch_comes(status, server):
    epochs = ["$POS" + each for each in status.read_text().split("$POS")[1:4]]
    command = [sys.executable, "-m", "ambifix_service", "track", "-", AT_BASE, "--format=nmea"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--url", server.url], **pipes) as process:
        process.stdin.write("0.1,joined in the middle\n")
        for second, epoch in enumerate(epochs):
            process.stdin.write(epoch)
            process.stdin.flush()
            assert "RMC" in process.stdout.readline()
            assert f"GGA,1159{42 + second}" in process.stdout.readline()
        process.stdin.close()
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pos2__armode": "fix-and-hold"}, "pos2-armode=off"),
        ({"pos2__armode": "continuous"}, "pos2-armode=off"),
        ({"pos1__ionoopt": "est-stec"}, "pos1-ionoopt"),
        ({"pos1__tropopt": "est-ztd"}, "pos1-tropopt"),
        ({"pos1__soltype": "backward"}, "pos1-soltype=forward"),
        ({"out__outstat": "state"}, "out-outstat=residual"),
    ],
)
def test_a_status_that_would_mislead_is_refused_with_no_output(track, tmp_path, settings, words):
    code, output, complaint = track(status_of(tmp_path, **settings))
    assert code == 2
    assert output == ""
    assert words in complaint


def test_the_base_must_be_known(track, status, tmp_path):
    (tmp_path / "alone.stat").write_bytes(status.read_bytes())
    code, _, complaint = track(tmp_path / "alone.stat")
    assert code == 2
    assert "--base-position" in complaint


def test_a_signal_of_unknown_wavelength_is_left_out_and_named(track, status, tmp_path):
    (tmp_path / "a.stat").write_text(status.read_text().replace(",E", ",C").replace(",J", ",R"))
    code, _, remarks = track(tmp_path / "a.stat", AT_BASE)
    assert code == 0
    assert "--beidou-bands" in remarks
    assert "--glonass-channels" in remarks


def test_the_carriers_are_those_of_rtklib():
    carriers = Carriers(BEIDOU_OF_2_5, {"R01": -4})
    systems = {"G": "GPS", "R": "GLO", "E": "GAL", "J": "QZS", "C": "CMP"}
    compared = 0
    for letter, name in systems.items():
        system = getattr(rtklib, f"SYS_{name}")
        for code in (rtklib.obs2code(each) for each in ("1C", "2C", "2I", "5X", "7X")):
            if 0 <= (band := rtklib.code2idx(system, code)) < 3:
                expected = 299_792_458 / rtklib.code2freq(system, code, -4)
                assert carriers.wavelength_of(f"{letter}01", band + 1) == pytest.approx(expected)
                compared += 1
    assert compared >= 14


def requests_for(flags_and_counts):
    """One signal's `slip` and `slipc` at each epoch. None is an epoch without its line."""
    requests = Requests(Carriers((), {}))
    lines = []
    for second, each in enumerate(flags_and_counts):
        lines.append(f"$POS,2149,{second},2,-3962108,3381309,3668678,0,0,0\n")
        if each is not None:
            slip, count = each
            lines.append(f"$SAT,2149,{second},G01,1,9,50,1,0,1,45,0,{slip},0,0,{count},0,5,1,0\n")
    return [requests.of(epoch, BASE_POSITION) for epoch in read_epochs(lines)]


def test_a_half_cycle_stays_in_doubt_while_the_base_repeats_its_epoch():
    requests = requests_for([(0, 0), (3, 1), (0, 1), (2, 1), (0, 1), (1, 2), (0, 2)])
    assert [each is not None for each in requests] == [1, 0, 0, 0, 0, 1, 1]


def test_a_slip_at_an_epoch_without_lines_is_not_lost():
    requests = requests_for([(0, 0), None, (0, 1), (0, 1)])
    assert [each and each["slipped"] for each in requests] == [[], None, [0], []]
