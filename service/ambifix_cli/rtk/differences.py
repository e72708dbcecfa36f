"""From two receivers' observations to a request to `track` for each of the rover's epochs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix.engines.signals import LIGHT_M_S, name_of
from ambifix.types import FloatArray, IntArray
from ambifix_cli.positions.causes import Tally
from ambifix_cli.positions.fitting import fit_robustly, sigmas_at
from ambifix_cli.positions.rows import Row, float_row
from ambifix_cli.rtk.orbits import locate_satellites
from ambifix_cli.rtk.ranges import (
    CONVERGED_M,
    Antenna,
    Residuals,
    clocks_of,
    compute_residuals,
    position_from_codes,
)
from ambifix_cli.rtk.receivers import SAME_EPOCH_S, Epochs, Receiver, Signals, systems_of
from ambifix_cli.rtk.stations import Base, Site

_FEWEST_SATELLITES = 4
_MOST_STEPS = 10
_CODE_SIGMA = 1.0  # In metres, of a single difference at the zenith.
# In metres. A code gives the time at which its satellite sent, and one that is further off than
# this puts that satellite's range over two millimetres out.
_GROSS_M = 1000.0
_MOVING_BASE_AGE_S = 1.05  # As in RTKLIB.

NO_BASE = "the base has no observations within {:g} s"
NO_ORBITS = "the orbits do not cover them"
TOO_FEW = "the receivers have under four usable satellites in common"


class LostEpochError(Exception):
    """Its text is the cause."""


class BaseEpoch(NamedTuple):
    signals: Signals
    residuals: Residuals
    site: int
    position: FloatArray
    age_s: float  # Of its system that is furthest from the rover's time.


class BaseEpochs:
    """Gives the base's residuals for any time. Each system has the epoch that is nearest."""

    def __init__(self, base: Base, sites: Sequence[Site]) -> None:
        """A moving base has no `sites`."""
        self._base = base
        self._sites = sites
        self.longest_age_s = base.options.maxtdiff
        if not sites:
            self.longest_age_s = min(self.longest_age_s, _MOVING_BASE_AGE_S)
        systems = np.unique(systems_of(base.receiver.signals.records)).tolist()
        spans = [(site.start_s, site.end_s) for site in sites] or [(-math.inf, math.inf)]
        by_site = [[base.receiver.epochs(*span, system) for system in systems] for span in spans]
        self._epochs = [[epochs for epochs in own if len(epochs)] for own in by_site]
        self._spans = np.array(spans)
        self._last_position = np.array([rtklib.RE_WGS84, 0.0, 0.0])

    def at(self, time_s: float) -> BaseEpoch:
        site = self._site_at(time_s)
        nearest = [(epochs, epochs.nearest(time_s)) for epochs in self._epochs[site]]
        nearest = [pair for pair in nearest if self._is_fresh(*pair, time_s)]
        if not nearest:
            raise LostEpochError(NO_BASE.format(self.longest_age_s))
        signals, satellites = self._observed(nearest, time_s)
        position = self._sites[site].position if self._sites else self._locate(signals, satellites)
        residuals = compute_residuals(signals, satellites, position, self._base.antenna)
        age_s = max((time_s - epochs.times[k] for epochs, k in nearest), key=abs)
        epoch = BaseEpoch(signals, residuals, site, position, float(age_s))
        is_between = self._base.options.intpref and self._sites and abs(age_s) > SAME_EPOCH_S
        return self._interpolated(epoch, nearest, time_s) if is_between else epoch

    def position_at(self, time_s: float) -> FloatArray:
        return self._sites[self._site_at(time_s)].position if self._sites else self._last_position

    def _site_at(self, time_s: float) -> int:
        distances = np.maximum(self._spans[:, 0] - time_s, time_s - self._spans[:, 1])
        return int(np.argmin(np.where([bool(own) for own in self._epochs], distances, np.inf)))

    def _is_fresh(self, epochs: Epochs, k: int, time_s: float) -> bool:
        return 0 <= k < len(epochs) and abs(epochs.times[k] - time_s) <= self.longest_age_s

    def _observed(
        self, chosen: list[tuple[Epochs, int]], time_s: float
    ) -> tuple[Signals, FloatArray]:
        base = self._base
        signals = base.receiver.signals.take(np.concatenate([each.rows(k) for each, k in chosen]))
        return signals, locate_satellites(base.orbits, base.options, signals.records, time_s)

    def _locate(self, signals: Signals, satellites: FloatArray) -> FloatArray:
        fit = position_from_codes(signals, satellites, self._last_position, self._base.antenna)
        if fit is None:
            raise LostEpochError("the moving base's codes give no position")
        self._last_position = fit.values
        return fit.values

    def _interpolated(
        self, epoch: BaseEpoch, nearest: list[tuple[Epochs, int]], time_s: float
    ) -> BaseEpoch:
        """Between the epochs on both sides. Those of a clock must all be so, or none of them."""
        beyond = [(each, k + (1 if each.times[k] < time_s else -1)) for each, k in nearest]
        if not all(self._is_fresh(*pair, time_s) for pair in beyond):
            return epoch
        signals, satellites = self._observed(beyond, time_s)
        other = compute_residuals(signals, satellites, epoch.position, self._base.antenna)
        ours, theirs = _common_rows(epoch.signals, signals)
        near, far = epoch.signals.take(ours), signals.take(theirs)
        shares = ((time_s - near.times) / (far.times - near.times))[:, None]
        own = Residuals(*(column[ours] for column in epoch.residuals))
        phases = own.phases + shares * (other.phases[theirs] - own.phases)
        codes = own.codes + shares * (other.codes[theirs] - own.codes)
        phases[near.arcs != far.arcs] = np.nan
        return epoch._replace(signals=near, residuals=own._replace(phases=phases, codes=codes))


