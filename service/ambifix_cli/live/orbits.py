"""The ephemerides of all the streams, and where they put each satellite. RTKLIB computes that."""

import math
import statistics
import time
from collections import defaultdict
from typing import Any, NamedTuple

import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix.engines.signals import LIGHT_M_S
from ambifix_cli.positions.clock import DAY_S, GPS_START_S, WEEK_S, system_time_s, wrap

# For how long before and after its reference time an ephemeris serves. Galileo's starts there.
_SPANS_S = {"G": (7200, 7200), "R": (1800, 1800), "E": (600, 14400), "C": (7200, 7200)}
_SPANS_S["J"] = 3600, 3600
_MOST_FOR_A_SATELLITE = 300  # A day of Galileo's.
_CHOSEN_FOR_S = 10
# An ephemeris is forgotten well before its time of the week, or of the day, comes round again.
_KEPT_S = DAY_S / 2
_RADII_M = 1.8e7, 5e7
_LIVE_WITHIN_S = 6 * 3600


class Ephemeris(NamedTuple):
    name: str
    records: Any  # RTKLIB's array of one `eph_t` or `geph_t`. It owns the memory of the next.
    record: Any
    toe_s: int  # As RTKLIB has it, in seconds since 1970. Its week may be wrong.
    dated_s: float | None  # The same in GPS seconds, if its week is known.
    is_healthy: bool
    is_trusted: bool
    arrived: float

    def since_toe(self, week_s: float) -> float:
        """GLONASS gives only the time of day."""
        period = DAY_S if self.name[0] == "R" else WEEK_S
        return wrap(week_s - (self.toe_s - GPS_START_S) % period, period)


class Orbits:
    """A rover's ephemerides serve only where no base and no source of orbits has one."""

    def __init__(self) -> None:
        self.channels: dict[str, int] = {}  # GLONASS's frequency numbers.
        self.hint_s = system_time_s()  # The time of the data, to within some hours.
        self._known: dict[str, dict[tuple[int, bool], Ephemeris]] = {}
        self._chosen: dict[str, tuple[int, Ephemeris | None]] = {}
        self._dates: dict[bool, dict[str, float]] = {True: {}, False: {}}
        self._state = [rtklib.Arr1Ddouble(size) for size in (3, 1, 1)]
        self._time = rtklib.gtime_t()
        # pyrtklib5 never frees an array, so those of forgotten ephemerides are used again.
        self._spare: defaultdict[type, list[Any]] = defaultdict(list)

    def __len__(self) -> int:
        return len(self._known)

    def add(self, record: Any, dated_s: float | None, is_trusted: bool) -> None:
        """`record` is RTKLIB's, and is copied."""
        name = satellite_name(record.sat)
        if name[:1] not in _SPANS_S:
            return
        is_glonass = name[0] == "R"
        kind = rtklib.Arr1Dgeph_t if is_glonass else rtklib.Arr1Deph_t
        spare = self._spare[kind]
        records = spare.pop() if spare else kind(1)
        records[0] = record
        if dated_s is not None:
            # At a week's end, a message has the old week with a time in the new one.
            late_s = system_time_s() - dated_s
            if abs(wrap(late_s)) < _LIVE_WITHIN_S and abs(late_s) < 1.5 * WEEK_S:
                dated_s += late_s - wrap(late_s)
        is_healthy = not rtklib.satexclude(record.sat, 0.0, record.svh, None)
        now = time.monotonic()
        new = Ephemeris(
            name, records, records[0], record.toe.time, dated_s, is_healthy, is_trusted, now
        )
        if self.locate(new, (new.toe_s - GPS_START_S) % WEEK_S, 0.0) is None:
            spare.append(records)
            return
        known = self._known.setdefault(name, {})
        if replaced := known.pop((new.toe_s, is_trusted), None):
            spare.append(replaced.records)
        known[new.toe_s, is_trusted] = new
        alike = [key for key in known if key[1] == is_trusted]
        for key in alike:
            if now - known[key].arrived > _KEPT_S or key in alike[:-_MOST_FOR_A_SATELLITE]:
                spare.append(known.pop(key).records)
        self._chosen.pop(name, None)
        if is_glonass and -7 <= record.frq <= 13 and (is_trusted or name not in self.channels):
            self.channels = self.channels | {name: record.frq}
        if dated_s is not None:
            self._dates[is_trusted][name] = dated_s
            self.hint_s = statistics.median_low((self._dates[True] or self._dates[False]).values())

    def choose(self, name: str, week_s: float) -> Ephemeris | None:
        """The one whose reference time is nearest. None if there is none, or it is unhealthy."""
        moment = int(week_s // _CHOSEN_FOR_S)
        chosen = self._chosen.get(name)
        if chosen is None or chosen[0] != moment:
            chosen = self._chosen[name] = moment, self._choose(name, moment * _CHOSEN_FOR_S)
        return chosen[1]

    def _choose(self, name: str, week_s: float) -> Ephemeris | None:
        before, after = _SPANS_S[name[0]]
        oldest = time.monotonic() - _KEPT_S
        valid = [
            each
            for each in self._known.get(name, {}).values()
            if -before <= each.since_toe(week_s) <= after and each.arrived > oldest
        ]
        valid = [each for each in valid if each.is_trusted] or valid
        if not (valid and valid[-1].is_healthy):  # The last to arrive knows best.
            return None
        best = min(reversed(valid), key=lambda each: abs(each.since_toe(week_s)))
        return best if best.is_healthy else None

    def date(self, week_s: float) -> float:
        """The GPS seconds of this time of the week."""
        return week_s + WEEK_S * round((self.hint_s - week_s) / WEEK_S)

    def locate(
        self, ephemeris: Ephemeris, week_s: float, pseudorange: float
    ) -> tuple[list[float], float] | None:
        """The position and the clock when the satellite sent what was received at this time."""
        is_glonass = ephemeris.name[0] == "R"
        sent, record = self._time, ephemeris.record
        since = ephemeris.since_toe(week_s) - pseudorange / LIGHT_M_S
        sent.time, sent.sec = ephemeris.toe_s, since
        sent.sec = since - (rtklib.geph2clk if is_glonass else rtklib.eph2clk)(sent, record)
        if not abs(sent.sec - since) < 1:
            return None
        state, clock, variance = self._state
        state[0] = math.nan  # RTKLIB leaves it as it is if it fails.
        (rtklib.geph2pos if is_glonass else rtklib.eph2pos)(sent, record, state, clock, variance)
        position = [state[0], state[1], state[2]]
        is_possible = _RADII_M[0] < math.hypot(*position) < _RADII_M[1] and abs(clock[0]) < 1
        return (position, clock[0]) if is_possible else None


def read_rinex(path: str, orbits: Orbits) -> None:
    nav = rtklib.nav_t()
    rtklib.readrnx(path, 0, "", rtklib.obs_t(), nav, rtklib.sta_t())
    for i in range(nav.n):
        orbits.add(nav.eph[i], nav.eph[i].toe.time - GPS_START_S, True)
    for i in range(nav.ng):
        orbits.add(nav.geph[i], nav.geph[i].toe.time - GPS_START_S, True)
