"""`ambifix track` on JSON Lines, and on the solution status of an unmodified RTKLIB-EX."""

import json
import re
import socket
import subprocess

import numpy as np
import pyrtklib5 as rtklib
import pytest

from ambifix_cli.main import main
from ambifix_cli.positions.causes import Tally
from ambifix_cli.status.carriers import BEIDOU_OF_2_5, Carriers
from ambifix_cli.status.lines import SignalLine, StatusEpoch, read_epochs
from ambifix_cli.status.requests import Requests
from examples.simulated_residuals import run
from tests.support.mock_service import altered_service
from tests.support.postpos import AT_BASE, epochs_of, postpos, read_pos, write_conf
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH
from tests.support.server import COMMAND
from tests.support.tracking import follow


@pytest.fixture
def track(capfd):
    return lambda *arguments: (main(["track", *map(str, arguments)]), *capfd.readouterr())


def status_of(folder, base=BASE, **settings):
    settings = {"out__outstat": "residual", "pos2__armode": "off"} | settings
    postpos(write_conf(folder / "run.conf", **settings), folder / "run.pos", (ROVER, base, ORBITS))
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


@pytest.mark.parametrize("flags", [[], ["--combined"]])
def test_a_bad_line_fails_alone(track, lines, flags):
    lines.write_text(lines.read_text() + "{oops\n")
    code, output, _ = track(lines, *flags)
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


def epochs_in(status):
    return ["$POS" + each for each in status.read_text().split("$POS")[1:]]


def started(source, server):
    command = [COMMAND, "track", source, AT_BASE, "--format=nmea"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [*command, "--url", server.url, "--timeout-ms=60000"], text=True, **pipes
    )


def next_gga(process):
    return [process.stdout.readline() for _ in range(4)][1]


def test_a_live_stream_is_answered_and_remarked_on_before_its_next_epoch_comes(status, server):
    epochs = epochs_in(status)
    with started("-", server) as process:
        process.stdin.write("0.1,joined in the middle\n")
        for second in range(3):
            print(epochs[second], end="", file=process.stdin, flush=True)
            assert f"GGA,1159{42 + second}" in next_gga(process)
        print(epochs[0], end="", file=process.stdin, flush=True)
        assert "is skipped" in process.stderr.readline()
        process.communicate()
    assert process.returncode == 0


def test_a_tcp_stream_is_followed_through_a_restart_of_the_engine(status, server):
    with socket.create_server(("127.0.0.1", 0)) as engine:
        engine.settimeout(120)
        with started(f"tcp://127.0.0.1:{engine.getsockname()[1]}", server) as process:
            try:
                for second, epoch in enumerate(epochs_in(status)[:2]):
                    with engine.accept()[0] as connection:
                        connection.sendall(epoch.encode())
                        assert f"GGA,1159{42 + second}" in next_gga(process)
            finally:
                process.kill()


DAMAGES = {
    "sent again": (lambda e: [*e[:20], e[15], *e[20:]], 60),
    "a buffer sent again": (lambda e: [*e[:20], *e[10:]], 60),
    "swapped": (lambda e: [*e[:20], e[21], e[20], *e[22:]], 59),
    "the first two swapped": (lambda e: [e[1], e[0], *e[2:]], 59),
    "a backward pass": (lambda e: [*e, *e[::-1]], 60),
    "a stray from the future": (
        lambda e: [*e[:20], e[20].replace(",2149,", ",2150,"), *e[21:]],
        58,
    ),
    "no $POS": (lambda e: [*e[:20], e[20].partition("\n")[2], *e[21:]], 59),
    "an empty field": (lambda e: [*e[:20], e[20].replace("G17", ""), *e[21:]], 59),
    "a number out of range": (
        lambda e: [*e[:20], e[20].replace(",G17,1,", ",G17,1,999"), *e[21:]],
        60,
    ),
    "no position": (lambda e: [*e[:20], re.sub(r"-?3\d{6}\.", "0.", e[20]), *e[21:]], 59),
}


