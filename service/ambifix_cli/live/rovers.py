"""One rover: from each of its epochs, by way of a base and /rtk, to its output."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ambifix import RtkSolution
from ambifix.engines.signals import LIGHT_M_S
from ambifix.results.answers import Notice
from ambifix.results.solution import without_position
from ambifix_cli.live.bases import Base, choose_base, locate_satellites
from ambifix_cli.live.decoding import Decoder, Epoch, Station
from ambifix_cli.live.orbits import Orbits
from ambifix_cli.live.solving import SERVICE_DOWN, Solver
from ambifix_cli.positions.binding import is_on_earth
from ambifix_cli.positions.clock import wrap
from ambifix_cli.positions.fitting import fit_robustly

_MOST_WAITING = 64
_STALE_S = 3.0  # An epoch that has waited here for longer than this is no news.
_FOR_THE_BASE_S = 0.02  # How long an epoch waits for the base's of the same time,
_FOR_THE_REST_S = 0.03  # and for its own further parts, if its stream has sent any such.
_AT_THE_START_S = 1.0  # For so long after its first epoch, it waits for the other streams.
_FORGET_TIME_S = 3600.0  # After such a silence, any time may follow.
_SHUNNED_S = 30.0
_OF_THE_BASE = frozenset({"base_position_mismatch", "rotation_applied_twice"})
_LONGEST_AGE_S = 60.0
# A position serves to choose a base, and for a GGA, for this long.
_POSITION_LASTS_S = 60.0
_FIT_EVERY_S = 5.0
_CODE_SIGMA = 10.0  # In metres, of a pseudorange with all its atmosphere.

_NO_ORBITS = Notice(
    code="no_orbits",
    message="Too few of the rover's satellites have orbits. No stream has sent them yet.",
)
_NO_BASE = Notice(
    code="no_base",
    message=f"No base has sent its position, and an epoch in the last {_LONGEST_AGE_S:.0f} s.",
)
_BEHIND = Notice(code="gateway_behind", message="The epoch waited too long for its turn.")

# It gets the rover, the answer, the base's name, and whether a newer epoch is waiting.
Publish = Callable[["Rover", RtkSolution, str | None, bool], None]


class Rover:
    def __init__(
        self, name: str, options: dict[str, Any], orbits: Orbits, solver: Solver, publish: Publish
    ) -> None:
        self.name = name
        self.decoder = Decoder(orbits, is_trusted=False)
        self.bases: list[Base] = []
        self.base: Base | None = None
        self.idle = asyncio.Event()
        self.dropped = 0  # Epochs that got no line: old ones, and those of a flood.
        self.is_replayed = False  # Then no epoch is stale, and nothing is worth waiting for.
        self._options = options
        self._orbits = orbits
        self._solver = solver
        self._publish = publish
        self._memory = ""
        self._waiting: deque[Epoch] = deque(maxlen=_MOST_WAITING)
        self._has_work = asyncio.Event()
        self._is_split = False
        self._first_arrived: float | None = None
        self._newest_s: float | None = None  # Of the epochs that were taken,
        self._placed: Epoch | None = None  # and the last that had a position.
        self._rough: tuple[list[float], Epoch] | None = None
        self._fitted = -10.0  # When its codes were last fitted.
        self._shunned: dict[Base, float] = {}
        self.idle.set()

    def take(self, event: Epoch | Station) -> None:
        if isinstance(event, Station):
            return
        if event.week_s == self._newest_s:  # Some receivers send each system as an epoch.
            self._is_split = True
            if self._waiting:
                self._waiting[-1].satellites.update(event.satellites)
            return
        self._newest_s = event.week_s
        self.dropped += len(self._waiting) == _MOST_WAITING
        self._waiting.append(event)
        self.idle.clear()
        self._has_work.set()

    def rough_position(self) -> tuple[list[float], Epoch] | None:
        """It is good to some tens of metres, or was so at that epoch."""
        is_recent = self._rough and time.monotonic() - self._rough[1].arrived < _POSITION_LASTS_S
        return self._rough if is_recent else None

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            while self._waiting:
                if self._is_split and not self.is_replayed:
                    await asyncio.sleep(
                        self._waiting[0].arrived + _FOR_THE_REST_S - time.monotonic()
                    )
                await self._answer(self._waiting.popleft())
            self._has_work.clear()
            self.idle.set()

    def _is_old(self, epoch: Epoch) -> bool:
        """Only an epoch with a position sets the time, so one with a wild tag blocks nothing."""
        last = self._placed
        if last is None or epoch.arrived - last.arrived > _FORGET_TIME_S:
            return False
        return wrap(epoch.week_s - last.week_s) <= 0

    def _is_stale(self, epoch: Epoch) -> bool:
        return not self.is_replayed and time.monotonic() - epoch.arrived > _STALE_S

    async def _answer(self, epoch: Epoch) -> None:
        if self._is_old(epoch):
            self.dropped += 1
            return
        outcome = _BEHIND if self._is_stale(epoch) else await self._solve(epoch)
        if isinstance(outcome, Notice):
            self._report_failure(epoch, outcome)
            # The epochs behind this one would each wait as long, and delay the first fix.
            while outcome.code == SERVICE_DOWN and len(self._waiting) > 1:
                if not self._is_old(skipped := self._waiting.popleft()):
                    self._report_failure(skipped, outcome)
            return

        self._memory = outcome.memory
        assert self.base is not None
        if outcome.position is not None:
            self._placed = epoch
            self._rough = outcome.position.tolist(), epoch
        elif any(notice.code in _OF_THE_BASE for notice in outcome.warnings):
            self._shunned[self.base] = epoch.week_s
        if self._is_stale(epoch):
            self._report_failure(epoch, _BEHIND)
        else:
            self._publish(self, outcome, self.base.name, bool(self._waiting))

    def _report_failure(self, epoch: Epoch, cause: Notice) -> None:
        answer = without_position(self._date(epoch), self.name, None, (cause,), "")
        name = self.base.name if self.base and cause is not _NO_BASE else None
        self._publish(self, answer, name, bool(self._waiting))

    def _date(self, epoch: Epoch) -> float:
        return epoch.dated_s or self._orbits.date(epoch.week_s)

    async def _solve(self, epoch: Epoch) -> RtkSolution | Notice:
        self._first_arrived = self._first_arrived or epoch.arrived
        settled = self._first_arrived + _AT_THE_START_S * (not self.is_replayed)
        while True:
            satellites = locate_satellites(epoch, self._orbits, epoch.week_s, {})
            self._keep_rough_position(epoch, satellites)
            if time.monotonic() >= settled:
                break
            if len(satellites) >= 4 and all(base.is_live(epoch.week_s) for base in self.bases):
                break
            await asyncio.sleep(0.02)
        if len(satellites) < 4 <= len(epoch.satellites):
            return _NO_ORBITS

        base = self.base = self._choose_base(epoch.week_s)
        if base is not None and base.is_due(epoch.week_s) and not self.is_replayed:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(epoch.arrived + _FOR_THE_BASE_S - time.monotonic()):
                    await base.news.wait()
            # Both must have the same ephemerides, and new ones may have come.
            satellites = locate_satellites(epoch, self._orbits, epoch.week_s, {})
        if base is None or not abs(age_s := base.age_s(epoch.week_s)) < _LONGEST_AGE_S + 0.5:
            return _NO_BASE
        theirs = base.nearest(epoch.week_s)
        assert theirs is not None
        time_s = self._date(epoch)
        return await self._solver.solve(
            {
                "rover": {"time_s": time_s, "satellites": satellites},
                "base": {
                    "time_s": time_s - age_s,
                    "id": f"{base.name}:{theirs.epoch.station}",
                    "position": theirs.position,
                    "satellites": locate_satellites(
                        theirs.epoch, self._orbits, epoch.week_s, theirs.located
                    ),
                },
                "memory": self._memory,
                "id": self.name,
                **self._options,
            }
        )

    def _choose_base(self, week_s: float) -> Base | None:
        """A base that its own codes contradict serves only if no other is live."""
        shunned = self._shunned.items()
        self._shunned = {base: at for base, at in shunned if abs(wrap(week_s - at)) < _SHUNNED_S}
        bases = self.bases
        if self._shunned:
            bases = [b for b in bases if b not in self._shunned and b.is_live(week_s)] or bases
        rough = self.rough_position()
        return choose_base(bases, self.base, week_s, rough and rough[0])

    def _keep_rough_position(self, epoch: Epoch, satellites: list[dict[str, Any]]) -> None:
        """From the rover's own codes, while it has no better one."""
        is_fresh = self._rough and abs(wrap(epoch.week_s - self._rough[1].week_s)) <= _FIT_EVERY_S
        if is_fresh or len(satellites) < 4 or abs(wrap(epoch.week_s - self._fitted)) < 1:
            return
        self._fitted = epoch.week_s
        places = np.array([each["position"] for each in satellites])
        codes = np.array(
            [epoch.satellites[s["id"]].pseudorange + LIGHT_M_S * s["clock_s"] for s in satellites]
        )
        sigmas, clocks = np.full(len(codes), _CODE_SIGMA), np.zeros(len(codes))
        position = np.array(self._rough[0]) if self._rough else np.zeros(3)
        for _ in range(10):
            ranges = np.linalg.norm(places - position, axis=1)
            fit = fit_robustly(
                (position - places) / ranges[:, None], codes - ranges, sigmas, clocks
            )
            if fit is None:
                return
            position += fit.values
            if np.linalg.norm(fit.values) < 100:
                if is_on_earth(position.tolist()):
                    self._rough = position.tolist(), epoch
                return
