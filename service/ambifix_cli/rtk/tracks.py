"""The positions of a run, and how two runs compare."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyrtklib5 as rtklib

from ambifix.types import BoolArray, FloatArray

_DISAGREEMENT_M = 0.15


@dataclass
class Track:
    """An entry for each of the rover's epochs. What an epoch lacks is NaN."""

    name: str
    _rows: list[tuple[float, ...]] = field(default_factory=list)

    def add(self, time: float, solution: Any, level: float | None) -> None:
        position = [solution.rr[i] if solution.stat else math.nan for i in range(3)]
        fixed = solution.stat == rtklib.SOLQ_FIX
        self._rows.append((time, fixed, math.nan if level is None else level, *position))

    @property
    def times(self) -> FloatArray:
        return np.array([row[0] for row in self._rows])

    @property
    def fixed(self) -> BoolArray:
        return np.array([row[1] for row in self._rows], bool)

    @property
    def levels(self) -> FloatArray:
        return np.array([row[2] for row in self._rows])

    @property
    def positions(self) -> FloatArray:
        """In ECEF."""
        return np.array([row[3:] for row in self._rows])

    def summary(self) -> str:
        fixed, times = self.fixed, self.times
        line = f"{self.name:<8}{fixed.sum():,} of {len(fixed):,} epochs fixed ({fixed.mean():.1%})"
        return (
            f"{line}, the first after {times[fixed][0] - times[0]:.0f} s" if fixed.any() else line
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
