"""`ambifix rtk` on bases as casters and archives really give them."""

import re

import numpy as np
import pyrtklib5 as rtklib
import pytest

from ambifix_cli.positions.binding import local_axes
from ambifix_cli.rtk.ranges import troposphere
from tests.support.postpos import AT_BASE, changed, epochs_of, read_pos, solutions, write_conf
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH
from tests.support.rtcm import move, write_rtcm

EAST, NORTH, UP = local_axes(BASE_POSITION)
IN_HEADER = "-3959406.8860  3385707.4284  3667527.6518"


def assert_all_fixed_and_right(path, count=60):
    errors, statuses = solutions(path)
    assert statuses == [1] * count
    assert errors.max() < 0.05


def as_header(position):
    return "".join(f"{value:14.4f}" for value in position)


@pytest.mark.parametrize("flags", [[], ["--base-height=1.5"], ["--config=a.conf"]])
def test_the_height_in_message_1006_is_not_added(rtk, tmp_path, flags):
    (tmp_path / "a.conf").write_text("ant2-postype=rinexhead\nant2-anttype=*\n")
    base = write_rtcm(tmp_path / "b.rtcm3", station=lambda k: (BASE_POSITION, 1.5))
    assert rtk(ROVER, base, ORBITS, "-o", "a.pos", *flags)[0] == 0
    assert_all_fixed_and_right(tmp_path / "a.pos")


@pytest.mark.parametrize("metres", [0.4, 900])
def test_a_virtual_base_is_followed_though_its_message_comes_late(rtk, tmp_path, metres):
    moved = (BASE_POSITION + metres * EAST).tolist()
    base = write_rtcm(
        tmp_path / "b.rtcm3",
        station=lambda k: None if k % 5 else (moved if k >= 32 else BASE_POSITION, 0.0),
        change=lambda k, epoch, nav: k >= 32 and move(epoch, nav, moved),
    )
    assert "follows it" in rtk(ROVER, base, ORBITS, "-o", "a.pos")[2]
    assert_all_fixed_and_right(tmp_path / "a.pos")
    status, _, complaint = rtk(ROVER, base, ORBITS, AT_BASE)
    assert (status, "The base moves" in complaint) == (2, True)


@pytest.mark.parametrize("source", ["message", "flag", "header", "conf"])
def test_a_position_that_the_codes_contradict_is_refused(rtk, tmp_path, source):
    stale = (BASE_POSITION + 60 * NORTH).tolist()
    conf = write_conf(tmp_path / "a.conf", **{f"ant2__pos{i + 1}": stale[i] for i in range(3)})
    arguments = {
        "message": [write_rtcm(tmp_path / "b.rtcm3", station=lambda k: (stale, 0.0))],
        "flag": [BASE, "--base-position=" + ",".join(map(str, stale))],
        "header": [changed(BASE, tmp_path / "b.obs", f" {IN_HEADER}", as_header(stale))],
        "conf": [BASE, f"--config={conf}"],
    }[source]
    status, _, complaint = rtk(ROVER, arguments[0], ORBITS, *arguments[1:])
    said = re.search(r"or (\S+) in ECEF", complaint)[1].split(",")
    assert status == 2
    assert np.linalg.norm(np.array(said, float) - BASE_POSITION) < 10


def test_systems_that_come_at_different_seconds(rtk, tmp_path):
    base = write_rtcm(tmp_path / "b.rtcm3", messages=lambda k: [(1077,), (1097,)][k % 2])
    rtk(ROVER, base, ORBITS, "-o", "a.pos")
    assert_all_fixed_and_right(tmp_path / "a.pos")
    assert np.loadtxt(tmp_path / "a.pos", comments="%", usecols=6).min() > 12


@pytest.mark.parametrize("kind", [1004, 1077])
def test_two_codes_on_one_band_both_serve_and_their_quarter_cycle_does_no_harm(
    rtk, tmp_path, kind, monkeypatch
):
    def mix(k, epoch, nav):
        for each in epoch:
            if each.sat <= 32 and each.sat % 2 and each.L[1]:
                each.code[1] = rtklib.CODE_L2X
                each.L[1] += 0.25

    seen = []
    monkeypatch.setattr(
        "ambifix_cli.rtk.command.explain_run", lambda _, ours, __: seen.extend(ours)
    )
    base = write_rtcm(tmp_path / "b.rtcm3", messages=lambda k: (kind,), change=mix)
    rtk(ROVER, base, ORBITS, "-o", "a.pos")
    assert_all_fixed_and_right(tmp_path / "a.pos")
    labels = seen[-1]["labels"]
    first, second = ({label[:3] for label in labels if band in label} for band in ("f1", "f2"))
    assert first == second


