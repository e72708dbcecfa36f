"""Frames, epochs and orbits, against RTKLIB's reading of the same data as RINEX or as a file."""

import math

import anycrc
import numpy as np
import pyrtklib5 as rtklib
import pytest

from ambifix.engines.rtklib_state import satellite_name
from ambifix_cli.live import orbits as orbits_module
from ambifix_cli.live.bases import Base, choose_base, locate_satellites
from ambifix_cli.live.decoding import Decoder, Epoch, Station
from ambifix_cli.live.framing import Framer
from ambifix_cli.live.orbits import Orbits, read_rinex
from ambifix_cli.positions.clock import GPS_START_S, WEEK_S
from examples import demo, from_rinex
from tests.support import debian_rtklib
from tests.support.gateway import base_epochs, rover_epochs
from tests.support.rtcm import move

RAW = debian_rtklib.SOURCE / "test/data/rcvraw"
START_S = 1300190400  # Of cssrlib's files.


def events_of(data, orbits=None, decoder=None):
    decoder = decoder or Decoder(Orbits() if orbits is None else orbits, True)
    return list(filter(None, map(decoder.decode, filter(None, Framer().feed(data)))))


def epochs_of(data, orbits=None):
    return [event for event in events_of(data, orbits) if isinstance(event, Epoch)]


def test_frames_are_found_among_garbage_and_in_any_pieces(rng):
    frames = list(Framer().feed(b"".join(base_epochs()[:6])))
    data = b"".join(rng.bytes(40) + b"\xd3\0\x13$GPGGA\r\n" + frame for frame in frames) + bytes(
        1100
    )
    for size in (1, 7, 500, len(data)):
        framer = Framer()
        pieces = [data[start : start + size] for start in range(0, len(data), size)]
        assert [frame for piece in pieces for frame in framer.feed(piece) if frame] == frames


def test_satellites_and_times_are_cssrlibs():
    orbits = Orbits()
    epoch = epochs_of(b"".join(base_epochs()[:10]), orbits)[-1]
    expected = list(from_rinex.requests())[9]["base"]
    assert orbits.date(epoch.week_s) == expected["time_s"]
    found = {each["id"]: each for each in locate_satellites(epoch, orbits, epoch.week_s, {})}
    for satellite in expected["satellites"]:
        own = found[satellite["id"]]
        # The two may have chosen other ephemerides.
        assert math.dist(own["position"], satellite["position"]) < 2
        assert own["clock_s"] == pytest.approx(satellite["clock_s"], abs=2e-8)
        assert own["signals"][0]["pseudorange"] == pytest.approx(
            satellite["signals"][0]["pseudorange"], abs=0.001
        )
    assert found["G03"]["signals"][0]["lock_s"] == 9


def test_a_gap_in_a_stream_ends_its_locks():
    epochs = rover_epochs()
    short, long = (epochs_of(b"".join(epochs[:5] + epochs[k : k + 1]))[-1] for k in (7, 20))
    assert [each.satellites["G03"].signals[0]["lock_s"] for each in (short, long)] == [7, 0]


@debian_rtklib.needs_source
@pytest.mark.parametrize(("name", "systems"), [("ubx_20080526.ubx", "G"), ("testglo.rtcm3", "GR")])
def test_ubx_and_the_older_messages_give_ranges_that_fit(name, systems):
    """At some one place, all the pseudoranges are the ranges plus a clock."""
    orbits = Orbits()
    epoch = epochs_of((RAW / name).read_bytes(), orbits)[-1]
    satellites = locate_satellites(epoch, orbits, epoch.week_s, {})
    assert {each["id"][0] for each in satellites} == set(systems)
    places = np.array([each["position"] for each in satellites])
    codes = [each["signals"][0]["pseudorange"] + 299792458 * each["clock_s"] for each in satellites]
    clocks = [[each["id"][0] == system for system in systems] for each in satellites]
    position = np.zeros(3)
    for _ in range(8):
        ranges = np.linalg.norm(places - position, axis=1)
        design = np.c_[(position - places) / ranges[:, None], clocks]
        step, squares, *_ = np.linalg.lstsq(design, codes - ranges)
        position += step[:3]
    assert len(satellites) > 6
    assert math.sqrt(squares[0] / len(satellites)) < 15


@debian_rtklib.needs_source
def test_sound_frames_of_nonsense_do_no_harm(rng):
    crc = anycrc.Model("CRC24-LTE-A")
    names = ("ubx_20080526.ubx", "testglo.rtcm3", "GMSD7_20121014.rtcm3")
    data = b"".join([(RAW / name).read_bytes()[:40_000] for name in names] + base_epochs()[:3])
    frames = list(filter(None, Framer().feed(data)))
    orbits = Orbits()
    decoder = Decoder(orbits, True)
    located = 0
    for k in rng.integers(len(frames), size=3000):
        frame = bytearray(frames[k])
        for place in rng.integers(4, len(frame), size=rng.choice([1, 5, 50])):
            frame[place] = rng.integers(256) if place > 5 or frame[0] == 0xD3 else frame[place]
        if frame[0] == 0xD3:
            frame[-3:] = crc.calc(bytes(frame[:-3])).to_bytes(3, "big")
        else:
            frame[-2:] = sum(frame[2:-2]) % 256, int(np.cumsum(list(frame[2:-2])).sum()) % 256
        if isinstance(event := decoder.decode(bytes(frame)), Epoch):
            satellites = locate_satellites(event, orbits, event.week_s, {})
            assert all(np.isfinite(each["position"]).all() for each in satellites)
            located += len(satellites)
    assert located > 100