@pytest.mark.parametrize("flags", [[], ["--combined"]])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_stray_or_bad_epoch_costs_only_itself(track, status, tmp_path, damage, flags):
    change, count = DAMAGES[damage]
    (tmp_path / "a.stat").write_text("".join(change(epochs_in(status))))
    code, _, remarks = track(tmp_path / "a.stat", AT_BASE, "-o", tmp_path / "a.pos", *flags)
    rows, _ = read_pos(tmp_path / "a.pos")
    assert (code, len(rows)) == (0, count)
    assert len(remarks.splitlines()) > 1
    assert (rows[:, 1] == 1).sum() >= count - 1
    assert np.linalg.norm(rows[rows[:, 1] == 1, 2:] - TRUTH, axis=1).max() < 0.03


def test_a_service_that_fails_leaves_floats_and_the_run_goes_on(track, status, server, tmp_path):
    def fail_twice(request, _):
        return 404 if 10 <= json.loads(request.body)["time_s"] % 60 < 12 else 200

    with altered_service(server, fail_twice) as flaky:
        code, _, remarks = track(status, "--url", flaky.url, "-o", tmp_path / "a.pos")
    assert (code, "answers again" in remarks) == (0, True)
    assert read_pos(tmp_path / "a.pos")[0][:, 1].tolist() == [1] * 10 + [2] * 2 + [1] * 48
    for flags in ([], ["--combined"]):
        assert track(status, "--url", flaky.url, "-o", tmp_path / "a.pos", *flags)[0] == 3
        assert read_pos(tmp_path / "a.pos")[0][:, 1].tolist() == [2] * 60


def test_a_single_solution_in_a_base_outage_is_no_position(track, tmp_path):
    header, epochs = epochs_of(BASE)
    (tmp_path / "b.obs").write_text("".join([header, *epochs[:20], *epochs[40:]]))
    status = status_of(tmp_path, tmp_path / "b.obs", out__outsingle="on", pos2__maxage=5)
    _, output, remarks = track(status, "--format=nmea")
    assert re.findall(r"RMC,[\d.]+,(\w)", output) == ["A"] * 25 + ["V"] * 10 + ["A"] * 25
    assert "50 of 60" in remarks


def test_one_band_needs_no_conf_file_where_its_fixes_prove_it(track, tmp_path):
    assert track(status_of(tmp_path, pos1__frequency="l1"))[0] == 0
    status = status_of(tmp_path, pos1__ionoopt="dual-freq")
    assert "pos1-ionoopt is dual-freq" in track(status, "--config", tmp_path / "run.conf")[2]


@pytest.mark.parametrize("flags", [[], ["--combined"]])
def test_json_has_an_answer_for_each_epoch_of_a_status(track, status, flags):
    answers = [json.loads(line) for line in track(status, "--json", *flags)[1].splitlines()]
    assert [answer["time_s"] % 60 for answer in answers] == list(range(60))
    assert np.linalg.norm(answers[-1]["estimate"]["values"] - TRUTH) < 0.03


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pos2__armode": "fix-and-hold"}, "pos2-armode=off"),
        ({"pos2__armode": "continuous"}, "pos2-armode=off"),
        ({"pos1__ionoopt": "est-stec"}, "pos1-ionoopt"),
        ({"pos1__ionoopt": "dual-freq"}, "dual-freq"),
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
    requests = Requests(Carriers((), {}), Tally())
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


def test_directions_that_rtklib_repeats_are_moved_on():
    def true_directions(time_s):
        return [(359.2 + time_s / 100) % 360, 80 - time_s / 200], [20 + time_s / 150, 50.0]

    requests = Requests(Carriers((), {}), Tally())
    for time_s, computed_s in ((0, 0), (60, 60), (120, 60), (180, 60), (240, 240)):
        lines = [
            SignalLine(name, 1, azimuth, elevation, 1.0, 0.0, 45.0, 0.0, True, False, False, 0)
            for name, azimuth, elevation in zip(
                ("G01", "G02"), *true_directions(computed_s), strict=True
            )
        ]
        request = requests.of(StatusEpoch(time_s, 2, list(TRUTH), lines), BASE_POSITION)
        found = [request["azimuths"], request["elevations"]]
        np.testing.assert_allclose(found, true_directions(time_s), atol=1e-9)