def _common_rows(one: Signals, other: Signals) -> tuple[IntArray, IntArray]:
    numbers = one.records["satellite"], other.records["satellite"]
    _, ours, theirs = np.intersect1d(*numbers, assume_unique=True, return_indices=True)
    return ours, theirs


class Differences(NamedTuple):
    """Rover less base, with a row for each satellite that both have."""

    position: FloatArray  # The rover's, at which its ranges were computed.
    clock_s: float  # The rover's.
    rover: Signals
    base: Signals
    residuals: Residuals


class Requests:
    """Give it the rover's epochs in turn."""

    def __init__(self, base: Base, sites: Sequence[Site], antenna: Antenna, tally: Tally) -> None:
        self._base = base
        self._base_epochs = BaseEpochs(base, sites)
        self._antenna = antenna
        self._tally = tally
        self._position = sites[0].position if sites else None
        self._arcs: dict[str, tuple[int, int]] = {}  # As they were at the last request.

    def rows_of(self, rover: Receiver, epochs: Epochs) -> Iterator[Row]:
        for k, time_s in enumerate(epochs.times.tolist()):
            signals = rover.signals.take(epochs.rows(k))
            base = self._base
            satellites = locate_satellites(base.orbits, base.options, signals.records, time_s)
            self._tally.count_epoch(time_s)
            try:
                yield self._row_of(signals, satellites, time_s)
            except LostEpochError as cause:
                self._tally.lose(time_s, str(cause))
                if base.options.outsingle:
                    yield from self._single_solution(signals, satellites, time_s)

    def _row_of(self, signals: Signals, satellites: FloatArray, time_s: float) -> Row:
        is_wanted = np.isfinite(signals.wavelengths).any(axis=1)
        located = np.count_nonzero(is_wanted & np.isfinite(satellites[:, 0]))
        if located < _FEWEST_SATELLITES <= np.count_nonzero(is_wanted):
            raise LostEpochError(NO_ORBITS)
        base = self._base_epochs.at(time_s)
        differences = self._differences(signals, satellites, base)
        self._position = differences.position
        request = self._request_of(differences)
        if request is not None:
            request |= {"time_s": time_s, "age_s": base.age_s, "base_id": str(base.site)}
            request["base_position"] = base.position.tolist()
        row = float_row(time_s - differences.clock_s, differences.position, base.position, request)
        return row._replace(age_s=base.age_s)

    def _differences(
        self, signals: Signals, satellites: FloatArray, base: BaseEpoch
    ) -> Differences:
        ours, theirs = _common_rows(signals, base.signals)
        rover = signals.take(ours)
        position = base.position if self._position is None else self._position
        for _ in range(_MOST_STEPS):
            own = compute_residuals(rover, satellites[ours], position, self._antenna)
            codes = own.codes - base.residuals.codes[theirs]
            rows, bands = np.nonzero(np.isfinite(codes))
            sigmas = sigmas_at(own.elevations[rows], _CODE_SIGMA)
            clocks = clocks_of(rover, rows, bands)
            fit = fit_robustly(-own.directions[rows], codes[rows, bands], sigmas, clocks)
            if fit is None:
                raise LostEpochError(TOO_FEW)
            position = position + fit.values
            if np.linalg.norm(fit.values) < CONVERGED_M:
                break
        else:
            raise LostEpochError("the codes agree on no position")

        own = compute_residuals(rover, satellites[ours], position, self._antenna)
        phases = own.phases - base.residuals.phases[theirs]
        codes = own.codes - base.residuals.codes[theirs]
        gross = rows[np.abs(fit.residuals) > _GROSS_M]
        self._tally.gross_codes.update(
            map(satellite_name, set(rover.records["satellite"][gross].tolist()))
        )
        phases[gross] = np.nan
        clock_s = float(np.median(own.codes[rows, bands])) / LIGHT_M_S
        residuals = own._replace(phases=phases, codes=codes)
        return Differences(position, clock_s, rover, base.signals.take(theirs), residuals)

    def _request_of(self, differences: Differences) -> dict[str, Any] | None:
        """None if there is no usable phase."""
        position, _, rover, base, residuals = differences
        has_phase = np.isfinite(residuals.phases)
        # RTKLIB has one place for two of BeiDou's carriers.
        has_phase &= rover.wavelengths == base.wavelengths
        is_half = ((rover.records["lli"] | base.records["lli"]) & rtklib.LLI_HALFC) != 0
        self._tally.half_cycles += int(np.count_nonzero(has_phase & is_half))
        chosen = rows, bands = np.nonzero(has_phase & ~is_half)
        if len(rows) == 0:
            return None
        satellites = [
            satellite_name(number) for number in rover.records["satellite"][rows].tolist()
        ]
        names = [name_of(*each) for each in zip(satellites, (bands + 1).tolist(), strict=True)]
        self._tally.used.update(satellite[0] for satellite in satellites)
        labels = [name.label for name in names]
        arcs = dict(
            zip(labels, zip(rover.arcs[chosen], base.arcs[chosen], strict=True), strict=True)
        )
        slipped = [i for i, label in enumerate(labels) if self._arcs.get(label) != arcs[label]]
        slipped, self._arcs = slipped if self._arcs else [], arcs
        # Two codes of one band may be a quarter cycle apart, so each pair of codes is a group.
        pairs = zip(rover.records["code"][chosen], base.records["code"][chosen], strict=True)
        channels = self._base.orbits.channels
        return {
            "rover_position": position.tolist(),
            "labels": labels,
            "groups": [f"{name.group}:{a}:{b}" for name, (a, b) in zip(names, pairs, strict=True)],
            "channels": [
                channels[satellite] if name.is_fdma else None
                for satellite, name in zip(satellites, names, strict=True)
            ],
            "slipped": slipped,
            "phases": residuals.phases[chosen],
            "codes": residuals.codes[chosen],
            "wavelengths": rover.wavelengths[chosen],
            "azimuths": np.degrees(residuals.azimuths[rows]),
            "elevations": np.degrees(residuals.elevations[rows]),
            "cn0": np.clip(rover.records["cn0"][chosen], 0, 80).astype(np.float64),
        }

    def _single_solution(
        self, signals: Signals, satellites: FloatArray, time_s: float
    ) -> Iterator[Row]:
        start = self._position if self._position is not None else np.array([rtklib.RE_WGS84, 0, 0])
        if (fit := position_from_codes(signals, satellites, start, self._antenna)) is not None:
            row = float_row(time_s, fit.values, self._base_epochs.position_at(time_s), None)
            yield row._replace(quality=rtklib.SOLQ_SINGLE, covariance=fit.covariance)
