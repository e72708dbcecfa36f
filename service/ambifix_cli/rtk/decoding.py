"""A receiver's observations as a table. RTKLIB decodes them, in a process of its own.

RTKLIB keeps one code for each system and band. A satellite that lacks it gets another of its codes
from a further reading, which prefers that one.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix.types import RecordArray
from ambifix_cli.positions.binding import as_seconds, as_time

BANDS = int(rtklib.NFREQ)
# One satellite at one epoch. What is missing is 0, and `code` is RTKLIB's number for it.
RECORD = np.dtype(
    [
        ("second", np.int64),
        ("fraction", np.float64),
        ("satellite", np.int16),
        ("code", np.uint8, BANDS),
        ("pseudorange", np.float64, BANDS),
        ("phase", np.float64, BANDS),
        ("cn0", np.float32, BANDS),
        ("lli", np.uint8, BANDS),
    ]
)
_BY_BAND = ("code", "pseudorange", "phase", "cn0", "lli")
_MSM_SYSTEMS = "GREJSCI"  # The order of `rtcm_t.msmtype`.
_END, _OBSERVATIONS, _STATION = -2, 1, 5  # What `input_rtcm3f` returns.
Codes = set[str]  # Such as G2L.


def _records_of(observations: Any) -> Iterator[tuple[Any, ...]]:
    data = observations.data
    for i in range(observations.n):
        each = data[i]
        time = each.time
        arrays = each.code, each.P, each.L, each.SNR, each.LLI
        yield time.time, time.sec, each.sat, *[(a[0], a[1], a[2]) for a in arrays]


def _table_of(records: Iterable[tuple[Any, ...]]) -> RecordArray:
    return np.fromiter(records, RECORD)


def read_rinex(path: str, option: str, codes: Codes) -> RecordArray:
    def read(own_option: str) -> RecordArray:
        observations = rtklib.obs_t()
        rtklib.readrnx(path, 1, own_option, observations, rtklib.nav_t(), rtklib.sta_t())
        return _table_of(_records_of(observations))

    return _with_other_codes(read(option), codes, read, option)


def read_rtcm(
    path: str, option: str, near: float, channels: dict[str, int]
) -> tuple[RecordArray, list[list[float]]]:
    """The records, and for each message 1005 or 1006 its time and the antenna's position."""
    codes: Codes = set()
    stations: list[list[float]] = []

    def decode(own_option: str) -> Iterator[tuple[Any, ...]]:
        stations.clear()
        rtcm = rtklib.rtcm_t()
        rtklib.init_rtcm(rtcm)
        rtcm.time = as_time(near)
        for i, letter in enumerate(own_option[:255]):
            rtcm.opt[i] = letter
        for name, channel in channels.items():  # MSM4 and MSM6 do not have them.
            rtcm.nav.glo_fcn[int(name[1:]) - 1] = channel + 8
        file = rtklib.FileWrapper(path, "rb")
        latest = -np.inf
        while (kind := rtklib.input_rtcm3f(rtcm, file)) != _END:
            if kind == _OBSERVATIONS:
                latest = as_seconds(rtcm.time)
                yield from _records_of(rtcm.obs)
            elif kind == _STATION:
                stations.append([latest, *rtcm.sta.pos])
        for k, system in enumerate(_MSM_SYSTEMS):
            codes.update(system + code for code in re.findall(r"L(\d\w)", rtcm.msmtype[k, 0]))

    def read(own_option: str) -> RecordArray:
        return _table_of(decode(own_option))

    return _with_other_codes(read(option), codes, read, option), stations


def _with_other_codes(
    table: RecordArray, codes: Codes, read: Callable[[str], RecordArray], option: str
) -> RecordArray:
    """`codes` are those that the file has. A band whose code the user has chosen keeps it."""
    numbers, counts = np.unique(table["satellite"], return_counts=True)
    untried: dict[str, list[str]] = {}
    for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
        own = table[table["satellite"] == number]
        letter = satellite_name(number)[0]
        system = rtklib.satsys(number, rtklib.Arr1Dint(1))
        for band in np.flatnonzero(2 * np.count_nonzero(own["phase"], axis=0) < count):
            rivals = [
                f"-{letter}L{code[1:]}"
                for code in sorted(codes)
                if code[0] == letter and rtklib.code2idx(system, rtklib.obs2code(code[1:])) == band
            ]
            if len(rivals) > 1 and not any(rival in option for rival in rivals):
                untried[f"{letter}{band}"] = rivals
    for preferred in zip_longest(*untried.values(), fillvalue=""):
        _take_fuller_bands(table, read(" ".join([option, *preferred])))
    return table


def _take_fuller_bands(table: RecordArray, other: RecordArray) -> None:
    """A satellite takes the other reading of a band if that has over twice as many phases."""
    key = ["second", "fraction", "satellite"]
    if len(other) != len(table) or (other[key] != table[key]).any():
        return
    for number in np.unique(table["satellite"]):
        rows = np.flatnonzero(table["satellite"] == number)
        ours, theirs = (np.count_nonzero(each["phase"][rows], axis=0) for each in (table, other))
        for band in np.flatnonzero(theirs > 2 * ours):
            for field in _BY_BAND:
                table[field][rows, band] = other[field][rows, band]
