"""The observation equations. The rows are each signal's phase, and then each signal's code."""

import math

import numpy as np

from ambifix.kernels.geodesy import ECEF, local_axes
from ambifix.runtime.jit import index, kernel
from ambifix.tracking.noise import dispersion, slant
from ambifix.tracking.state import (
    AMBIGUITY,
    AXES,
    IONOSPHERE,
    PHASE_ERROR,
    QUICK_CODE_ERROR,
    SLOW_CODE_ERROR,
    place,
)
from ambifix.types import FloatArray, IntArray, RecordArray

MISSING = -1
# Each group's phases, and its codes, share a clock of which nothing is known. In m².
_CLOCK_VARIANCE = 100.0**2
# The engine took the dry zenith delay at its own height. It falls by this much in each metre.
_DELAY_BY_HEIGHT = 2.3 / 8400


@kernel
def design_of(epoch: RecordArray, observations: RecordArray, noise: RecordArray) -> FloatArray:
    """H. The row of a missing observation is zero."""
    n = len(observations)
    position = np.array([epoch.position[0], epoch.position[1], epoch.position[2]])
    local = local_axes(ECEF, position, np.arange(AXES))
    design = np.zeros((2 * n, place(IONOSPHERE, epoch.satellite_count + 1, n)))
    for i, each in enumerate(observations):
        east = math.cos(each.elevation) * math.sin(each.azimuth)
        north = math.cos(each.elevation) * math.cos(each.azimuth)
        up = math.sin(each.elevation) + _DELAY_BY_HEIGHT * slant(each.elevation)
        for row, value, sign in ((i, each.phase, -1.0), (n + i, each.code, 1.0)):
            if math.isnan(value):
                continue
            for axis in range(AXES):
                toward = east * local[0, axis] + north * local[1, axis] + up * local[2, axis]
                design[row, axis] = -toward
            design[row, place(IONOSPHERE, each.satellite, n)] = sign * dispersion(each.wavelength)
            design[row, -1] = slant(each.elevation)
        if not math.isnan(each.phase):
            design[i, place(AMBIGUITY, i, n)] = each.wavelength
            design[i, place(PHASE_ERROR, i, n)] = math.sqrt(noise[i].lasting_phase)
        if not math.isnan(each.code):
            design[n + i, place(QUICK_CODE_ERROR, i, n)] = math.sqrt(noise[i].quick_code)
            design[n + i, place(SLOW_CODE_ERROR, i, n)] = math.sqrt(noise[i].slow_code)
    return design


@kernel
def _observed(observations: RecordArray, row: int) -> float:
    n = len(observations)
    return float(observations[row].phase if row < n else observations[row - n].code)


@kernel
def clocks_of(observations: RecordArray) -> IntArray:
    """For each row, the number of the clock that it holds, or MISSING."""
    n = len(observations)
    clocks = np.full(2 * n, MISSING)
    for i, each in enumerate(observations):
        if not math.isnan(each.phase):
            clocks[i] = each.group
        if not math.isnan(each.code):
            clocks[n + i] = n + each.group
    return clocks


@kernel
def innovations_of(
    design: FloatArray, mean: FloatArray, observations: RecordArray, clocks: IntArray
) -> FloatArray:
    """y − Hx, less its mean for each clock, which can be huge and would cost digits."""
    innovations = np.zeros(len(clocks))
    totals = np.zeros(len(clocks))
    counts = np.zeros(len(clocks))
    for row, clock in enumerate(clocks):
        if clock != MISSING:
            expected = 0.0
            for a in range(index(len(mean))):
                expected += design[row, a] * mean[a]
            innovations[row] = _observed(observations, row) - expected
            totals[clock] += innovations[row]
            counts[clock] += 1
    for row, clock in enumerate(clocks):
        if clock != MISSING:
            innovations[row] -= totals[clock] / counts[clock]
    return innovations


@kernel
def white_noise_of(
    observations: RecordArray, clocks: IntArray, noise: RecordArray, by_age: float
) -> FloatArray:
    """R: the errors that do not outlast the epoch. All of a satellite's share that `by_age`."""
    n = len(observations)
    satellites = np.empty(2 * n, np.int64)
    for i, each in enumerate(observations):
        satellites[i] = satellites[n + i] = each.satellite
    white = np.zeros((2 * n, 2 * n))
    for row, clock in enumerate(clocks):
        if clock == MISSING:
            white[row, row] = 1.0
            continue
        for column, other_clock in enumerate(clocks):
            if other_clock == clock:
                white[row, column] += _CLOCK_VARIANCE
            if other_clock != MISSING and satellites[column] == satellites[row]:
                white[row, column] += by_age
        white[row, row] += noise[row].white_phase if row < n else noise[row - n].white_code
    return white
