"""Observations that are not what `rtk` asks for (docs/rtk.md, "Mistakes").

Each test knows whether its alarm was on at the last epoch. An alarm ends only once the data speak
against it, so that a mistake near a limit lets no fix through between two alarms.
"""

import math

import numpy as np

from ambifix.numerics.observations import AXES, dispersion
from ambifix.numerics.ranges import (
    EARTH_RATE,
    LIGHT_M_S,
    PSEUDORANGE,
    CodeFit,
    Site,
    fit_position,
)
from ambifix.runtime.jit import stage, subroutine
from ambifix.types import FloatArray, RecordArray

(
    SOUND,
    BASE_HEIGHT,  # The only one that still gives a position.
    BASE_POSITION,
    ROTATED_TWICE,
    BAD_SATELLITES,
    SHARED_POSITIONS,
    BAD_TIMES,
    WRONG_SIGN,
    IN_METRES,
) = range(9)
UNDECIDED = -1

# In metres: the lasting error of one receiver's code at the zenith, from the broadcast orbits and
# clocks, the satellites' biases and multipath.
_CODE_SIGMA = 3.0
_LEAST_DISPERSION = 0.4  # Two bands that are closer than this would only multiply the noise.
_DATUM_M = 2.0  # National datums lie about this far from that of the orbits.
# In metres. The sea lies up to this far from the ellipsoid, and many a base's height is above it.
_GEOID_M = 110.0
# χ² exceeds these once in a million, with one and with two degrees of freedom.
_BEYOND_CHANCE = 23.9, 27.6
_LARGEST_SCALE = 3.0
# An alarm that is on ends at this share of its limit, which chance exceeds once in a thousand.
_ONCE_ALARMED = 0.7
_FLIGHT_S = 0.075  # How long a signal travels from a medium orbit.
_BELIEVED = math.log(1000)

# The satellites in medium orbits lie within this radius, and have such speeds in ECEF.
_MEDIUM_ORBIT_M = 3.1e7
_SLOWEST_M_S, _FASTEST_M_S = 1800.0, 4200.0
_TIME_TAG_S = 0.01  # Callers round their time tags.
# A position for an instant that is this far off puts a range 2 mm out.
_SAME_INSTANT_S = 3e-6

# In metres. Two codes' steps must differ by this much for their noise not to matter.
_TELLING_M = 10.0
_MATCH = 0.1
ALIGNED_M = 1000.0  # Most receivers start a phase this close to its pseudorange, or far closer.
_FEWEST_VOTES = 3  # One faulty signal is in two pairs at most.


@stage
def locate_base(satellites: RecordArray, signals: RecordArray, site: Site) -> CodeFit:
    """The position by the base's own codes. It has a residual for each satellite, or NaN.

    A satellite with two codes gives their ionosphere-free combination, which its clock suits. The
    others share a vertical ionosphere.
    """
    codes = np.zeros(len(satellites), PSEUDORANGE)
    count = 0
    for s, satellite in enumerate(satellites):
        high = low = -1  # Its codes of the highest and the lowest frequency.
        for i in range(satellite.first, satellite.end):
            if not math.isnan(signals[i].pseudorange):
                wavelength = signals[i].wavelength
                high = i if high < 0 or wavelength < signals[high].wavelength else high
                low = i if low < 0 or wavelength > signals[low].wavelength else low
        if high < 0:
            continue
        code = codes[count]
        count += 1
        code.satellite = s
        code.clock = satellite.number // 100
        code.value = signals[high].pseudorange
        code.dispersion = dispersion(signals[high].wavelength)
        spread = dispersion(signals[low].wavelength) - code.dispersion
        if spread > _LEAST_DISPERSION:
            code.value += (code.value - signals[low].pseudorange) * code.dispersion / spread
            code.dispersion = 0.0
    fit = fit_position(codes[:count], satellites, site.position, _CODE_SIGMA)
    residuals = np.full(len(satellites), np.nan)
    for k in range(count):
        residuals[codes[k].satellite] = fit.residuals[k]
    return CodeFit(fit.position, fit.covariance, fit.scale, residuals)


