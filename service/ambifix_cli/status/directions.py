"""The satellites' directions, through the epochs at which RTKLIB does not compute them.

It skips that while round-off has made its position's variance negative, and the status then repeats
the last ones for minutes. An engine that is 4 m off turns each degree of that into 7 cm.
"""

import math
from typing import NamedTuple

from ambifix_cli.status.lines import StatusEpoch

Directions = dict[str, tuple[float, float]]  # Each satellite's azimuth and elevation, in degrees.
# The status has them to 0.1°. In this time some satellite crosses that, so it also shows a rate.
_SHOWS_MOTION_S = 14.0
_LONGEST_TREND_S = 600.0


class _Sky(NamedTuple):
    time_s: float
    directions: Directions


class Sky:
    """Give it every epoch in turn."""

    def __init__(self) -> None:
        self._before = self._last = _Sky(-math.inf, {})  # The last two that were computed.

    def predict_stale(self, epoch: StatusEpoch) -> Directions:
        """The directions to use in the place of the epoch's own. It is empty if those are fresh."""
        given = {line.satellite: (line.azimuth, line.elevation) for line in epoch.signals}
        last_s, last = self._last
        common = given.keys() & last.keys()
        if not common or any(given[name] != last[name] for name in common):
            self._before = self._last
            self._last = _Sky(epoch.time_s, given)
            return {}

        before_s, before = self._before
        spans = epoch.time_s - last_s, last_s - before_s
        if not _SHOWS_MOTION_S <= min(spans) <= max(spans) <= _LONGEST_TREND_S:
            return {}
        predicted = {}
        steps = spans[0] / spans[1]
        for name in common & before.keys():
            azimuth, elevation = last[name]
            turn = math.remainder(azimuth - before[name][0], 360)
            rise = elevation - before[name][1]
            predicted[name] = (azimuth + steps * turn) % 360, min(elevation + steps * rise, 90.0)
        return predicted
