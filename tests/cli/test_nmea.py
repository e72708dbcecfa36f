"""The NMEA of both commands, as pynmea2 reads it."""

from datetime import time

import numpy as np
import pynmea2
import pytest

from ambifix_cli.main import main
from ambifix_cli.positions.binding import local_axes
from ambifix_cli.positions.nmea import sentences_of
from ambifix_cli.positions.rows import Speedometer, float_row
from examples.simulated_residuals import World, run
from tests.support.postpos import epochs_of, postpos, write_conf
from tests.support.rinex import BASE, ORBITS, ROVER

FLAT_GEOID = {"out__geoid": "egm96", "file__geoidfile": "flat.dac", "out__solformat": "nmea"}


def read(text):
    """By the kind of sentence."""
    sentences = [pynmea2.parse(line, check=True) for line in text.splitlines()]
    kinds = "RMC", "GGA", "VTG", "GST"
    return [[each for each in sentences if each.sentence_type == kind] for kind in kinds]


@pytest.mark.parametrize("command", ["rtk", "track"])
def test_it_agrees_with_rtklibs_own_and_states_what_that_makes_up(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    np.full((721, 1440), 2500, ">i2").tofile("flat.dac")
    header, epochs = epochs_of(BASE)
    (tmp_path / "b.obs").write_text("".join([header, *epochs[::10]]))
    files = [str(ROVER), "b.obs", str(ORBITS)]
    postpos(write_conf(tmp_path / "a.conf", **FLAT_GEOID), "theirs.txt", files)
    if command == "track":
        write_conf(tmp_path / "a.conf", out__outstat="residual", pos2__armode="off", **FLAT_GEOID)
        files = [f"{postpos('a.conf', 'floats', files)}.stat"]
    assert main([command, *files, "--config=a.conf", "-o", "ours.txt"]) == 0

    rmc, gga, vtg, gst = read((tmp_path / "ours.txt").read_text())
    theirs = read((tmp_path / "theirs.txt").read_text())[1][50]
    ours = gga[50]
    assert len(rmc) == len(gga) == len(vtg) == len(gst) == 60
    assert (ours.timestamp, ours.gps_qual) == (theirs.timestamp, 4)
    assert ours.latitude == pytest.approx(theirs.latitude, abs=5e-7)
    assert ours.longitude == pytest.approx(theirs.longitude, abs=5e-7)
    assert ours.altitude == pytest.approx(theirs.altitude, abs=0.05)
    assert ours.geo_sep == theirs.geo_sep == "25.000"
    assert 0.5 < float(ours.horizontal_dil) < 0.9
    ages = [each.age_gps_data for each in gga[3:9:4]]
    assert ages == (["3.0", "3.0"] if command == "rtk" else ["", ""])
    assert (rmc[0].spd_over_grnd, rmc[50].true_course) == (None, None)
    assert rmc[50].spd_over_grnd < 0.1
    assert 0 < gst[50].std_dev_latitude < gst[50].std_dev_altitude < 0.05


def test_the_speed_and_the_course_need_no_fix():
    speedometer = Speedometer()
    for epoch in run(5, world=World(speed=10.0)):
        request = epoch.request | {"slipped": []}
        request["groups"] = [label[-1] for label in request["labels"]]
        row = float_row(1.7e9, request["rover_position"], request["base_position"], request)
        row = speedometer.measured(row)
    (rmc,), (gga,), (vtg,), _ = read(sentences_of(row).decode())
    assert rmc.spd_over_grnd == pytest.approx(10 * 3600 / 1852, abs=0.1)
    assert vtg.spd_over_grnd_kmph == pytest.approx(36, abs=0.2)
    assert abs((rmc.true_course + 180) % 360 - 180) < 0.5
    assert gga.timestamp.replace(tzinfo=None) == time(22, 13, 2)


def test_the_error_ellipse_points_along_its_long_axis():
    (epoch,) = run(1)
    axes = local_axes(epoch.true_position.tolist())
    long = (np.sin(np.radians(30)), np.cos(np.radians(30)), 0) @ axes
    row = float_row(1.7e9, epoch.true_position, epoch.true_position, None)
    row = row._replace(covariance=0.01 * np.eye(3) + 0.24 * np.outer(long, long))
    (gst,) = read(sentences_of(row).decode())[3]
    assert (gst.std_dev_major, gst.std_dev_minor, gst.orientation) == (0.5, 0.1, 30)
