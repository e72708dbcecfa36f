"""From the last epoch's states to this epoch's, before its observations are used."""

import math

import numpy as np

from ambifix.runtime.jit import index, kernel
from ambifix.tracking.constants import Constants
from ambifix.tracking.noise import dispersion, obliquity
from ambifix.tracking.state import (
    AMBIGUITY,
    AXES,
    IONOSPHERE,
    PHASE_ERROR,
    QUICK_CODE_ERROR,
    SLOW_CODE_ERROR,
    TRACK,
    Interval,
    State,
    place,
)
from ambifix.types import FloatArray, IntArray, RecordArray

# Sigmas in metres, large enough to say nothing and small enough to keep a double's digits.
POSITION_SIGMA = 100.0
AMBIGUITY_SIGMA = 30.0
_LEAST_VARIANCE = 1e-10  # In m². It keeps the covariance regular on a baseline of no length.
NEW = -1


@kernel
def matched(
    old: State, epoch: RecordArray, observations: RecordArray
) -> tuple[RecordArray, IntArray]:
    """Each signal's track so far, and for each state its place at the last epoch, or NEW."""
    last = old.epoch[0]
    n = len(observations)
    old_n = len(old.tracks)
    tracks = np.zeros(n, TRACK)
    sources = np.full(place(IONOSPHERE, epoch.satellite_count + 1, n), NEW)
    for i, each in enumerate(observations):
        for j, track in enumerate(old.tracks):
            if track.satellite_key == each.satellite_key:
                source = place(IONOSPHERE, track.satellite, old_n)
                sources[place(IONOSPHERE, each.satellite, n)] = source
            if track.key != each.key:
                continue
            tracks[i] = track
            for kind in range(PHASE_ERROR, IONOSPHERE):
                sources[place(kind, i, n)] = place(kind, j, old_n)
            is_broken = each.has_slipped or math.isnan(each.phase + track.phase)
            if not is_broken and track.is_half_cycle == each.is_half_cycle:
                sources[place(AMBIGUITY, i, n)] = place(AMBIGUITY, j, old_n)
    if old_n > 0:
        sources[-1] = len(old.mean) - 1

    # A static rover's position is known only as well as that of its base, which must not change.
    keeps_position = epoch.is_static != 0 and last.is_static != 0
    for axis in range(AXES):
        keeps_position &= epoch.base_position[axis] == last.base_position[axis]
    for axis in range(AXES if keeps_position else 0):
        sources[axis] = axis
    return tracks, sources


@kernel
def processes_of(
    epoch: RecordArray,
    observations: RecordArray,
    ionosphere_scale: float,
    interval: Interval,
    constants: Constants,
) -> tuple[FloatArray, FloatArray]:
    """For each state, the variance that it starts from, and its share that outlasts the gap."""
    n = len(observations)
    size = place(IONOSPHERE, epoch.satellite_count + 1, n)
    variances = np.ones(size)
    decays = np.ones(size)
    squared_distance = 0.0
    height = 0.0
    radius = math.sqrt(epoch.position[0] ** 2 + epoch.position[1] ** 2 + epoch.position[2] ** 2)
    for axis in range(AXES):
        baseline = epoch.position[axis] - epoch.base_position[axis]
        squared_distance += baseline**2
        height += baseline * (epoch.position[axis] + epoch.base_position[axis]) / (2 * radius)
        variances[axis] = POSITION_SIGMA**2

    # Half of an error is the base's, and that half stands still while the base repeats its epoch.
    elapsed = (interval.rover + interval.base) / 2
    vertical = ionosphere_scale * constants.ionosphere**2 * squared_distance
    for i, each in enumerate(observations):
        variances[place(AMBIGUITY, i, n)] = (AMBIGUITY_SIGMA / each.wavelength) ** 2
        decays[place(PHASE_ERROR, i, n)] = math.exp(-elapsed / constants.phase_s)
        decays[place(QUICK_CODE_ERROR, i, n)] = math.exp(-elapsed / constants.quick_code_s)
        decays[place(SLOW_CODE_ERROR, i, n)] = math.exp(-elapsed / constants.slow_code_s)
        ionosphere = place(IONOSPHERE, each.satellite, n)
        variances[ionosphere] = vertical * obliquity(each.elevation) ** 2 + _LEAST_VARIANCE
        decays[ionosphere] = math.exp(-interval.rover / constants.ionosphere_s)
    by_distance = constants.troposphere**2 * squared_distance
    by_height = (constants.troposphere_by_height * height) ** 2
    variances[-1] = by_distance + by_height + _LEAST_VARIANCE
    decays[-1] = math.exp(-interval.rover / constants.troposphere_s)
    return variances, decays