def shifted_orbits(seconds):
    """cssrlib's GPS orbits, so much later. The satellites are at the same places in ECEF."""
    nav = rtklib.nav_t()
    rtklib.readrnx(str(demo.ORBITS), 0, "", rtklib.obs_t(), nav, rtklib.sta_t())
    for record in (nav.eph[i] for i in range(nav.n)):
        if satellite_name(record.sat)[0] == "G":
            shift_ephemeris(record, seconds)
            yield record


def shift_ephemeris(record, seconds):
    record.toe, record.toc = (rtklib.timeadd(each, seconds) for each in (record.toe, record.toc))
    record.ttr = rtklib.timeadd(record.ttr, seconds)
    toes = (record.toes + seconds) % WEEK_S
    turned = record.OMG0 + 7.2921151467e-5 * (toes - record.toes)
    record.OMG0, record.toes = math.remainder(turned, 2 * math.pi), toes
    record.week = (record.toe.time - GPS_START_S) // WEEK_S


def test_the_end_of_a_week():
    """The files are moved so that the week ends at their 32nd second."""
    seconds = -START_S % WEEK_S - 32

    def shift(k, epoch, nav):
        for record in epoch:
            record.time = rtklib.timeadd(record.time, seconds)
        for i in range(nav.n if k == 0 else 0):
            shift_ephemeris(nav.eph[i], seconds)

    data = demo.as_rtcm(demo.BASE, (1077,), position=demo.BASE_POSITION, change=shift)
    orbits, usual = Orbits(), Orbits()
    epochs = epochs_of(b"".join(data), orbits)
    assert [epoch.week_s for epoch in epochs[31:33]] == [WEEK_S - 1, 0]
    assert [orbits.date(each.week_s) - START_S - seconds for each in epochs] == list(range(60))
    for ours, theirs in zip(epochs, epochs_of(b"".join(base_epochs()), usual), strict=True):
        one, other = (
            locate_satellites(epoch, own, epoch.week_s, {})[0]
            for epoch, own in ((ours, orbits), (theirs, usual))
        )
        assert math.dist(one["position"], other["position"]) < 0.1
    assert epochs[33].satellites["G03"].signals[0]["lock_s"] > 10


def test_new_and_unhealthy_ephemerides_and_whose_they_are(monkeypatch):
    old, new = (next(r for r in shifted_orbits(s) if r.sat == 3) for s in (0, 7200))
    week_s = old.toes
    orbits = Orbits()
    orbits.add(new, None, False)
    orbits.add(old, None, True)
    assert orbits.choose("G03", week_s + 7000).is_trusted
    orbits.add(new, None, True)
    chosen = [orbits.choose("G03", week_s + step) for step in (3000, 4000, 15000)]
    assert [each and each.toe_s - old.toe.time for each in chosen] == [0, 7200, None]
    new.svh = 1
    orbits.add(new, None, True)
    assert orbits.choose("G03", week_s + 3000) is None

    orbits = Orbits()
    read_rinex(str(demo.ORBITS), orbits)
    assert orbits.choose("G03", week_s)
    monkeypatch.setattr(orbits_module, "_KEPT_S", 0)
    assert orbits.choose("G03", week_s + 10) is None


def test_a_base_that_moves_before_it_says_so_is_not_used_meanwhile():
    elsewhere = np.add(demo.BASE_POSITION, [2, 1, 0]).tolist()

    def moving(k, epoch, nav):
        if k >= 7:
            move(epoch, nav, elsewhere)

    before, after = (
        demo.as_rtcm(demo.BASE, position=p, change=moving) for p in (demo.BASE_POSITION, elsewhere)
    )
    base = Base("a", Orbits(), None, 64)
    ages, positions = [], []
    for data in before[:10] + after[10:12]:
        for event in events_of(data, decoder=base.decoder):
            base.take(event)
        ages.append(base.age_s(event.week_s))
        positions.append(base.nearest(event.week_s).position)
    assert ages == [0] * 7 + [1, 2, 3, 0, 0]
    np.testing.assert_allclose(positions, [demo.BASE_POSITION] * 10 + [elsewhere] * 2, atol=1e-3)


def test_the_nearest_live_base_is_taken_without_flapping():
    bases = {name: Base(name, Orbits(), None, 64) for name in "ab"}
    bases["a"].take(Station([0.0, 0.0, 0.0]))
    bases["b"].take(Station([10e3, 0.0, 0.0]))
    current, chosen = None, ""
    for second in range(160):
        # The rover dithers half way, and then goes to b, which fails for a while and stutters.
        east = 4e3 if second == 0 else 5e3 + 400 * (-1) ** second if second < 20 else 9e3
        for name, base in bases.items():
            if name == "a" or second < 40 or second in (70, 85) or second >= 100:
                base.take(Epoch(second, None, 0, {}, 0.0))
        current = choose_base(list(bases.values()), current, second, [east, 0, 0])
        chosen += current.name
    assert chosen == "a" * 20 + "b" * 30 + "a" * 80 + "b" * 30
