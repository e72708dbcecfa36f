"""From one stream's frames to its epochs, its station and its ephemerides. RTKLIB decodes them."""

import math
import time
from collections import deque
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple

import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import Arrays, Structs, satellite_name
from ambifix_cli.live.framing import RTCM
from ambifix_cli.live.orbits import Orbits
from ambifix_cli.positions.binding import is_on_earth
from ambifix_cli.positions.clock import GPS_START_S, WEEK_S, system_time_s, wrap

_OBSERVATIONS, _EPHEMERIS, _STATION = 1, 2, 5  # What RTKLIB's decoders return.
# MSM1 to MSM3 and the older messages without an ambiguity have no whole pseudorange. But RTKLIB
# must see them all, since any one may be the last of its epoch.
_OF_OBSERVATIONS = {*range(1001, 1005), *range(1009, 1013), *range(1071, 1138)}
_OF_STATIONS = {1005, 1006}
_OF_EPHEMERIDES = {1019, 1020, 1042, 1044, 1045, 1046}
# The bits of a message's week, and the GPS week at which that count starts.
_WEEKS = {1019: (10, 0), 1042: (13, 1356), 1045: (12, 1024), 1046: (12, 1024)}
_UBX_RAW, _UBX_SUBFRAMES = {0x10, 0x15}, {0x11, 0x13}
_SYSTEMS = "GRECJ"
_PSEUDORANGES_M = 1e7, 1e8
_LARGEST_PHASE = 1e11
# RTKLIB sees a slip only if a lock time falls, which it need not do across a longer gap than this.
_LONGEST_GAP_S = 5.0
_REPEATED_FOR_S = 60.0
_MOST_REMEMBERED = 200

_name_code = cache(rtklib.code2obs)


class Observed(NamedTuple):
    pseudorange: float  # Any one. It gives the time at which the satellite sent.
    signals: list[dict[str, Any]]  # As /rtk takes them.


class Epoch(NamedTuple):
    week_s: float  # The seconds of the GPS week.
    dated_s: float | None  # GPS seconds, if the stream has the week.
    station: int
    satellites: dict[str, Observed]
    arrived: float


class Station(NamedTuple):
    position: list[float]


class _Output:
    """Where one of RTKLIB's decoders leaves its results."""

    def __init__(self, decoder: Any) -> None:
        self.decoder = decoder
        self.records = Structs(decoder.obs.data)
        self.nav = Arrays(decoder.nav)
        self.station = Arrays(decoder.sta)
        # RTKLIB would pass over an ephemeris whose issue it has seen, even if its health is new.
        for i, letter in enumerate("-EPHALL"):
            decoder.opt[i] = letter

    def last_ephemeris(self) -> Any:
        number = self.decoder.ephsat
        name = satellite_name(number)
        if name[:1] == "R":
            return self.nav.geph[int(name[1:]) - 1]
        return self.nav.eph[number - 1 + rtklib.MAXSAT * self.decoder.ephset]


