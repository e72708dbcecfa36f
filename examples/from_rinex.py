"""Positions from the RINEX files that cssrlib ships, through /rtk and with cssrlib's orbits.

Usage: python examples/from_rinex.py [URL]   Without a URL, it solves in this process.
       python examples/from_rinex.py --requests > run.jsonl
The data are by Rui Hirokawa and GSI Japan: a static 5 km baseline, 60 epochs at 1 Hz.
"""

import json
import sys
from importlib.resources import files

from cssrlib import ephemeris, gnss, rinex

import ambifix
from ambifix_service.client import Client

DATA = files("cssrlib") / "data"
ROVER = [-3962108.673, 3381309.574, 3668678.638]
BASE = [-3959400.631, 3385704.533, 3667523.111]
EPOCHS = 60
GPS_START_S = 315964800  # 6 January 1980, in seconds since 1970.
SLIPPED, HALF_CYCLE = 1, 2  # The bits of RINEX's loss-of-lock indicator.


def open_rinex(name, signals):
    reader = rinex.rnxdec()
    reader.setSignals([gnss.rSigRnx(s[0] + kind + s[1:]) for s in signals for kind in "CLS"])
    reader.decode_obsh(str(DATA / name))
    return reader


def epochs_of(reader, orbits):
    """One receiver's epochs, as /rtk takes them."""
    locked_since = {}
    for _ in range(EPOCHS):
        epoch = reader.decode_obs()
        time_s = epoch.t.time - GPS_START_S + epoch.t.sec
        # Each satellite at the instant when it sent, in the ECEF frame of that instant.
        positions, _, clocks, health, _ = ephemeris.satposs(epoch, orbits)
        satellites, still_locked = [], {}
        for i, number in enumerate(epoch.sat):
            if health[i] or not epoch.P[i, 0]:
                continue
            name = gnss.sat2id(number)
            signals = []
            for j, kind in enumerate(epoch.sig[gnss.sat2prn(number)[0]][gnss.uTYP.L]):
                code, flags = kind.str()[1:], int(epoch.lli[i, j])
                since = time_s if flags & SLIPPED else locked_since.get((name, code), time_s)
                if epoch.L[i, j]:
                    still_locked[name, code] = since
                signals.append(
                    {
                        "code": code,
                        "pseudorange": epoch.P[i, j],
                        "phase": epoch.L[i, j],
                        "cn0": epoch.S[i, j],
                        "lock_s": time_s - since,
                        "half_cycle": bool(flags & HALF_CYCLE),
                    }
                )
            satellite = {"id": name, "position": positions[i].tolist(), "clock_s": clocks[i]}
            satellites.append(satellite | {"signals": signals})
        locked_since = still_locked
        yield {"time_s": time_s, "satellites": satellites}


def requests():
    # The two receivers track other codes on four of the six bands.
    rover = open_rinex("SEPT078M1.21O", ["G1C", "G2W", "G5Q", "E1C", "E5Q", "E7Q"])
    base = open_rinex("3034078M1.21O", ["G1C", "G2W", "G5X", "E1X", "E5X", "E7X"])
    orbits = gnss.Nav()
    rover.decode_nav(str(DATA / "SEPT078M.21P"), orbits)
    for ours, theirs in zip(epochs_of(rover, orbits), epochs_of(base, orbits), strict=True):
        yield {"rover": ours, "base": theirs | {"position": BASE, "id": "3034"}}


def print_positions(rover):
    for request in requests():
        answer = rover.rtk(**request)
        if answer.status == "none":
            print(f"{answer.time_s:.0f} {answer.explanation}")
            continue
        place = f"{answer.latitude:.8f} {answer.longitude:.8f} {answer.height:.3f}"
        level = (
            "no level" if answer.protection_level is None else f"{answer.protection_level:.3f} m"
        )
        print(f"{answer.time_s:.0f} {answer.status} {place} within {level}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--requests"]:
        print(*map(json.dumps, requests()), sep="\n")
    elif sys.argv[1:]:
        with Client(sys.argv[1]) as client:
            print_positions(client.rover())
    else:
        print_positions(ambifix.Rover())
