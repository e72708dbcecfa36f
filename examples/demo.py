"""`ambifix live` and its page, on the RINEX files that cssrlib ships, turned into RTCM 3.

Usage: python examples/demo.py [FLAGS OF ambifix live]
The data are by Rui Hirokawa and GSI Japan: a static 5 km baseline, 60 epochs at 1 Hz. They start
again each minute. All the rovers are the one receiver, with fewer and fewer of its signals.
"""

import signal
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import pyrtklib5 as rtklib

DATA = Path(find_spec("cssrlib").origin).parent / "data"
ROVER, BASE, ORBITS = (DATA / name for name in ("SEPT078M1.21O", "3034078M1.21O", "SEPT078M.21P"))
BASE_POSITION = [-3959400.631, 3385704.533, 3667523.111]
LENGTH_S = 59
MSM7 = (1077, 1097, 1117, 1127)  # GPS, Galileo, QZSS and BeiDou.
EPHEMERIDES = {rtklib.SYS_GPS: 1019, rtklib.SYS_GAL: 1046, rtklib.SYS_QZS: 1044}
EPHEMERIDES[rtklib.SYS_CMP] = 1042
# Each rover's messages, its bands, and the most satellites that it has.
ROVERS = {
    "all-signals": (MSM7, 3, 99),
    "gps-two-bands": ((1074,), 2, 99),
    "gps-one-band": ((1074,), 1, 99),
    "five-satellites": ((1074,), 1, 5),
    "three-satellites": ((1074,), 2, 3),
}


def encode(rtcm, kind, has_more=False):
    assert rtklib.gen_rtcm3(rtcm, kind, 0, has_more)
    return bytes(rtcm.buff[i] for i in range(rtcm.nbyte))


def orbit_messages(rtcm, nav, time):
    """For each satellite, the ephemeris that a receiver would have at this time."""
    newest = {}
    for i in range(nav.n):
        if rtklib.timediff(nav.eph[i].ttr, time) <= 0 or nav.eph[i].sat not in newest:
            newest[nav.eph[i].sat] = nav.eph[i]
    for number, ephemeris in newest.items():
        rtcm.ephsat, rtcm.ephset = number, 0
        rtcm.nav.eph[number - 1] = ephemeris
        yield encode(rtcm, EPHEMERIDES[rtklib.satsys(number, rtklib.Arr1Dint(1))])


def as_rtcm(path, messages=MSM7, bands=3, most=99, position=None, change=None, orbits=ORBITS):
    """Each epoch's bytes. With a `position`, every fifth starts with that and with the orbits.

    `change` may alter an epoch's records, and gets their index and the orbits too.
    """
    observations, nav, rtcm = rtklib.obs_t(), rtklib.nav_t(), rtklib.rtcm_t()
    for each in (path, orbits):
        rtklib.readrnx(str(each), 1, "", observations, nav, rtklib.sta_t())
    rtklib.sortobs(observations)
    rtklib.init_rtcm(rtcm)
    records = [observations.data[i] for i in range(observations.n)]
    epochs = []
    for k, (_, group) in enumerate(groupby(records, lambda each: each.time.time)):
        epoch = list(group)[:most]
        if change:
            change(k, epoch, nav)
        rtcm.time, rtcm.obs.n = epoch[0].time, len(epoch)
        for i, record in enumerate(epoch):
            for band in range(bands, rtklib.NFREQ):
                record.code[band], record.P[band], record.L[band] = 0, 0.0, 0.0
            rtcm.obs.data[i] = record
        frames = []
        if position and k % 5 == 0:
            for axis in range(3):
                rtcm.sta.pos[axis] = position[axis]
            frames += [encode(rtcm, 1005), *orbit_messages(rtcm, nav, epoch[0].time)]
        frames += [encode(rtcm, kind, kind != messages[-1]) for kind in messages]
        epochs.append(b"".join(frames))
    return epochs


def write_fleet(folder):
    """Returns the path of its TOML file."""
    (folder / "3034.rtcm3").write_bytes(b"".join(as_rtcm(BASE, position=BASE_POSITION)))
    lines = ["speed = 1", 'bases.3034.source = "3034.rtcm3"']
    for name, signals in ROVERS.items():
        (folder / f"{name}.rtcm3").write_bytes(b"".join(as_rtcm(ROVER, *signals)))
        lines.append(f'rovers.{name}.source = "{name}.rtcm3"')
    (folder / "fleet.toml").write_text("\n".join(lines))
    return folder / "fleet.toml"


def play(command):
    """Again and again, until either process is told to end."""
    while True:
        started = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as gateway:
            try:
                status = gateway.wait()
            finally:
                gateway.terminate()
        if status or time.monotonic() - started < LENGTH_S:
            return status


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory() as scratch:
        command = [Path(sys.executable).with_name("ambifix"), "live", *sys.argv[1:]]
        sys.exit(play([*command, "--config", write_fleet(Path(scratch))]))
