"""A base's latest epochs, each with the position that held for it, and the choice among bases."""

import asyncio
import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyrtklib5 as rtklib

from ambifix.engines.signals import LIGHT_M_S
from ambifix_cli.live.decoding import Decoder, Epoch, Station
from ambifix_cli.live.orbits import Ephemeris, Orbits
from ambifix_cli.positions.clock import wrap

SAME_EPOCH_S = 0.02
# A base is live while its newest epoch is no older than this, or than 2.5 of its intervals.
_LIVE_S = 10.0
_STEADY_S = 30.0  # After an outage, a base must last this long before rovers leave another for it.
# A change of base costs the filter its past, so the other one must be this much nearer.
_NEARER = 0.8
# At a fixed antenna, the phases' steps follow the ranges' to within this many metres, and this many
# more for each second of the atmosphere's drift.
_STEP_M, _DRIFT_M_S = 0.05, 0.01
_FEWEST_STEPS = 4
_SYSTEMS = {"G": rtklib.SYS_GPS, "R": rtklib.SYS_GLO, "E": rtklib.SYS_GAL}
_SYSTEMS |= {"C": rtklib.SYS_CMP, "J": rtklib.SYS_QZS}

Located = dict[str, tuple[Ephemeris, dict[str, Any]]]


def locate_satellites(
    epoch: Epoch, orbits: Orbits, week_s: float, located: Located
) -> list[dict[str, Any]]:
    """As /rtk takes them, by the ephemerides for `week_s`. `located` is their cache."""
    satellites = []
    for name, (pseudorange, signals) in epoch.satellites.items():
        if (ephemeris := orbits.choose(name, week_s)) is None:
            continue
        known = located.get(name)
        if known is None or known[0] is not ephemeris:
            state = orbits.locate(ephemeris, epoch.week_s, pseudorange)
            if state is None or (name[0] == "R" and name not in orbits.channels):
                continue
            satellite = {"id": name, "position": state[0], "clock_s": state[1], "signals": signals}
            if name[0] == "R":
                satellite["channel"] = orbits.channels[name]
            known = located[name] = ephemeris, satellite
        satellites.append(known[1])
    return satellites


class BaseEpoch(NamedTuple):
    epoch: Epoch
    position: list[float]
    located: Located


class Base:
    """`position` overrules the stream's. It keeps as many epochs as `history` says."""

    def __init__(
        self, name: str, orbits: Orbits, position: list[float] | None, history: int
    ) -> None:
        self.name = name
        self.decoder = Decoder(orbits, is_trusted=True)
        self.position = position
        self.news = asyncio.Event()  # It is set, and replaced, at each new epoch.
        self._orbits = orbits
        self._is_given = position is not None
        self._epochs: deque[BaseEpoch] = deque(maxlen=history)
        self._unplaced: Epoch | None = None  # The newest, while its position is in doubt.
        self._back_s: float | None = None  # When its last outage ended.

    @property
    def is_in_doubt(self) -> bool:
        return self._unplaced is not None

    def take(self, event: Epoch | Station) -> None:
        """A virtual base may move some seconds before its message says so. Its phases show that."""
        if isinstance(event, Station):
            if not self._is_given:
                self.position = event.position
                if self._unplaced is not None:
                    self._keep(BaseEpoch(self._unplaced, event.position, {}))
            return
        last = self._epochs[-1] if self._epochs else None
        earlier = self._unplaced or (last and last.epoch)
        if earlier and earlier.week_s == event.week_s:  # Some send each system as an epoch.
            earlier.satellites.update(event.satellites)
            return
        if self.position is None or self._unplaced is not None:
            self._unplaced = event
            return
        new = BaseEpoch(event, self.position, {})
        if last is None or self._is_given or not self._has_jumped(last, new):
            self._keep(new)
        else:
            self._unplaced = event

    def _keep(self, new: BaseEpoch) -> None:
        week_s = new.epoch.week_s
        if self._epochs and not self.is_live(week_s):
            self._back_s = week_s
        elif self._back_s is not None and self.is_steady(week_s):
            self._back_s = None
        self._unplaced = None
        self._epochs.append(new)
        self.news.set()
        self.news = asyncio.Event()

    def _has_jumped(self, old: BaseEpoch, new: BaseEpoch) -> bool:
        seconds = wrap(new.epoch.week_s - old.epoch.week_s)
        before, after = (self._reduce_phases(each, new.epoch.week_s) for each in (old, new))
        steps = [after[key] - before[key] for key in before.keys() & after.keys()]
        if len(steps) < _FEWEST_STEPS:
            return new.epoch.station != old.epoch.station
        clock = statistics.median(steps)
        spread = statistics.median(abs(step - clock) for step in steps)
        return spread > _STEP_M + _DRIFT_M_S * abs(seconds)

    def _reduce_phases(self, own: BaseEpoch, week_s: float) -> dict[tuple[str, str], float]:
        """Each satellite's first phase less its range, in metres."""
        reduced = {}
        for satellite in locate_satellites(own.epoch, self._orbits, week_s, own.located):
            name, signal = satellite["id"], satellite["signals"][0]
            code = rtklib.obs2code(signal["code"])
            hertz = rtklib.code2freq(_SYSTEMS[name[0]], code, satellite.get("channel", 0))
            if hertz and "phase" in signal:
                computed = math.dist(satellite["position"], own.position)
                computed -= LIGHT_M_S * satellite["clock_s"]
                reduced[name, signal["code"]] = signal["phase"] * LIGHT_M_S / hertz - computed
        return reduced

    def nearest(self, week_s: float) -> BaseEpoch | None:
        """The epoch that is nearest in time."""
        if self._epochs and 0 <= self._age_of(self._epochs[-1], week_s) <= _LIVE_S:
            return self._epochs[-1]
        return min(self._epochs, key=lambda each: abs(self._age_of(each, week_s)), default=None)

    @staticmethod
    def _age_of(own: BaseEpoch, week_s: float) -> float:
        return wrap(week_s - own.epoch.week_s)

    def age_s(self, week_s: float) -> float:
        nearest = self.nearest(week_s)
        return math.inf if nearest is None else self._age_of(nearest, week_s)

    def is_live(self, week_s: float) -> bool:
        interval_s = self.decoder.interval_s
        return abs(self.age_s(week_s)) <= max(_LIVE_S, 2.5 * interval_s if interval_s <= 30 else 0)

    def is_steady(self, week_s: float) -> bool:
        return self._back_s is None or abs(wrap(week_s - self._back_s)) >= _STEADY_S

    def is_due(self, week_s: float) -> bool:
        """Whether its next epoch is that of this time."""
        return abs(self.age_s(week_s) - self.decoder.interval_s) < SAME_EPOCH_S

    def distance_to(self, position: Sequence[float] | None) -> float:
        return math.dist(position, self.position) if position and self.position else 0.0


def choose_base(
    bases: Sequence[Base], current: Base | None, week_s: float, position: Sequence[float] | None
) -> Base | None:
    """The nearest that is live. If none is, the `current` one, or the one that was live last."""
    live = [base for base in bases if base.is_live(week_s)]
    if not live:
        freshest = min(bases, key=lambda base: abs(base.age_s(week_s)), default=None)
        return current if current in bases else freshest
    steady = [base for base in live if base.is_steady(week_s)]
    if current not in live:
        return min(steady or live, key=lambda base: base.distance_to(position))
    assert current is not None
    nearest = min([current, *steady], key=lambda base: base.distance_to(position))
    is_nearer = nearest.distance_to(position) < _NEARER * current.distance_to(position)
    return nearest if is_nearer else current
