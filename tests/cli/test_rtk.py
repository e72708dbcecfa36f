"""`ambifix rtk` on the files that cssrlib ships."""

import bz2
import gzip
import re
import tarfile
import zipfile

import hatanaka
import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.debian_rtklib import SOURCE, needs_source
from tests.support.postpos import (
    AT_BASE,
    changed,
    epochs_of,
    postpos,
    read_pos,
    solutions,
    write_conf,
)
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH

FIX = 1


def test_it_writes_positions_a_comparison_and_a_picture(rtk, tmp_path):
    status, output, remarks = rtk(ROVER, BASE, ORBITS, AT_BASE, "--compare", "--plot", "run.png")
    assert (status, remarks) == (0, "")
    assert output.startswith("ambifix 60 of 60 epochs fixed (100.0%), the first after 0 s\nRTKLIB ")
    errors, statuses = solutions(tmp_path / "SEPT078M1.pos")
    assert statuses == [FIX] * 60
    levels = np.loadtxt(tmp_path / "SEPT078M1.pos", comments="%", usecols=-1)
    assert (errors < levels).all()
    assert levels.max() < 0.15
    assert imread(tmp_path / "run.png").std() > 0.05


@pytest.mark.parametrize("compression", ["gz", "Z", "none"])
def test_compressed_files(rtk, tmp_path, compression):
    (tmp_path / "r.21d").write_bytes(hatanaka.compress(ROVER.read_bytes(), compression=compression))
    (tmp_path / "b.bz2").write_bytes(bz2.compress(BASE.read_bytes()))
    with zipfile.ZipFile(tmp_path / "n.zip", "w") as archive:
        archive.write(ORBITS, ORBITS.name)
    assert rtk("r.21d", "b.bz2", "n.zip", AT_BASE, "--static")[0] == 0
    assert solutions(tmp_path / "r.pos")[0].max() < 0.02


def test_the_bases_position_from_a_flag_a_file_or_the_header(rtk, tmp_path):
    place = "35.326681912,139.466071726,46.5007"
    lines = [f"ant2-pos{i + 1} ={value}" for i, value in enumerate(BASE_POSITION)]
    lines += ["ant2-postype =xyz", "pos1-navsys =9", "out-solformat =xyz"]
    (tmp_path / "own.conf").write_text("\n".join(lines) + "\n")
    for flag in (f"--base-position={place}", "--config=own.conf"):
        assert rtk(ROVER, BASE, ORBITS, flag, "-o", "a.pos")[::2] == (0, "")
        assert solutions(tmp_path / "a.pos")[0].max() < 0.03
    assert "x-ecef" in (tmp_path / "a.pos").read_text()
    assert "in its header" in rtk(ROVER, BASE, ORBITS)[2]


def test_through_a_service(rtk, server):
    assert "60 of 60" in rtk(ROVER, BASE, ORBITS, "--url", server.url)[1]
    assert rtk(ROVER, BASE, ORBITS, "--url", server.url + "/nowhere")[0] == 3


def test_what_is_missing_is_named(rtk, tmp_path):
    nowhere = changed(
        BASE,
        tmp_path / "b.obs",
        "-3959406.8860  3385707.4284  3667527.6518",
        " ".join([f"{0:13.4f}"] * 3),
    )
    later = changed(BASE, tmp_path / "l.obs", "> 2021 03 19", "> 2021 03 20")
    old_orbits = changed(ORBITS, tmp_path / "o.nav", " 2021 03 1", " 2021 02 1")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(ROVER.read_bytes())[:5000])
    for arguments, words in [
        ((ROVER, BASE), "The orbits are missing"),
        ((ROVER, nowhere, ORBITS), "The base's position is missing"),
        ((ROVER, BASE, ORBITS, "--base-position=1000,2000,3000"), "not near the Earth"),
        ((ROVER, BASE, BASE), "holds no orbits"),
        ((ORBITS, BASE, ROVER), "holds no RINEX observations"),
        ((ROVER, later, ORBITS), "share no time"),
        ((ROVER, BASE, old_orbits), "do not cover"),
        ((ROVER, BASE, ORBITS, "--systems", "R"), "No epoch has a position"),
        (("cut.gz", BASE, ORBITS), "damaged"),
        (("absent", BASE, ORBITS), "cannot be read"),
        ((ROVER, BASE, ORBITS, "--config", "absent"), "cannot be read"),
        ((ROVER, BASE, ORBITS, "-o", "absent/a.pos"), "cannot be written"),
        ((ROVER, nowhere, ORBITS, AT_BASE, "-o", nowhere), "one of the inputs"),
    ]:
        status, _, complaint = rtk(*arguments)
        assert status == 2
        assert words in complaint


