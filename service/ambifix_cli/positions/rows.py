"""A row of the output: all that is known of the rover at one time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix import PartialFix
from ambifix.results.smoothed import SmoothedEpoch
from ambifix.types import FloatArray
from ambifix_cli.positions.binding import local_axes
from ambifix_cli.positions.fitting import fit_robustly, sigmas_at

Request = dict[str, Any]
Answer = PartialFix | SmoothedEpoch
# The mean velocity over a longer step than this says little about that at its end.
_LONGEST_STEP_S = 5.5
_STEP_SIGMA = 0.005  # In metres, of a phase's step at the zenith.
# In metres. A step that the phases leave less sure than this gives no velocity.
_LARGEST_STEP_SIGMA = 0.2


class Row(NamedTuple):
    """What is not known is None."""

    time_s: float  # GPS time, in seconds since 1970.
    position: FloatArray
    base: FloatArray
    request: Request | None
    quality: int  # As RTKLIB's SOLQ_ constants.
    covariance: FloatArray | None = None
    level: float | None = None
    ratio: float | None = None
    age_s: float | None = None
    velocity: FloatArray | None = None  # In ECEF.

    @property
    def is_fixed(self) -> bool:
        return bool(self.quality == rtklib.SOLQ_FIX)

    def answered(self, answer: Answer | None) -> "Row":
        if answer is None or (estimate := answer.estimate) is None:
            return self
        return self._replace(
            position=estimate.values,
            quality=rtklib.SOLQ_FIX if estimate.status == "fixed" else rtklib.SOLQ_FLOAT,
            covariance=estimate.covariance,
            level=estimate.protection_level,
            ratio=answer.ratio,
        )

    def count_satellites(self, band: str = "") -> int:
        labels = self.request["labels"] if self.request else ()
        return len({label[:3] for label in labels if label.endswith(band)})

    def hdop(self) -> float | None:
        if self.request is None:
            return None
        firsts = list({label[:3]: i for i, label in enumerate(self.request["labels"])}.values())
        design = np.c_[_sights_of(self.request)[firsts], np.ones(len(firsts))]
        if np.linalg.matrix_rank(design) < 4:
            return None
        return math.sqrt(np.linalg.inv(design.T @ design).diagonal()[:2].sum())


def float_row(time_s: float, position: Any, base: Any, request: Request | None) -> Row:
    """With the position at which the ranges were computed. Without phases, it is one of codes."""
    quality = rtklib.SOLQ_DGPS if request is None else rtklib.SOLQ_FLOAT
    return Row(time_s, np.array(position), np.array(base), request, quality)


def _sights_of(request: Request) -> FloatArray:
    """Unit vectors toward the satellites, in east, north and up."""
    azimuths, elevations = np.radians(request["azimuths"]), np.radians(request["elevations"])
    level = np.cos(elevations)
    sights: FloatArray = np.c_[
        level * np.sin(azimuths), level * np.cos(azimuths), np.sin(elevations)
    ]
    return sights


class Speedometer:
    """The rover's velocity, from the steps of its phases. Those need no integers."""

    def __init__(self) -> None:
        self._last: Request | None = None
        self._last_step: tuple[float, FloatArray] | None = None  # Its seconds, and its velocity.

    def measured(self, row: Row) -> Row:
        """Give it every row in turn."""
        before, self._last = self._last, row.request
        earlier, self._last_step = self._last_step, None
        if before is None or row.request is None:
            return row
        seconds = row.request["time_s"] - before["time_s"]
        if (
            not 0 < seconds <= _LONGEST_STEP_S
            or (step := _step_between(before, row.request)) is None
        ):
            return row
        velocity = step / seconds
        self._last_step = seconds, velocity
        if earlier is not None:  # A step's mean velocity is that of its middle.
            velocity = velocity + (velocity - earlier[1]) * seconds / (seconds + earlier[0])
        return row._replace(velocity=velocity)


def _step_between(before: Request, after: Request) -> FloatArray | None:
    if before["base_position"] != after["base_position"]:
        return None
    phases = dict(zip(before["labels"], before["phases"], strict=True))
    slipped = set(after["slipped"])
    labels: Sequence[str] = after["labels"]
    rows = [i for i, label in enumerate(labels) if label in phases and i not in slipped]
    if len({labels[i][:3] for i in rows}) < 5:  # Four would fit any slip.
        return None
    fit = fit_robustly(
        -_sights_of(after)[rows] @ local_axes(after["rover_position"]),
        np.array([after["phases"][i] - phases[labels[i]] for i in rows]),
        sigmas_at(np.radians(after["elevations"])[rows], _STEP_SIGMA),
        np.array(after["groups"])[rows],
    )
    if fit is None or not np.trace(fit.covariance) < _LARGEST_STEP_SIGMA**2:
        return None
    step: FloatArray = np.subtract(after["rover_position"], before["rover_position"]) + fit.values
    return step
