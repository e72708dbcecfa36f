"""What the command must know of an observation file, and the mending that RTKLIB needs.

RTKLIB reads the observations themselves.
"""

import math
import re
from bisect import bisect
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from ambifix_cli.readers.complaints import FileError

_BEIDOU_BEHIND_GPS_S = 14
_UTC_BEHIND_GPS_S = 18  # Since 2017.
_EPOCH_3 = re.compile(rb"^> (\d{4}) +(\d+) +(\d+) +(\d+) +(\d+) +([\d.]+) +(\d)", re.MULTILINE)
_EPOCH_2 = re.compile(
    rb"^ ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d\.\d{7})  (\d)", re.MULTILINE
)
_NAVIGATION_RECORD = re.compile(rb"^> ", re.MULTILINE)
# RTKLIB 2.5 reads the messages that RINEX 3 had, and stumbles over all other records of RINEX 4.
_READABLE = re.compile(rb"EPH ([GJI].. LNAV|R.. FDMA|E.. [IF]NAV|C.. D[12]|S.. SBAS)")


class Observations(NamedTuple):
    path: Path  # Of the plain RINEX file.
    name: str  # As the user knows it.
    marker: str
    antenna: str
    # The header's position, and any that the file gives later on, each with its first epoch.
    positions: list[tuple[float, list[float]]]
    offsets: list[list[float]]  # The antenna's: east, north and up from the marker.
    codes: set[str]  # Those with phases, such as G2L.
    event_times: list[float]  # Of a camera's exposures.
    first_s: float
    last_s: float
    interval_s: float
    rtcm_log: Path | None = None  # The log that it was converted from.

    @property
    def bands(self) -> set[str]:
        """Each is a system's letter, and RINEX's digit for the band."""
        return {code[:2] for code in self.codes}


def split_joined(text: bytes) -> list[bytes]:
    """The files that were joined into this one, as `cat` does."""
    starts = [found.start() - 60 for found in re.finditer(rb"RINEX VERSION / TYPE", text)]
    starts = [0, *(start for start in starts[1:] if text[start - 1] in b"\n\x1a\xbf")]
    return [text[start:end] for start, end in pairwise([*starts, len(text)])]


def _placed_records(text: bytes, label: bytes) -> dict[int, str]:
    """The first 60 characters of each line that has this label, by where they start."""
    found = {}
    at = 0
    while (at := text.find(label, at + 1)) >= 60:
        start = text.rfind(b"\n", 0, at) + 1
        if at - start == 60:
            found[start] = text[start:at].decode("latin-1")
    return found


def _records(text: bytes, label: bytes) -> list[str]:
    return list(_placed_records(text, label).values())


def _triples(text: bytes, label: bytes) -> dict[int, list[float]]:
    found = {
        start: [float(number) for number in re.findall(r"-?\d*\.\d+", record[:42])]
        for start, record in _placed_records(text, label).items()
    }
    return {start: numbers for start, numbers in found.items() if len(numbers) == 3}


def _moment(found: re.Match[bytes]) -> datetime:
    year, month, day, hour, minute = map(int, found.groups()[:5])
    year += 0 if year > 99 else 2000 if year < 80 else 1900
    start = datetime(year, month, day, tzinfo=UTC)
    return start + timedelta(hours=hour, minutes=minute, seconds=float(found[6]))


def _time_system(text: bytes) -> str:
    stated = "".join(_records(text, b"TIME OF FIRST OBS")[:1])[48:51].strip()
    return stated or {b"C": "BDT", b"R": "GLO"}.get(text[40:41], "GPS")


def in_gps_time(text: bytes) -> bytes:
    """RTKLIB converts from UTC, but takes BeiDou's time for GPS's."""
    if _time_system(text) != "BDT":
        return text

    def shifted(found: re.Match[bytes]) -> bytes:
        fraction = found[6].partition(b".")[2]
        shift = _BEIDOU_BEHIND_GPS_S + 0.5 - float(b"0." + fraction)  # Only whole seconds count.
        moment = _moment(found) + timedelta(seconds=shift)
        date = f"{moment:%Y %m %d %H %M %S}".encode()
        return b"> %b.%b  %b" % (date, fraction.ljust(7, b"0"), found[7])

    header_line = re.compile(rb"^(.{48}).{3}(.{9}TIME OF FIRST OBS)", re.MULTILINE)
    return header_line.sub(rb"\1GPS\2", _EPOCH_3.sub(shifted, text))


def readable_orbits(text: bytes) -> bytes:
    if not text[:9].strip().startswith(b"4"):
        return text
    header, *records = _NAVIGATION_RECORD.split(text)
    return header + b"".join(each.partition(b"\n")[2] for each in records if _READABLE.match(each))


def _codes(text: bytes) -> set[str]:
    codes = set()
    system = ""
    for record in _records(text, b"SYS / # / OBS TYPES"):
        system = record[0].strip() or system
        codes |= {system + code for code in re.findall(r" L(\d\w)", record)}
    return codes


def describe(path: Path, name: str, text: bytes) -> Observations:
    pattern = _EPOCH_2 if text[:9].strip()[:1] in b"12" else _EPOCH_3
    lag = _UTC_BEHIND_GPS_S if _time_system(text) == "GLO" else 0
    lines = list(pattern.finditer(text))
    try:
        epochs = {
            each.start(): _moment(each).timestamp() + lag for each in lines if each[7] in b"01"
        }
        events = [_moment(each).timestamp() + lag for each in lines if each[7] == b"5"]
    except ValueError as error:
        raise FileError(f"{name} has an epoch whose date is damaged: {error}.") from None
    if not epochs:
        raise FileError(f"{name} holds no RINEX observations. The order is ROVER BASE ORBITS.")
    starts, times = list(epochs), list(epochs.values())
    positions = [
        (times[bisect(starts, start)], position)
        for start, position in _triples(text, b"APPROX POSITION XYZ").items()
        if start < starts[-1]
    ]
    deltas = _triples(text, b"ANTENNA: DELTA H/E/N").values()
    return Observations(
        path,
        name,
        marker="".join(_records(text, b"MARKER NAME")[:1]).strip(),
        antenna="".join(_records(text, b"ANT # / TYPE")[:1])[20:40].strip(),
        positions=positions,
        offsets=[[east, north, up] for up, east, north in deltas],
        codes=_codes(text),
        event_times=events,
        first_s=min(times),
        last_s=max(times),
        interval_s=median([b - a for a, b in pairwise(times)] or [math.inf]),
    )
