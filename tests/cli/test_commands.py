import json

import numpy as np
import pytest
from matplotlib.image import imread

import ambifix
from ambifix_cli.main import main
from ambifix_cli.plot import figure_of
from ambifix_service.wire.encode import encode
from examples import simulated_rover
from tests.support.problems import LECTURE, STRONG, THESIS_COVARIANCE, rtk_covariance
from tests.support.server import free_port


@pytest.fixture
def run(tmp_path, capsys):
    def call(command, problems, *flags):
        many = isinstance(problems, list)
        path = tmp_path / ("epochs.JSONL" if many else "epoch.json")
        lines = [
            p if isinstance(p, str) else json.dumps(p) for p in (problems if many else [problems])
        ]
        path.write_text("\n".join(lines))
        return main([command, str(path), *flags]), *capsys.readouterr()

    return call


def test_exit_codes_tell_the_outcomes_apart(run):
    status, output, _ = run("validate", STRONG | {"labels": ["G05", "G\x1b13"]})
    assert status == 0
    assert output.startswith("Accepted 2 of 2")
    assert output.splitlines()[-1].split() == ["G?13", "-7.0100", "-7"]
    assert run("validate", LECTURE)[0] == 1
    status, _, complaint = run("validate", {"ambiguities": [1, 2], "covariance": [1, 2, 1]})
    assert status == 2
    assert "not positive definite" in complaint
    assert run("validate", STRONG, "--url", f"http://127.0.0.1:{free_port()}")[0] == 3


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert main(["fix", str(tmp_path / "absent.json")]) == 2
    assert "No such file" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["fix", "validate", "par"])
def test_json_is_the_services_answer(run, server, http, command):
    expected = http.post(f"/{command}", json=STRONG).text + "\n"
    assert run(command, STRONG, "--json")[1] == expected
    assert run(command, STRONG, "--json", "--url", server.url)[1] == expected


def test_flags_are_the_options(run):
    flags = [
        "--json",
        "--threshold",
        "1/3",
        "--no-decorrelate",
        "--include",
        "transformation",
        "--candidate",
        "2,2",
    ]
    answer = json.loads(run("validate", LECTURE | {"threshold": 20}, *flags)[1])
    assert (answer["accepted"], answer["transformation"]["Z"]) == (True, [[1, 0], [0, 1]])
    assert json.loads(run("par", STRONG, "--json", "--stages", "[[[1,-1]]]")[1])["values"] == [10]


def test_many_epochs_end_in_a_tally(run):
    epochs = [STRONG | {"id": "first"}, "", LECTURE, "{oops", {"id": "last", "request": STRONG}]
    status, output, _ = run("validate", epochs)
    assert status == 2
    assert [line.split(":")[0] for line in output.splitlines()] == [
        "first",
        "line 3",
        "line 4",
        "last",
        "4 epochs",
    ]
    assert output.endswith("2 accepted, 1 rejected, 1 bad\n")
    status, output, tally = run("validate", [STRONG, LECTURE], "--json")
    assert (status, [json.loads(line)["accepted"] for line in output.splitlines()]) == (
        1,
        [True, False],
    )
    assert "1 accepted, 1 rejected" in tally


def test_a_plot_is_written(run, tmp_path, rng):
    problem = {"ambiguities": [0.1] * 9, "covariance": rtk_covariance(rng, 9).tolist()}
    assert run("plot", problem, "-o", str(tmp_path / "plot.png"))[0] == 0
    assert imread(tmp_path / "plot.png").std() > 0.1


def test_a_file_of_epochs_runs_as_one_rover(run, tmp_path):
    requests = map(simulated_rover.request_of, simulated_rover.run(epochs=12))
    epochs = [json.loads(json.dumps(each, default=np.ndarray.tolist)) for each in requests]
    rover, printed = ambifix.Rover(), run("par", epochs, "--memory", "--json")[1].splitlines()
    assert printed == [encode(rover.par(**epoch)).decode() for epoch in epochs]
    assert "memory" not in run("par", epochs, "--json")[1]
    assert run("plot", epochs, "-o", str(tmp_path / "run.png"))[0] == 0
    assert imread(tmp_path / "run.png").std() > 0.1


def test_lists_of_ambiguities_are_flags(run):
    problem = {"ambiguities": [0.3, 2.31, 7.5, 0.4], "covariance": np.eye(4).tolist()}
    flags = [
        "--labels",
        "a,b,c,d",
        "--groups",
        "x,x,null,null",
        "--exclude",
        "d",
        "--half-cycle",
        "2",
    ]
    answer = json.loads(run("fix", problem, "--json", *flags)[1])
    assert (answer["combinations"], answer["values"]) == ([[0, 0, 2, 0], [-1, 1, 0, 0]], [15, 2])


def test_the_drawn_acceptance_region_is_the_tests():
    request = {
        "ambiguities": [0.1, 0.1],
        "covariance": THESIS_COVARIANCE,
        "test": "ellipsoidal",
        "threshold": 1,
    }
    (axes,) = [each for each in figure_of(request).axes if each.get_title().startswith("Pull-in")]
    (region,) = axes.collections[0].get_paths()
    assert region.contains_points([(0, 0.25), (1, 1.25), (0, 0.28), (0.5, 0.5)]).tolist() == [
        True,
        True,
        False,
        False,
    ]