@kernel
def predicted(
    old: State,
    sources: IntArray,
    variances: FloatArray,
    decays: FloatArray,
    epoch: RecordArray,
    observations: RecordArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mean, the covariance and the spreads. Each lasting error is a Gauss–Markov process."""
    size = len(sources)
    mean = np.zeros(size)
    covariance = np.zeros((size, size))
    spreads = variances.copy()
    for a, source in enumerate(sources):
        if source == NEW:
            covariance[a, a] = variances[a]
            continue
        mean[a] = decays[a] * old.mean[source]
        for b in range(index(size)):
            if sources[b] != NEW:
                covariance[a, b] = decays[a] * decays[b] * old.covariance[source, index(sources[b])]
        renewal = (1 - decays[a] ** 2) * variances[a]
        covariance[a, a] += renewal
        spreads[a] = decays[a] ** 2 * old.spreads[source] + renewal

    for axis in range(AXES):
        if sources[axis] != NEW:
            mean[axis] += old.epoch[0].position[axis] - epoch.position[axis]
    for satellite in range(epoch.satellite_count):
        a = place(IONOSPHERE, satellite, len(observations))
        if variances[a] > spreads[a]:
            _widen_ionosphere(covariance, satellite, variances[a] - spreads[a], observations)
            spreads[a] = variances[a]
    _start_ambiguities(mean, sources, observations)
    return mean, covariance, spreads


@kernel
def _widen_ionosphere(
    covariance: FloatArray, satellite: int, rise: float, observations: RecordArray
) -> None:
    """Writes to `covariance` the room for an ionosphere that is larger than it was taken to be.

    The earlier phases held the larger delay too, so the satellite's ambiguities have absorbed it.
    """
    n = len(observations)
    ionosphere = place(IONOSPHERE, satellite, n)
    covariance[ionosphere, ionosphere] += rise
    for i, each in enumerate(observations):
        if each.satellite != satellite:
            continue
        a = place(AMBIGUITY, i, n)
        absorbed = rise * dispersion(each.wavelength) / each.wavelength
        covariance[a, ionosphere] += absorbed
        covariance[ionosphere, a] += absorbed
        for j, other in enumerate(observations):
            if other.satellite == satellite:
                cycles = dispersion(other.wavelength) / other.wavelength
                covariance[a, place(AMBIGUITY, j, n)] += absorbed * cycles


@kernel
def _start_ambiguities(mean: FloatArray, sources: IntArray, observations: RecordArray) -> None:
    """Writes to `mean` what each new ambiguity's phase shows, on the datum of its group."""
    n = len(observations)
    for i, each in enumerate(observations):
        a = place(AMBIGUITY, i, n)
        if sources[a] != NEW or math.isnan(each.phase):
            continue
        clock = 0.0  # If the whole group starts, any datum will do.
        for j, other in enumerate(observations):
            b = place(AMBIGUITY, j, n)
            if other.group == each.group and sources[b] != NEW:
                clock = other.phase - other.wavelength * mean[b]
        mean[a] = (each.phase - clock) / each.wavelength
