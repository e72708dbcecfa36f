"""`ambifix rtk` on the files that cssrlib ships."""

import bz2
import gzip
import zipfile

import hatanaka
import numpy as np
import pyrtklib5 as rtklib
import pytest
from matplotlib.image import imread

from ambifix_cli.main import main
from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH

AT_BASE = "--base-position=" + ",".join(map(str, BASE_POSITION))


@pytest.fixture
def rtk(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(["rtk", *map(str, arguments)]), *capsys.readouterr())


def solutions(path):
    """The errors and the statuses, as read by the function that RTKPLOT uses."""
    buffer = rtklib.solbuf_t()
    assert rtklib.readsol([str(path)], 1, buffer)
    rows = [buffer.data[i] for i in range(buffer.n)]
    positions = np.array([[each.rr[i] for i in range(3)] for each in rows])
    return np.linalg.norm(positions - TRUTH, axis=1), [each.stat for each in rows]


def test_it_writes_positions_a_comparison_and_a_picture(rtk, tmp_path):
    status, output, remarks = rtk(ROVER, BASE, ORBITS, AT_BASE, "--compare", "--plot", "run.png")
    assert (status, remarks) == (0, "")
    assert output.startswith("ambifix 60 of 60 epochs fixed (100.0%), the first after 0 s\nRTKLIB ")
    errors, statuses = solutions(tmp_path / "SEPT078M1.pos")
    assert (statuses, errors.max() < 0.02) == ([rtklib.SOLQ_FIX] * 60, True)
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
    def changed(path, name, old, new):
        assert old in path.read_text()
        (tmp_path / name).write_text(path.read_text().replace(old, new))
        return name

    nowhere = changed(
        BASE, "b.obs", "-3959406.8860  3385707.4284  3667527.6518", " ".join([f"{0:13.4f}"] * 3)
    )
    later = changed(BASE, "l.obs", "> 2021 03 19", "> 2021 03 20")
    old_orbits = changed(ORBITS, "o.nav", " 2021 03 1", " 2021 02 1")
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
        assert (status, words in complaint) == (2, True), complaint
