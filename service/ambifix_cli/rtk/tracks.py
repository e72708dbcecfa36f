"""The positions of a run, and how two runs compare."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.types import BoolArray, FloatArray
from ambifix_cli.positions.binding import as_seconds, local_axes
from ambifix_cli.positions.rows import Row

_DISAGREEMENT_M = 0.15
_SAME_EPOCH_S = 0.005


class Track(NamedTuple):
    """An entry for each epoch that has a position of ours. What an epoch lacks is NaN."""

    name: str
    times: FloatArray
    positions: FloatArray  # In ECEF.
    fixed: BoolArray
    levels: FloatArray
    epochs: int  # The rover's, also those without a position.
    start_s: float

    @property
    def share(self) -> float:
        return float(self.fixed.sum()) / self.epochs

    def summary(self) -> str:
        fixed = self.fixed
        line = f"{self.name:<8}{fixed.sum():,} of {self.epochs:,} epochs fixed ({self.share:.1%})"
        if not fixed.any():
            return line
        return f"{line}, the first after {abs(self.times[fixed][0] - self.start_s):.0f} s"


def our_track(rows: Sequence[Row], epochs: int, start_s: float) -> Track:
    times = np.array([row.time_s for row in rows])
    positions = np.array([row.position for row in rows])
    fixed = np.array([row.is_fixed for row in rows])
    levels = np.array([row.level or math.nan for row in rows])
    return Track("ambifix", times, positions, fixed, levels, epochs, start_s)


def rtklibs_track(buffer: Any, rows: Sequence[Row], ours: Track, is_base_moving: bool) -> Track:
    times = np.array([row.time_s for row in rows])
    positions = np.full((len(rows), 3), np.nan)
    fixed = np.zeros(len(rows), bool)
    for solution in (buffer.data[i] for i in range(buffer.n)):
        time = as_seconds(solution.time)
        k = int(times.searchsorted(time - _SAME_EPOCH_S))
        if k < len(rows) and times[k] < time + _SAME_EPOCH_S:
            positions[k] = [solution.rr[i] for i in range(3)]
            if is_base_moving:  # Then that is the baseline.
                positions[k] = rows[k].base + positions[k] @ local_axes(rows[k].base.tolist())
            fixed[k] = solution.stat == rtklib.SOLQ_FIX
    return ours._replace(
        name="RTKLIB", positions=positions, fixed=fixed, levels=ours.levels * np.nan
    )


def comparison(ours: Track, theirs: Track) -> str:
    both = ours.fixed & theirs.fixed
    if not both.any():
        return "No epoch is fixed by both."
    gaps = np.linalg.norm(ours.positions[both] - theirs.positions[both], axis=1)
    return (
        f"Where both are fixed, they differ by {1e3 * np.median(gaps):.0f} mm in the median, and "
        f"by over {_DISAGREEMENT_M} m at {(gaps > _DISAGREEMENT_M).sum():,} epochs."
    )