class Decoder:
    """It keeps its state when its stream reconnects."""

    def __init__(self, orbits: Orbits, is_trusted: bool) -> None:
        self.interval_s = math.inf  # The usual time between its epochs.
        self._orbits = orbits
        self._is_trusted = is_trusted
        # Each of RTKLIB's decoders takes a megabyte, so it is made when its first frame comes.
        self._rtcm: _Output | None = None
        self._ubx: _Output | None = None
        self._channels: dict[str, int] = {}
        self._ephemerides: dict[bytes, float] = {}  # When each was last decoded.
        self._last_s: float | None = None
        self._steps: deque[float] = deque(maxlen=5)
        self._locks: dict[tuple[str, int], float] = {}  # For how long, at the last epoch.

    def decode(self, frame: bytes) -> Epoch | Station | None:
        return self._decode_rtcm(frame) if frame[0] == RTCM else self._decode_ubx(frame)

    def _decode_rtcm(self, frame: bytes) -> Epoch | Station | None:
        kind = int.from_bytes(frame[3:5], "big") >> 4
        is_wanted = kind in _OF_OBSERVATIONS or kind in _OF_STATIONS
        if not (is_wanted or (kind in _OF_EPHEMERIDES and self._is_news(frame))):
            return None
        output = self._prepare_rtcm()
        result = max(map(rtklib.input_rtcm3, repeat(output.decoder), frame))
        if result == _OBSERVATIONS:
            return self._take_epoch(output, output.decoder.staid, False)
        if result == _STATION:
            position = list(output.station.pos)
            return Station(position) if is_on_earth(position) else None
        if result == _EPHEMERIS:
            record = output.last_ephemeris()
            self._orbits.add(record, _date_ephemeris(frame, kind, record), self._is_trusted)
        return None

    def _is_news(self, frame: bytes) -> bool:
        now = time.monotonic()
        if now - self._ephemerides.get(frame, -math.inf) < _REPEATED_FOR_S:
            return False
        if len(self._ephemerides) >= _MOST_REMEMBERED:
            self._ephemerides.clear()
        self._ephemerides[frame] = now
        return True

    def _prepare_rtcm(self) -> _Output:
        """Tell RTKLIB what it cannot know from one stream: the date, and GLONASS's channels."""
        if self._rtcm is None:
            rtklib.init_rtcm(decoder := rtklib.rtcm_t())
            self._rtcm = _Output(decoder)
        orbits = self._orbits
        own = self._rtcm.decoder.time
        if abs(own.time - GPS_START_S - orbits.hint_s) > WEEK_S / 2:
            week_s = (own.time - GPS_START_S) % WEEK_S
            is_first = self._last_s is None
            own.time = GPS_START_S + round(orbits.hint_s if is_first else orbits.date(week_s))
            self._ephemerides.clear()  # GLONASS's were read with another date's leap seconds.
        if self._channels is not orbits.channels:
            self._channels = orbits.channels
            for name, channel in self._channels.items():
                self._rtcm.nav.glo_fcn[int(name[1:]) - 1] = channel + 8
        return self._rtcm

    def _decode_ubx(self, frame: bytes) -> Epoch | None:
        if frame[3] not in _UBX_RAW | _UBX_SUBFRAMES:
            return None
        if self._ubx is None:
            rtklib.init_raw(decoder := rtklib.raw_t(), rtklib.STRFMT_UBX)
            self._ubx = _Output(decoder)
        result = max(map(rtklib.input_ubx, repeat(self._ubx.decoder), frame))
        if result == _OBSERVATIONS:
            return self._take_epoch(self._ubx, 0, True)
        if result == _EPHEMERIS and self._last_s is not None:
            record = self._ubx.last_ephemeris()
            now_s = self._ubx.decoder.time.time
            dated_s = now_s - GPS_START_S + wrap(record.toe.time - now_s)
            self._orbits.add(record, dated_s, self._is_trusted)
        return None

    def _take_epoch(self, output: _Output, station: int, is_dated: bool) -> Epoch | None:
        count = output.decoder.obs.n
        if count == 0:
            return None
        tag = output.records[0].struct.time
        week_s = (tag.time - GPS_START_S) % WEEK_S + tag.sec
        dated_s = tag.time - GPS_START_S + tag.sec
        if not 0 <= dated_s < 1e10:
            return None
        step = math.inf if self._last_s is None else wrap(week_s - self._last_s)
        self._last_s = week_s
        is_unbroken = 0 <= step <= max(_LONGEST_GAP_S, 2.5 * self.interval_s) and step < math.inf
        before = self._locks if is_unbroken else {}
        if step != 0:  # Otherwise this is a further part of the last epoch.
            self._locks = {}
        if 0 < step < math.inf:
            self._steps.append(step)
            self.interval_s = sorted(self._steps)[(len(self._steps) - 1) // 2]

        satellites = {}
        for i in range(count):
            record = output.records[i]
            name = satellite_name(record.struct.sat)
            if name[:1] in _SYSTEMS and (own := self._read_signals(record, name, before, step)):
                satellites[name] = own
        return Epoch(week_s, dated_s if is_dated else None, station, satellites, time.monotonic())

    def _read_signals(
        self, record: Arrays, name: str, before: dict[tuple[str, int], float], step: float
    ) -> Observed | None:
        codes, ranges, phases = record.code, record.P, record.L
        strengths, flags = record.SNR, record.LLI
        first = 0.0
        signals = []
        for band in range(rtklib.NFREQ):
            if not (code := codes[band]):
                continue
            pseudorange, phase, flag = ranges[band], phases[band], flags[band]
            signal = {"code": _name_code(code), "cn0": strengths[band]}
            if _PSEUDORANGES_M[0] < pseudorange < _PSEUDORANGES_M[1]:
                signal["pseudorange"] = pseudorange
                first = first or pseudorange
            if 0 < abs(phase) < _LARGEST_PHASE and not flag & rtklib.LLI_HALFC:
                lock_s = None if flag & rtklib.LLI_SLIP else before.get((name, code))
                lock_s = 0.0 if lock_s is None else lock_s + step
                signal["phase"] = phase
                signal["lock_s"] = self._locks[name, code] = lock_s
            signals.append(signal)
        return Observed(first, signals) if first else None


def _date_ephemeris(frame: bytes, kind: int, record: Any) -> float | None:
    """RTKLIB moves the week toward its own clock's, which is wrong for a recording."""
    if kind not in _WEEKS:
        return None
    bits, first_week = _WEEKS[kind]
    # The message's number takes 12 bits, and the satellite's 6.
    week = first_week + (int.from_bytes(frame[3:7], "big") >> (14 - bits)) % 2**bits
    latest_week = system_time_s() // WEEK_S + 1
    week += 2**bits * max((latest_week - week) // 2**bits, 0)
    return float(WEEK_S * week + (record.toe.time - GPS_START_S) % WEEK_S)
