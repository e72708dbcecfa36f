"""Each setting of a .conf file is honoured as RTKLIB's `postpos` honours it, or named."""

import numpy as np
import pyrtklib5 as rtklib
import pytest
from numpy.testing import assert_allclose

from ambifix_cli.rtk.conf import known_options
from tests.support.postpos import changed, postpos, read_pos, write_conf
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER

NO_HEIGHT = f"{0:14.4f}" * 3 + " " * 18 + "ANTENNA: DELTA H/E/N"


def header_line(text, label):
    return f"{text:60}{label}\n"


@pytest.fixture
def files(tmp_path):
    """The antennas stand on poles, and there are made-up stations, antennas and a geoid."""
    rover = changed(ROVER, tmp_path / "r.obs", NO_HEIGHT, f"{2:14.4f}{NO_HEIGHT[14:]}")
    base = changed(BASE, tmp_path / "b.obs", NO_HEIGHT, f"{1.8:14.4f}{0.1:14.4f}{NO_HEIGHT[28:]}")
    marker = next(line for line in base.read_text().splitlines() if "MARKER NAME" in line)
    changed(base, base, marker, f"{'TRIG':60}MARKER NAME")
    (tmp_path / "stations.pos").write_text("35.32669 139.46608 47.0 TRIG\n")
    np.full((721, 1440), 3700, ">i2").tofile(tmp_path / "flat.dac")
    lines = [("", "START OF ANTENNA"), ("TALL            NONE", "TYPE / SERIAL NO")]
    for band in ("G01", "G02"):
        lines += [(f"   {band}", "START OF FREQUENCY")]
        lines += [(f"{0:10.2f}{0:10.2f}{150:10.2f}", "NORTH / EAST / UP")]
        lines += [(f"   {band}", "END OF FREQUENCY")]
    lines += [("", "END OF ANTENNA")]
    (tmp_path / "tall.atx").write_text("".join(header_line(*line) for line in lines))
    return rover, base, ORBITS


HONOURED = [
    {"ant1__anttype": "*"},
    {"ant2__anttype": "*"},
    {"ant1__antdelu": 1.5, "ant1__antdele": 0.2, "ant2__antdeln": -0.3},
    {"ant2__anttype": "TALL            NONE", "file__rcvantfile": "tall.atx"},
    {"ant2__postype": "rinexhead"},
    {"ant2__postype": "rinexhead", "ant2__antdelu": 1.8},
    {"ant2__postype": "single"},
    {"ant2__postype": "posfile", "file__staposfile": "stations.pos"},
    {"ant2__postype": "llh", "ant2__pos1": 35.32668, "ant2__pos2": 139.46607, "ant2__pos3": 46},
    {"out__height": "geodetic"},
    {"out__height": "geodetic", "out__geoid": "egm96", "file__geoidfile": "flat.dac"},
    {"out__solformat": "xyz", "out__outvel": "on"},
    {"out__solformat": "enu"},
    {"out__solformat": "nmea", "out__nmeaintv1": 10},
    {"out__degform": "dms"},
    {"out__timesys": "utc", "out__timeform": "tow", "out__timendec": 1},
    {"out__timesys": "jst", "out__fieldsep": ","},
    {"out__outhead": "off"},
    {"out__outopt": "on"},
    {"pos1__posmode": "static", "out__solstatic": "single"},
    {"pos1__posmode": "movingbase", "out__solformat": "enu"},
    {"pos1__soltype": "combined"},
    {"pos1__elmask": 30, "pos1__exclsats": "G17 E08"},
    {"pos1__snrmask_r": "on", "pos1__snrmask_L1": ",".join(["42"] * 9)},
    {"pos1__navsys": 9, "pos1__frequency": "l1+l2+l5", "pos1__tidecorr": 1},
    {"misc__rnxopt1": "-SYS=GE", "misc__timeinterp": "on"},
]


def satellite_counts(path):
    rows = [line.split() for line in path.read_text().splitlines() if line[:1] not in "%$"]
    return [row[6] for row in rows if len(row) in (15, 16)]


