"""One receiver's observations, by epoch, with the arcs of its phases."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix.engines.signals import LIGHT_M_S
from ambifix.types import FloatArray, IntArray, RecordArray
from ambifix_cli.rtk.child import Child
from ambifix_cli.rtk.decoding import BANDS
from ambifix_cli.rtk.orbits import Orbits
from ambifix_cli.rtk.rinex import Observations

SAME_EPOCH_S = float(rtklib.DTTOL)


class Signals(NamedTuple):
    """A row for each satellite at each epoch, and a column for each band."""

    records: RecordArray
    wavelengths: FloatArray  # NaN where the band is absent, or is not to be used.
    arcs: IntArray  # It changes wherever the phase may have slipped.

    def take(self, rows: Any) -> "Signals":
        return Signals(self.records[rows], self.wavelengths[rows], self.arcs[rows])

    @property
    def times(self) -> FloatArray:
        times: FloatArray = self.records["second"] + self.records["fraction"]
        return times


class Epochs:
    """Some rows of a receiver's signals, which are in time order."""

    def __init__(self, signals: Signals, rows: IntArray) -> None:
        times = signals.take(rows).times
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > SAME_EPOCH_S)
        self.times = times[starts]
        self._rows = rows
        self._bounds = np.r_[starts, len(rows)]

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, epoch: int) -> IntArray:
        return self._rows[self._bounds[epoch] : self._bounds[epoch + 1]]

    def nearest(self, time_s: float) -> int:
        """Of two that are as near, the earlier."""
        after = min(int(self.times.searchsorted(time_s)), len(self) - 1)
        before = max(after - 1, 0)
        is_before = time_s - self.times[before] <= self.times[after] - time_s + SAME_EPOCH_S
        return before if is_before else after


class Receiver(NamedTuple):
    files: Sequence[Observations]
    signals: Signals
    stations: FloatArray  # For each message 1005 or 1006 of RTCM 3: its time, and x, y and z.

    def epochs(self, start_s: float = -np.inf, end_s: float = np.inf, system: str = "") -> Epochs:
        times = self.signals.times
        chosen = (times >= start_s - SAME_EPOCH_S) & (times <= end_s + SAME_EPOCH_S)
        if system:
            chosen &= systems_of(self.signals.records) == system
        return Epochs(self.signals, np.flatnonzero(chosen))


_LETTERS = np.array(["", *(satellite_name(k + 1)[:1] for k in range(rtklib.MAXSAT))])


def systems_of(records: RecordArray) -> Any:
    """Each record's letter."""
    return _LETTERS[records["satellite"]]


def start_decoding(
    files: Sequence[Observations], option: str, orbits: Orbits, output: Path
) -> Child:
    sources = [
        {
            "path": str(each.rtcm_log or each.path),
            "near": each.first_s if each.rtcm_log else None,
            "codes": sorted(each.codes),
            "channels": orbits.channels,
        }
        for each in sorted(files, key=lambda each: each.first_s)
    ]
    return Child("decode", str(output), option, sources)


def load_receiver(
    files: Sequence[Observations], decoded: Path, orbits: Orbits, options: Any
) -> Receiver:
    with np.load(decoded) as stored:
        records, stations = stored["records"], stored["stations"]
    milliseconds = 1000 * records["second"] + np.rint(1e3 * records["fraction"]).astype(np.int64)
    # This sorts them too. Files that overlap have some records twice.
    _, rows = np.unique(
        milliseconds * (rtklib.MAXSAT + 1) + records["satellite"], return_index=True
    )
    records = records[rows]
    wavelengths = _wavelengths_of(records, orbits, options)
    return Receiver(files, Signals(records, wavelengths, _arcs_of(records)), stations)


def _wavelengths_of(records: RecordArray, orbits: Orbits, options: Any) -> FloatArray:
    table = np.full((rtklib.MAXSAT + 1, 256), np.nan)
    for satellite, code in itertools.product(
        *map(np.unique, (records["satellite"], records["code"]))
    ):
        system = rtklib.satsys(int(satellite), rtklib.Arr1Dint(1))
        is_wanted = system & options.navsys and system != rtklib.SYS_SBS
        if is_wanted and code and (hertz := rtklib.sat2freq(int(satellite), int(code), orbits.nav)):
            table[satellite, code] = LIGHT_M_S / hertz
    wavelengths: FloatArray = table[records["satellite"][:, None], records["code"]]
    wavelengths[:, options.nf :] = np.nan
    return wavelengths


def _arcs_of(records: RecordArray) -> IntArray:
    """An arc ends at a flagged slip, at a gap, and where the code or the half-cycle flag changes.

    The numbers only grow, so they also show a slip at an epoch that is passed over.
    """
    arcs = np.zeros((len(records), BANDS), np.int64)
    times = records["second"] + records["fraction"]
    systems = systems_of(records)
    for system in np.unique(systems):
        own = np.flatnonzero(systems == system)
        epochs = np.cumsum(np.diff(times[own], prepend=-np.inf) > SAME_EPOCH_S)
        satellites = records["satellite"][own]
        for satellite in np.unique(satellites):
            is_its = satellites == satellite
            each = records[own[is_its]]
            has_phase = each["phase"] != 0
            state = np.where(
                has_phase, 4 * each["code"].astype(int) + (each["lli"] & rtklib.LLI_HALFC), 0
            )
            ends = (each["lli"] & rtklib.LLI_SLIP) != 0
            ends[1:] |= (state[1:] != state[:-1]) | (np.diff(epochs[is_its]) > 1)[:, None]
            arcs[own[is_its]] = np.cumsum(ends, axis=0)
    return arcs
