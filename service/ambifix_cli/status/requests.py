"""From the epochs of a solution status to requests to `track`."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from ambifix.engines.signals import Residual, Signal, name_of, residual_fields
from ambifix_cli.positions.causes import Tally
from ambifix_cli.readers.complaints import remark
from ambifix_cli.status.carriers import Carriers
from ambifix_cli.status.directions import Sky
from ambifix_cli.status.lines import SignalLine, StatusEpoch

_HOW_TO_GIVE = {
    "R": "GLONASS is left out, since its channels are not known. Give --glonass-channels.",
    "C": "BeiDou is left out where its carriers are not known. Give --beidou-bands.",
}


class Requests:
    """Give it every epoch in turn. The `tally` counts what it uses and what it must leave out."""

    def __init__(self, carriers: Carriers, tally: Tally) -> None:
        self._tally = tally
        self._sky = Sky()
        self._remark_once = cache(remark)
        self._channels = carriers.channels
        self._wavelength_of = cache(carriers.wavelength_of)
        self._slip_counts: dict[str, int] = {}  # As they were at the last request.
        self._in_doubt: dict[str, int] = {}  # For a half cycle, its slip count when last flagged.

    def of(self, epoch: StatusEpoch, base_position: Sequence[float]) -> dict[str, Any] | None:
        """None if the epoch has no usable phase."""
        signals: list[Signal] = []
        residuals: list[Residual] = []
        slip_counts = {}
        predicted = self._sky.predict_stale(epoch)
        for line in epoch.signals:
            name = name_of(line.satellite, line.band)
            is_in_doubt = self._is_in_doubt(name.label, line)
            if not line.is_used or line.elevation <= 0:
                continue
            if is_in_doubt:
                self._tally.half_cycles += 1
                continue
            if (wavelength := self._wavelength_of(line.satellite, line.band)) is None:
                otherwise = "SBAS, or a band of an unknown carrier, is left out."
                self._remark_once(_HOW_TO_GIVE.get(line.satellite[0], otherwise))
                continue
            # The count also shows the slips at epochs that have no lines.
            before = self._slip_counts.get(name.label, line.slip_count)
            slip_counts[name.label] = line.slip_count
            channel = self._channels[line.satellite] if name.is_fdma else None
            signals.append(Signal(name, channel, line.has_slipped or line.slip_count != before))
            angles = predicted.get(line.satellite, (line.azimuth, line.elevation))
            residuals.append(
                Residual(wavelength, *angles, line.cn0, line.ambiguity, line.phase, line.code)
            )
            self._tally.used[line.satellite[:1]] += 1
        if not signals:
            return None
        self._slip_counts = slip_counts
        return {
            "time_s": epoch.time_s,
            "rover_position": epoch.position,
            "base_position": list(base_position),
            "labels": [signal.name.label for signal in signals],
            "groups": [signal.name.group for signal in signals],
            "channels": [signal.channel for signal in signals],
            "slipped": [i for i, signal in enumerate(signals) if signal.slipped],
            **residual_fields(signals, residuals),
        }

    def _is_in_doubt(self, label: str, line: SignalLine) -> bool:
        """RTKLIB drops a base's half-cycle flag while that base repeats its epoch.

        It counts a slip when the flag really ends, so the doubt lasts until then.
        """
        if line.is_half_cycle:
            self._in_doubt[label] = line.slip_count
        elif self._in_doubt.get(label, line.slip_count) != line.slip_count:
            del self._in_doubt[label]
        return label in self._in_doubt