@pytest.mark.parametrize("settings", HONOURED, ids=lambda each: ",".join(each))
def test_it_gives_what_postpos_gives(rtk, tmp_path, files, settings):
    conf = write_conf(tmp_path / "run.conf", **settings)
    theirs = postpos(conf, tmp_path / "theirs.pos", files)
    assert rtk(*files, "--config", conf, "-o", "ours.pos")[0] == 0
    ours = tmp_path / "ours.pos"
    (our_rows, our_base), (their_rows, their_base) = read_pos(ours), read_pos(theirs)

    assert_allclose(our_base, their_base, rtol=0, atol=1e-3)
    assert_allclose(our_rows[:, 0], their_rows[:, 0], rtol=0, atol=1e-3)
    both = (our_rows[:, 1] == 1) & (their_rows[:, 1] == 1)
    assert both.mean() > 0.5
    assert_allclose(our_rows[both, 2:], their_rows[both, 2:], rtol=0, atol=0.04)
    assert satellite_counts(ours) == satellite_counts(theirs)
    their_comments = [line for line in theirs.read_text().splitlines() if line.startswith("% obs")]
    assert set(their_comments) <= set(ours.read_text().splitlines())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pos2-arthres", 5),
        ("stats-errphase", 0.01),
        ("pos1-ionoopt", "est-stec"),
        ("pos1-tropopt", "est-ztd"),
        ("pos1-posmode", "static-start"),
        ("pos1-frequency", "l1+l2+l5+l6"),
        ("out-solstatic", "single"),
        ("file-dcbfile", "absent.dcb"),
        ("file-tempdir", "."),
        ("inpstr1-type", "serial"),
    ],
)
def test_what_is_not_honoured_is_named(rtk, tmp_path, name, value):
    conf = write_conf(tmp_path / "run.conf", **{name: value})
    status, _, remarks = rtk(ROVER, BASE, ORBITS, "--config", conf)
    assert status == 0
    assert name in remarks


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "  # Höhe\r\n").encode("latin-1"),
        lambda text: text.replace("ant2", "\t ant2").replace("=", " = ").encode(),
    ],
)
def test_a_file_is_read_however_it_was_saved(rtk, tmp_path, rewrite):
    lines = write_conf(tmp_path / "run.conf").read_text().splitlines(keepends=True)
    (tmp_path / "run.conf").write_bytes(rewrite("".join(reversed(lines))))
    assert rtk(ROVER, BASE, ORBITS, "--config", "run.conf", "-o", "a.pos")[0] == 0
    assert_allclose(read_pos(tmp_path / "a.pos")[1], BASE_POSITION, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "line",
    [
        "ant2-pos3=46,5",
        "ant2_pos3=46.5",
        "ant2-pos4=46.5",
        "ant2-pos3 46.5",
        "pos1-elmsak=10",
        "pos1-snrmask=35",
        "pos1-snrmask_L1=35",
        "pos1-posmode=kinematik",
        "pos1-navsys=GE",
        "pos1-exclsats=G01,G02",
        "ant1-anttype=" + "x" * 100,
    ],
)
def test_a_line_that_cannot_be_read_is_refused_by_its_number(rtk, tmp_path, line):
    (tmp_path / "run.conf").write_text(f"# Mine\n\n{line}\n")
    status, _, complaint = rtk(ROVER, BASE, ORBITS, "--config", "run.conf")
    assert status == 2
    assert "line 3" in complaint


def test_a_file_with_every_setting_that_rtklib_saves_is_read(rtk, tmp_path):
    rtklib.resetsysopts()
    rtklib.saveopts("all.conf", "w", "", rtklib.sysopts[0])
    assert all(name in (tmp_path / "all.conf").read_text() for name in known_options())
    assert rtk(ROVER, BASE, ORBITS, "--config", "all.conf")[0] == 0


def test_a_geoid_that_cannot_be_read_is_refused(rtk, tmp_path):
    settings = {"out__height": "geodetic", "out__geoid": "egm96", "file__geoidfile": "absent"}
    conf = write_conf(tmp_path / "run.conf", **settings)
    status, _, complaint = rtk(ROVER, BASE, ORBITS, "--config", conf)
    assert status == 2
    assert "file-geoidfile" in complaint