@pytest.mark.parametrize("soltype", ["forward", "backward", "combined"])
def test_each_direction_fixes_its_own_end_first(rtk, tmp_path, soltype):
    settings = {"pos1__navsys": 1, "pos1__frequency": "l1", "pos1__soltype": soltype}
    conf = write_conf(tmp_path / "a.conf", **settings)
    rtk(ROVER, BASE, ORBITS, "--config", conf, "--failure-rate=1e-5", "-o", "a.pos")
    _, statuses = solutions(tmp_path / "a.pos")
    assert (statuses[0] == FIX) == (soltype != "forward")
    assert (statuses[-1] == FIX) == (soltype != "backward")


def test_antenna_heights_as_flags_and_what_was_applied(rtk, tmp_path):
    flags = "--rover-height=2", "--base-height=1.5", "--single", "--combined"
    remarks = rtk(ROVER, BASE, ORBITS, AT_BASE, *flags, "-o", "a.pos")[2]
    (row,), _ = read_pos(tmp_path / "a.pos")
    assert np.linalg.norm(row[2:]) - np.linalg.norm(TRUTH) == pytest.approx(-0.5, abs=0.02)
    assert "rover's antenna is taken as 2.000 m" in remarks
    assert "base's antenna is taken as 1.500 m" in remarks


def test_a_height_that_was_not_added_is_pointed_out(rtk, tmp_path):
    old = f"{0:14.4f}" * 3 + " " * 18 + "ANTENNA: DELTA"
    base = changed(BASE, tmp_path / "b.obs", old, f"{1.8:14.4f}{old[14:]}")
    assert "--base-height=1.8" in rtk(ROVER, base, ORBITS, AT_BASE, "-o", "a.pos")[2]
    assert solutions(tmp_path / "a.pos")[0].max() < 0.03


def test_a_base_position_that_contradicts_the_header_is_warned_of(rtk):
    above_the_sea = "--base-position=35.3266819,139.4660717,9.0"
    assert "above the ellipsoid" in rtk(ROVER, BASE, ORBITS, above_the_sea)[2]
    assert "wrong order" in rtk(BASE, ROVER, ORBITS, AT_BASE)[2]


def test_a_base_that_moves_within_its_file_is_refused(rtk, tmp_path):
    header, epochs = epochs_of(BASE)
    place = "".join(f"{value:14.4f}" for value in BASE_POSITION)
    event = f">{3:31}  1\n{place:60}APPROX POSITION XYZ\n"
    (tmp_path / "b.obs").write_text("".join([header, *epochs[:30], event, *epochs[30:]]))
    status, _, complaint = rtk(ROVER, "b.obs", ORBITS, AT_BASE)
    assert status == 2
    assert "The base moves" in complaint


def test_several_files_an_archive_and_a_time_window(rtk, tmp_path):
    header, epochs = epochs_of(BASE)
    for name, part in (("b1.obs", epochs[:20]), ("b2.obs", epochs[20:])):
        (tmp_path / name).write_text("".join([header, *part]))
    with tarfile.open(tmp_path / "b.tar.gz", "w:gz") as archive:
        for path in (tmp_path / "b2.obs", tmp_path / "b1.obs", ORBITS):
            archive.add(path, path.name)
    for base in (["b1.obs", "b2.obs", ORBITS], ["b?.obs", ORBITS], ["b.tar.gz"]):
        assert "60 of 60" in rtk(ROVER, *base, AT_BASE)[1]
    assert "10 epochs had no RTK position" in rtk(ROVER, "b1.obs", ORBITS, AT_BASE)[2]
    window = "--start=2021-03-19T12:00:10", "--end=2021-03-19T12:00:29"
    assert "20 of 20" in rtk(ROVER, BASE, ORBITS, AT_BASE, *window)[1]