@subroutine
def judge_base(fit: CodeFit, site: Site, last: int) -> int:
    """Whether the base's codes contradict its position or the orbits. `last` is the old verdict."""
    caution = _ONCE_ALARMED if last > BASE_HEIGHT else 1.0
    if not fit.scale <= (_ONCE_ALARMED if last == BAD_SATELLITES else 1.0) * _LARGEST_SCALE:
        return BAD_SATELLITES
    offset = np.zeros(AXES)
    for local in range(AXES):
        for axis in range(AXES):
            offset[local] += site.axes[local, axis] * (fit.position[axis] - site.position[axis])
    east, north, up = offset[0], offset[1], offset[2]
    east_variance = fit.covariance[0, 0] + _DATUM_M**2
    north_variance = fit.covariance[1, 1] + _DATUM_M**2
    up_variance = fit.covariance[2, 2] + _DATUM_M**2
    # With the east as far as it does not follow from the north, the two are independent.
    east -= north * fit.covariance[0, 1] / north_variance
    east_variance -= fit.covariance[0, 1] ** 2 / north_variance
    misfit = east**2 / east_variance + north**2 / north_variance

    # Satellites that were turned westward already put the base as far to the west.
    turn = EARTH_RATE * _FLIGHT_S * math.sqrt(site.position[0] ** 2 + site.position[1] ** 2)
    misfit_if_turned = (east + turn) ** 2 / east_variance + north**2 / north_variance
    needed = 0.0 if last == ROTATED_TWICE else _BELIEVED
    if misfit_if_turned < _BEYOND_CHANCE[1] and (misfit - misfit_if_turned) / 2 > needed:
        return ROTATED_TWICE
    if misfit > caution**2 * _BEYOND_CHANCE[1]:
        return BASE_POSITION
    chance = math.sqrt(_BEYOND_CHANCE[0] * up_variance)
    if abs(up) > caution * max(chance, _GEOID_M + math.sqrt(up_variance)):
        return BASE_POSITION
    return BASE_HEIGHT if abs(up) > (_ONCE_ALARMED if last else 1.0) * chance else SOUND


@subroutine
def judge_motion(ours: RecordArray, theirs: RecordArray, seconds: float) -> int:
    """Whether a satellite has moved as far as it should between sending its two signals."""
    if ours.x**2 + ours.y**2 + ours.z**2 > _MEDIUM_ORBIT_M**2 or math.isnan(seconds):
        return UNDECIDED
    distance = math.sqrt((ours.x - theirs.x) ** 2 + (ours.y - theirs.y) ** 2)
    distance = math.sqrt(distance**2 + (ours.z - theirs.z) ** 2)
    seconds = abs(seconds)
    if seconds > _SAME_INSTANT_S and distance < 0.1 * _SLOWEST_M_S * _SAME_INSTANT_S:
        return SHARED_POSITIONS
    is_possible = _SLOWEST_M_S * (seconds - _TIME_TAG_S) < distance
    is_possible &= distance < _FASTEST_M_S * (seconds + _TIME_TAG_S)
    if not is_possible:
        return BAD_TIMES
    return SOUND if seconds > _SAME_INSTANT_S else UNDECIDED


@subroutine
def sent_apart(age_s: float, ours: RecordArray, theirs: RecordArray) -> float:
    """The seconds between the instants at which a satellite sent these two signals."""
    return float(age_s - (ours.pseudorange - theirs.pseudorange) / LIGHT_M_S)


@subroutine
def read_phases(signals: RecordArray, phases: FloatArray, codes: FloatArray) -> int:
    """The reading under which one receiver's phases follow its codes, or UNDECIDED.

    The numbers are those of one epoch, or their steps since the last. Each signal is compared with
    the last one on its band, which removes the receiver's clock and the jumps of that clock.
    """
    n = len(signals)
    votes = np.zeros((n, 3))  # By the first signal of each band, for each of the three readings.
    leaders = np.arange(n)
    for i, signal in enumerate(signals):
        if math.isnan(phases[i] + codes[i]):
            continue
        j = i - 1
        while j >= 0 and (signals[j].band != signal.band or math.isnan(phases[j] + codes[j])):
            j -= 1
        if j < 0:
            continue
        leaders[i] = leaders[j]
        code = codes[i] - codes[j]
        if abs(code) > _TELLING_M:
            tolerance = min(_MATCH * abs(code), ALIGNED_M)
            metres = phases[i] * signal.wavelength - phases[j] * signals[j].wavelength
            votes[leaders[i], 0] += abs(metres - code) < tolerance
            votes[leaders[i], 1] += abs(metres + code) < tolerance
            votes[leaders[i], 2] += abs(phases[i] - phases[j] - code) < tolerance

    sound = flipped = in_metres = 0.0
    for band in votes:
        sound += band[0]
        flipped += band[1] if band[1] > band[0] else 0.0
        in_metres += band[2] if band[2] > band[0] else 0.0
    if max(flipped, in_metres) >= _FEWEST_VOTES:
        return WRONG_SIGN if flipped > in_metres else IN_METRES
    return SOUND if sound >= _FEWEST_VOTES else UNDECIDED