def test_files_that_were_joined_may_differ_in_their_headers(rtk, tmp_path):
    header, epochs = epochs_of(BASE)
    exact, off = (
        header.replace(f" {IN_HEADER}", as_header(BASE_POSITION + metres * UP)) for metres in (0, 1)
    )
    (tmp_path / "b.obs").write_text("".join([exact, *epochs[:30], off, *epochs[30:]]))
    for flags in ([AT_BASE], []):
        rtk(ROVER, "b.obs", ORBITS, *flags, "-o", "a.pos")
        assert_all_fixed_and_right(tmp_path / "a.pos")


def test_a_gross_code_costs_its_satellite_only(rtk, tmp_path):
    def late(k, epoch, nav):
        for each in epoch:
            each.P[0] += 299_792.458 * (each.sat == 17)
            each.P[1] += 299_792.458 * (each.sat == 17)

    base = write_rtcm(tmp_path / "b.rtcm3", change=late)
    assert "G17 was left out at 60 epochs" in rtk(ROVER, base, ORBITS, "-o", "a.pos")[2]
    assert_all_fixed_and_right(tmp_path / "a.pos")


def test_the_troposphere_goes_on_below_the_ellipsoid():
    """At the zenith it is about 2.4 m, and it grows by 0.33 mm for each metre downward."""
    at_sea, below = (troposphere(0.8, height, np.array([np.pi / 2]))[0] for height in (0, -110))
    assert at_sea == pytest.approx(2.42, abs=0.02)
    assert below - at_sea == pytest.approx(110 * 0.00033, abs=0.003)


def test_every_lost_epoch_is_counted_and_named(rtk, tmp_path):
    header, epochs = epochs_of(BASE)
    (tmp_path / "b.obs").write_text("".join([header, *epochs[:20], *epochs[40:]]))
    conf = write_conf(tmp_path / "a.conf", pos2__maxage=5)
    _, output, remarks = rtk(ROVER, "b.obs", ORBITS, "--config", conf)
    assert "50 of 60" in output
    assert "10 epochs had no RTK position, since the base has no observations" in remarks
    assert "12:00:25 to 2021-03-19T12:00:34" in remarks

    write_conf(conf, pos2__maxage=5, out__outsingle="on")
    rtk(ROVER, "b.obs", ORBITS, "--config", conf, "-o", "a.pos")
    errors, statuses = solutions(tmp_path / "a.pos")
    assert statuses.count(rtklib.SOLQ_SINGLE) == 10
    assert errors.max() < 10


def test_every_event_has_a_row_and_only_a_sure_one_is_fixed(rtk, tmp_path):
    header, epochs = epochs_of(ROVER)

    def event(second):
        return f"{epochs[0][:18]}{second:11.7f}  5  0\n"

    parts = [event(1.5), *epochs[2:20], event(19.2), event(22.5), event(27.9), *epochs[28:41]]
    parts += [event(40.2), event(40.7), *epochs[41:55], event(58)]
    (tmp_path / "r.obs").write_text("".join([header, *parts]))
    rtk("r.obs", BASE, ORBITS, AT_BASE, "-o", "a.pos")
    rows, _ = read_pos(tmp_path / "a_events.pos")
    assert (rows[:, 0] % 60).round(1).tolist() == [1.5, 19.2, 22.5, 27.9, 40.2, 40.7, 58]
    assert rows[:, 1].tolist() == [7, 2, 2, 2, 1, 1, 7]
    assert np.linalg.norm(rows[4:6, 2:] - TRUTH, axis=1).max() < 0.03


def test_a_newline_in_a_files_name_stays_out_of_the_header(rtk, tmp_path):
    (tmp_path / "a\n2021 1 2.obs").write_bytes(ROVER.read_bytes())
    rtk("a\n2021 1 2.obs", BASE, ORBITS, AT_BASE, "-o", "a.pos")
    lines = (tmp_path / "a.pos").read_text().splitlines()
    assert sum(not line.startswith("%") for line in lines) == 60


def test_glonass_in_msm4_gets_its_channels_from_the_orbits(rtk, tmp_path, corpus):
    case = corpus.SHARED / "cases/field/glonass-msm4"
    rtk(case / "rover.obs.gz", case / "base.rtcm3.gz", case / "orbits*.nav.gz", "-o", "a.pos")
    assert np.median(np.loadtxt(tmp_path / "a.pos", comments="%", usecols=6)) == 17


def test_a_base_below_the_ellipsoid(rtk, corpus):
    case = corpus.SHARED / "cases/field/low-base"
    place = "--base-position=-3959309.1692,3385626.3235,3667437.8205"
    orbits = case.with_name("common") / "orbits.nav.gz"
    assert "120 of 120" in rtk(case / "rover.obs.gz", case / "base.obs.gz", orbits, place)[1]