def test_beidou_time(rtk, tmp_path):
    header, epochs = epochs_of(ROVER)
    header = header.replace("GPS         TIME OF FIRST", "BDT         TIME OF FIRST")
    earlier = [f"{each[:18]}{float(each[18:29]) - 14:11.7f}{each[29:]}" for each in epochs[14:]]
    (tmp_path / "r.obs").write_text("".join([header, *earlier]))
    assert "46 of 46" in rtk("r.obs", BASE, ORBITS, AT_BASE)[1]
    assert solutions(tmp_path / "r.pos")[0].max() < 0.03


def test_orbits_in_rinex_4_among_records_of_other_kinds(rtk, tmp_path):
    header, *records = re.split(r"(?m)^(?=[GEJ]\d\d )", ORBITS.read_text())
    time_offset = "> STO G01 LNAV\n    2021 03 19 12 00 00 GPUT\n    " + " 0.000000000000E+00" * 4
    text = "     4.00" + header[9:]
    for record in records:
        message = "INAV" if record.startswith("E") else "LNAV"
        text += f"{time_offset}\n> EPH {record[:3]} {message}\n{record}"
    (tmp_path / "four.nav").write_text(text)

    assert rtk(ROVER, BASE, ORBITS, AT_BASE, "-o", "three.pos")[0] == 0
    assert rtk(ROVER, BASE, "four.nav", AT_BASE, "-o", "four.pos")[0] == 0
    three, four = (read_pos(tmp_path / name)[0] for name in ("three.pos", "four.pos"))
    assert len(three) == 60
    np.testing.assert_array_equal(four, three)


def test_camera_events_get_the_positions_that_postpos_gives(rtk, tmp_path):
    header, epochs = epochs_of(ROVER)
    for k in range(50, 10, -10):
        epochs[k] += f"{epochs[k][:18]}{k + 0.4:11.7f}  5  0\n"
    (tmp_path / "r.obs").write_text("".join([header, *epochs]))
    conf = write_conf(tmp_path / "run.conf")
    postpos(conf, tmp_path / "theirs.pos", ["r.obs", BASE, ORBITS])
    assert "r_events.pos" in rtk("r.obs", BASE, ORBITS, "--config", conf)[1]
    ours, theirs = (read_pos(tmp_path / f"{name}_events.pos")[0] for name in ("r", "theirs"))
    assert len(ours) == 4
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.03)


def test_phases_that_all_carry_the_half_cycle_flag_are_named_as_the_cause(rtk, tmp_path):
    header, epochs = epochs_of(ROVER)
    flagged = re.sub(r"(?m)^([GEJ]\d\d.{30}).", r"\g<1>2", "".join(epochs))
    (tmp_path / "r.obs").write_text(header + flagged)
    status, _, remarks = rtk("r.obs", BASE, ORBITS, AT_BASE, "--frequencies=1")
    assert status == 1
    assert "100% of the phases carry the half-cycle flag" in remarks


def test_the_default_output_replaces_only_our_own_file(rtk, tmp_path):
    (tmp_path / "2021.09.22-flight.obs").write_bytes(ROVER.read_bytes())
    arguments = "2021.09.22-flight.obs", BASE, ORBITS, AT_BASE
    assert [rtk(*arguments)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "2021.09.22-flight.pos").write_text("Somebody's work")
    assert rtk(*arguments)[0] == 2
    assert (tmp_path / "2021.09.22-flight.pos").read_text() == "Somebody's work"


@needs_source
@pytest.mark.parametrize(
    ("log", "flags"),
    [("ubx_20080526.ubx", []), ("testglo.rtcm3", ["--start=2009-12-18T00:00:00"])],
)
def test_raw_logs_on_a_baseline_of_no_length(rtk, tmp_path, log, flags):
    """One log serves as the rover and as the base, and brings its own orbits."""
    path = SOURCE / "test/data/rcvraw" / log
    status, _, _ = rtk(path, path, *flags, "-o", "a.pos")
    rows, base = read_pos(tmp_path / "a.pos")
    assert len(rows) > 50
    assert np.median(np.linalg.norm(rows[:, 2:] - base, axis=1)) < 0.05
    assert status in (0, 1)
