"""One epoch of `track`, and the filter's model of it (docs/tracking.md, "Observations", "Noise").

The rows of the observation equations are each signal's phase, and then each signal's code. Every
kind of state is declared in `declare_states`, and nowhere else.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.constants import Constants
from ambifix.numerics.dense import multiply, padded_zeros
from ambifix.numerics.faults import copy_records
from ambifix.numerics.filter_state import (
    AMBIGUITY,
    CLOCK_WANDER,
    HALF_CYCLE_AMBIGUITY,
    IONOSPHERE,
    IONOSPHERE_RATE,
    MARK,
    PHASE_ERROR,
    SHARED_IONOSPHERE,
    TRANSIENT,
    TROPOSPHERE,
    TROPOSPHERE_TILT,
    VERTICAL_IONOSPHERE,
    make_key,
)
from ambifix.numerics.geodesy import ECEF, local_axes
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

# One signal's single difference. A phase or a code that is missing is NaN, as is an unknown `cn0`.
# Angles are in radians. Satellites and groups are numbered from 0, and a key is a name's checksum.
OBSERVATION = record_type(
    key=int,
    satellite_key=int,
    satellite=int,
    group=int,
    phase=float,
    code=float,
    wavelength=float,
    azimuth=float,
    elevation=float,
    cn0=float,
    has_slipped=bool,
    is_half_cycle=bool,
    has_steady_clock=bool,
)
# The systems whose satellites have hydrogen masers, or rubidium clocks that are nearly as steady.
STEADY_SYSTEMS = "ECJ"
# The variances of one signal's errors, in m².
NOISE = record_type(white_phase=float, lasting_phase=float, code=float)
# A signal's line of sight as a unit vector. Along it, the troposphere's delay over that at the
# zenith, the same for the ionosphere, and that one's delay on this carrier over that on L1.
SIGHT = record_type(
    east=float, north=float, up=float, slant=float, obliquity=float, dispersion=float
)
# A state is a Gauss–Markov process of this `variance`, of which the share `decay` outlasts the gap
# since the last epoch. It starts again unless it `is_carried`. If it `may_grow`, a rise of its
# variance means that it was always that large, and that the ambiguities have absorbed it.
PROCESS = record_type(key=int, variance=float, decay=float, is_carried=bool, may_grow=bool)

# The first states are the position's, and the signals' ambiguities follow.
AXES = 3
# Sigmas in metres, large enough to say nothing and small enough to keep a double's digits.
POSITION_SIGMA = 100.0
AMBIGUITY_SIGMA = 30.0
_LEAST_VARIANCE = 1e-10  # In m². It keeps the covariance regular on a baseline of no length.
# Each group's phases, and its codes, share a clock of which nothing is known. In m².
_CLOCK_VARIANCE = 100.0**2
# The engine took the dry zenith delay at its own height. It falls by this much in each metre.
_DELAY_BY_HEIGHT = 2.3 / 8400
_L1_M = 0.190293673
_LOWEST_SINE = 0.05  # About 3°. Below that, the mapping functions would grow without bound.
_USUAL_CN0 = 45.0
# A codeless L2 reads far lower than it performs, so a signal counts as within this many dB of the
# best of its satellite.
_BELOW_THE_BEST = 6.0
# The Earth's radius over that of a shell 350 km above it.
_SHELL = 6371 / (6371 + 350)
MISSING = -1
_EARTH_RADIUS = 6371e3
_TURN_RATE = 1e-4  # In rad/s, of the line of sight toward a satellite.
_MOST_SHARED = 11  # States that belong to no signal and no satellite.


class Epoch(NamedTuple):
    time_s: float
    age_s: float
    position: FloatArray  # The engine's, at which it computed the ranges.
    base_position: FloatArray
    base_key: int  # The checksum of `base_id`.
    is_static: bool
    is_callers: bool = True  # Whether a caller computed the residuals, and so may have blundered.
    base_error: float = 0.0  # How far `base_position` is known to be off, in metres.


class Learned(NamedTuple):
    """What is known of this rover's errors. The scales are factors on the least variances."""

    phase_scale: float
    code_scale: float
    ionosphere_variance: float  # In m², at the zenith, on top of the least.
    step_variance: float  # The same, as far as the phases' steps show it.
    probe: float  # The factor on the stronger ionosphere that the decision tries.
    same_sign: float  # The log odds that phases and codes move the same way.
    epoch_count: float


class Interval(NamedTuple):
    """The seconds since the last epoch, by the rover's observations and by the base's."""

    rover: float
    base: float


@kernel
def form_observations(
    named: RecordArray, columns: FloatArray, bounds: FloatArray
) -> tuple[RecordArray, int, int, float, float, bool]:
    """Add the request's six `columns` to observations that have only their names and flags.

    Each column has as `bounds` its least and largest value, and 1 if it may have gaps. Also returns
    the first column and index that break those, or −1; the largest azimuth and elevation in
    degrees; and whether any phase is missing.
    """
    observations = copy_records(named)
    for c in range(len(columns)):
        for i, value in enumerate(columns[c]):
            if not (bounds[c, 0] <= value <= bounds[c, 1] or (bounds[c, 2] and math.isnan(value))):
                return observations, c, i, 0.0, 0.0, False
    widest = highest = 0.0
    lacks_phase = False
    for i, each in enumerate(observations):
        each.phase = columns[0, i]
        each.code = columns[1, i]
        each.wavelength = columns[2, i]
        each.azimuth = math.radians(columns[3, i])
        each.elevation = math.radians(columns[4, i])
        each.cn0 = columns[5, i]
        widest = max(widest, abs(columns[3, i]))
        highest = max(highest, abs(columns[4, i]))
        lacks_phase |= math.isnan(each.phase)
    return observations, -1, -1, widest, highest, lacks_phase


@subroutine
def slant(elevation: float) -> float:
    """The troposphere's delay along the line of sight, over that at the zenith."""
    return 1 / max(math.sin(elevation), _LOWEST_SINE)


@subroutine
def obliquity(elevation: float) -> float:
    """The same for the ionosphere."""
    return 1 / math.sqrt(1 - (_SHELL * math.cos(elevation)) ** 2)


@subroutine
def dispersion(wavelength: float) -> float:
    """The ionosphere's delay on this carrier, over that on L1."""
    return (wavelength / _L1_M) ** 2


@subroutine
def trace_sights(observations: RecordArray) -> RecordArray:
    sights = np.empty(len(observations), SIGHT)
    for i, each in enumerate(observations):
        sight = sights[i]
        sight.east = math.cos(each.elevation) * math.sin(each.azimuth)
        sight.north = math.cos(each.elevation) * math.cos(each.azimuth)
        sight.up = math.sin(each.elevation)
        sight.slant = slant(each.elevation)
        sight.obliquity = obliquity(each.elevation)
        sight.dispersion = dispersion(each.wavelength)
    return sights


@subroutine
def measure_baseline(epoch: Epoch) -> tuple[float, float]:
    """Its length, and the rover's height above the base."""
    square = radius = product = 0.0
    for axis in range(AXES):
        baseline = epoch.position[axis] - epoch.base_position[axis]
        square += baseline**2
        radius += epoch.position[axis] ** 2
        product += baseline * (epoch.position[axis] + epoch.base_position[axis])
    return math.sqrt(square), product / (2 * math.sqrt(radius))


@subroutine
def compute_noise(observations: RecordArray, learned: Learned, constants: Constants) -> RecordArray:
    best = np.zeros(len(observations))  # Each satellite's strongest signal.
    for each in observations:
        if each.cn0 > best[each.satellite]:
            best[each.satellite] = each.cn0
    usual = 1 + 10 ** ((constants.weak_cn0 - _USUAL_CN0) / 10)
    noise = np.empty(len(observations), NOISE)
    for i, each in enumerate(observations):
        # The variance over that of a signal at 45° and 45 dB-Hz.
        cn0 = max(each.cn0, best[each.satellite] - _BELOW_THE_BEST) if each.cn0 > 0 else _USUAL_CN0
        by_strength = (1 + 10 ** ((constants.weak_cn0 - cn0) / 10)) / usual
        relative = by_strength * (1 + slant(each.elevation) ** 2) / 3

        own = noise[i]
        phase = constants.phase_sigma**2 * relative
        own.white_phase = phase * (1 - constants.phase_share) * learned.phase_scale
        # Innovations mostly show the white noise, so the lasting error follows only halfway.
        own.lasting_phase = phase * constants.phase_share * math.sqrt(learned.phase_scale)
        own.code = constants.code_sigma**2 * relative * learned.code_scale
    return noise


@subroutine
def correlate(interval: Interval, seconds: float) -> float:
    """The correlation ρ, from the last epoch to this, of multipath with this time constant.

    Half of it is the base's, which stands still while the base repeats its epoch.
    """
    return math.exp(-(interval.rover + interval.base) / 2 / seconds)


@subroutine
def _wander_rate(observation: RecordArray, constants: Constants) -> float:
    return constants.steady_ageing if observation.has_steady_clock else constants.ageing


@subroutine
def _declare(processes: RecordArray, a: int, key: int, variance: float, decay: float) -> int:
    """Make the place after `a` that of a state which is carried, and return it."""
    process = processes[a + 1]
    process.key = key
    process.variance = variance
    process.decay = decay
    process.is_carried = True
    return a + 1


@subroutine
def declare_states(
    epoch: Epoch,
    observations: RecordArray,
    noise: RecordArray,
    ionosphere_variance: float,
    interval: Interval,
    constants: Constants,
) -> tuple[RecordArray, FloatArray]:
    """Each state's PROCESS, and its row of Hᵀ: its coefficient in each phase and each code."""
    n = len(observations)
    age = abs(epoch.age_s)
    is_old = age > constants.fresh_s
    processes = np.zeros((5 if is_old else 3) * n + _MOST_SHARED, PROCESS)
    Ht = padded_zeros(len(processes), 2 * n)
    length, height = measure_baseline(epoch)
    sights = trace_sights(observations)
    a = -1

    # The position starts again at every epoch. A static rover's then starts from its mark.
    local = local_axes(ECEF, epoch.position, np.arange(AXES))
    for axis in range(AXES):
        a = _declare(processes, a, make_key(TRANSIENT, axis), POSITION_SIGMA**2, 1.0)
        processes[a].is_carried = False
    for i, sight in enumerate(sights):
        up = sight.up + _DELAY_BY_HEIGHT * sight.slant
        for axis in range(AXES):
            toward = sight.east * local[0, axis] + sight.north * local[1, axis]
            toward += up * local[2, axis]
            Ht[axis, i] = Ht[axis, n + i] = -toward

    # Each signal's ambiguity. It lasts for as long as the phase is there and does not slip.
    for i, each in enumerate(observations):
        kind = HALF_CYCLE_AMBIGUITY if each.is_half_cycle else AMBIGUITY
        key = make_key(TRANSIENT if math.isnan(each.phase) else kind, each.key)
        a = _declare(processes, a, key, (AMBIGUITY_SIGMA / each.wavelength) ** 2, 1.0)
        processes[a].is_carried = not (each.has_slipped or math.isnan(each.phase))
        Ht[a, i] = each.wavelength

    for axis in range(AXES if epoch.is_static else 0):
        a = _declare(processes, a, make_key(MARK, axis), POSITION_SIGMA**2, 1.0)

    # Each phase's multipath.
    decay = correlate(interval, constants.phase_s)
    for i, each in enumerate(observations):
        a = _declare(processes, a, make_key(PHASE_ERROR, each.key), 1.0, decay)
        Ht[a, i] = math.sqrt(noise[i].lasting_phase)

    # Each satellite's ionosphere. Satellites are numbered as they first appear.
    first = a + 1
    vertical = (constants.ionosphere * length) ** 2 + ionosphere_variance
    decay = math.exp(-interval.rover / constants.ionosphere_s)
    for i, each in enumerate(observations):
        if first + each.satellite > a:
            variance = vertical * sights[i].obliquity ** 2 + _LEAST_VARIANCE
            a = _declare(processes, a, make_key(IONOSPHERE, each.satellite_key), variance, decay)
            processes[a].may_grow = True
        Ht[first + each.satellite, i] = -sights[i].dispersion
        Ht[first + each.satellite, n + i] = sights[i].dispersion

    # What an old base epoch misses of each satellite. Two epochs share its clock's wander for as
    # long as their ages overlap.
    if is_old:
        first = a + 1
        drift = epoch.base_error * _TURN_RATE * age  # A wrong position spoils the range's change.
        last_age = abs(age - interval.rover + interval.base)
        overlap = min(max(age - interval.rover, 0.0) / math.sqrt(age * last_age + 1e-9), 1.0)
        decay = math.exp(-interval.rover / constants.ionosphere_rate_s)
        for i, each in enumerate(observations):
            wander = first + 2 * each.satellite
            if wander > a:
                a = _declare(processes, a, make_key(CLOCK_WANDER, each.satellite_key), 1.0, overlap)
                variance = (constants.ionosphere_rate * sights[i].obliquity ** 2) ** 2
                key = make_key(IONOSPHERE_RATE, each.satellite_key)
                a = _declare(processes, a, key, variance + _LEAST_VARIANCE, decay)
            variance = _wander_rate(each, constants) * age + drift**2
            Ht[wander, i] = Ht[wander, n + i] = math.sqrt(variance)
            Ht[wander + 1, n + i] = sights[i].dispersion * epoch.age_s
            Ht[wander + 1, i] = -Ht[wander + 1, n + i]

    # The ionosphere that all satellites share: its gradient along the baseline,
    variance = (constants.gradient * length) ** 2 + _LEAST_VARIANCE
    decay = math.exp(-interval.rover / constants.gradient_s)
    a = _declare(processes, a, make_key(SHARED_IONOSPHERE, 0), variance, decay)
    processes[a].may_grow = True
    for i, sight in enumerate(sights):
        Ht[a, n + i] = sight.dispersion * sight.obliquity
        Ht[a, i] = -Ht[a, n + i]

    # and its whole vertical delay. A satellite stands higher for the receiver that is nearer to it.
    baseline_east = baseline_north = 0.0
    for axis in range(AXES):
        baseline_east += local[0, axis] * (epoch.position[axis] - epoch.base_position[axis])
        baseline_north += local[1, axis] * (epoch.position[axis] - epoch.base_position[axis])
    variance = constants.vertical_delay**2 + _LEAST_VARIANCE
    decay = math.exp(-interval.rover / constants.vertical_delay_s)
    a = _declare(processes, a, make_key(VERTICAL_IONOSPHERE, 0), variance, decay)
    for i, sight in enumerate(sights):
        nearer = baseline_east * sight.east + baseline_north * sight.north
        # The obliquity's derivative by the elevation, whose cosine `nearer` holds already.
        change = -(_SHELL**2) * sight.up * sight.obliquity**3 * nearer / _EARTH_RADIUS
        Ht[a, n + i] = sight.dispersion * change
        Ht[a, i] = -Ht[a, n + i]

    # The wet troposphere, and its tilts toward the east and the north.
    variance = (constants.troposphere * length) ** 2 + _LEAST_VARIANCE
    variance += (constants.troposphere_by_height * height) ** 2
    decay = math.exp(-interval.rover / constants.troposphere_s)
    a = _declare(processes, a, make_key(TROPOSPHERE, 0), variance, decay)
    for i, sight in enumerate(sights):
        Ht[a, i] = Ht[a, n + i] = sight.slant

    variance = (constants.tilt * length) ** 2 + _LEAST_VARIANCE
    for axis in range(2):
        a = _declare(processes, a, make_key(TROPOSPHERE_TILT, axis), variance, decay)
        for i, sight in enumerate(sights):
            Ht[a, i] = Ht[a, n + i] = sight.slant**2 * (sight.north if axis else sight.east)

    size = a + 1
    for row, clock in enumerate(number_clocks(observations)):
        if clock == MISSING:
            for state in range(size):
                Ht[state, row] = 0.0
    return processes[:size], Ht[:size]


@subroutine
def number_clocks(observations: RecordArray) -> IntArray:
    """For each row, the number of the clock that it holds, or MISSING."""
    n = len(observations)
    clocks = np.empty(2 * n, np.int64)
    for i, each in enumerate(observations):
        clocks[i] = MISSING if math.isnan(each.phase) else each.group
        clocks[n + i] = MISSING if math.isnan(each.code) else n + each.group
    return clocks


@subroutine
def compute_innovations(Ht: FloatArray, x: FloatArray, observations: RecordArray) -> FloatArray:
    """v = y − Hx, less its mean for each clock, which can be huge and would cost digits."""
    n = len(observations)
    clocks = number_clocks(observations)
    expected = multiply(Ht, x)
    v = np.zeros(2 * n)
    totals = np.zeros(2 * n)
    counts = np.zeros(2 * n)
    for row, clock in enumerate(clocks):
        if clock != MISSING:
            observed = observations[row].phase if row < n else observations[row - n].code
            v[row] = observed - expected[row]
            totals[clock] += v[row]
            counts[clock] += 1
    for row, clock in enumerate(clocks):
        if clock != MISSING:
            v[row] -= totals[clock] / counts[clock]
    return v


@subroutine
def compute_white_noise(
    observations: RecordArray,
    noise: RecordArray,
    inflations: FloatArray,
    age_s: float,
    constants: Constants,
) -> FloatArray:
    """R: the errors that have no state. Each code's variance is multiplied by its inflation."""
    age = abs(age_s) if abs(age_s) <= constants.fresh_s else 0.0
    n = len(observations)
    clocks = number_clocks(observations)
    satellites = np.empty(2 * n, np.int64)
    for i, each in enumerate(observations):
        satellites[i] = satellites[n + i] = each.satellite
    R = padded_zeros(2 * n, 2 * n)
    for row, clock in enumerate(clocks):
        if clock == MISSING:
            R[row, row] = 1.0
            continue
        by_age = age * _wander_rate(observations[row % n], constants)
        for column in range(index(2 * n)):
            shares_satellite = (clocks[column] != MISSING) & (satellites[column] == satellites[row])
            R[row, column] = _CLOCK_VARIANCE * (clocks[column] == clock) + by_age * shares_satellite
        R[row, row] += (
            noise[row].white_phase if row < n else noise[row - n].code * inflations[row - n]
        )
    return R


@subroutine
def strong_ionosphere(learned: Learned, length: float, constants: Constants) -> float:
    """The vertical sigma that may lie on top of the least one and the learned one."""
    known = math.sqrt((constants.ionosphere * length) ** 2 + learned.ionosphere_variance)
    expected = max(constants.strong_ionosphere * length, constants.virtual_ionosphere)
    return learned.probe * max(expected, constants.stronger_by * known)


@subroutine
def strong_delays(vertical: float, observations: RecordArray) -> FloatArray:
    """For each signal, the sigma in cycles of an ionosphere that has this `vertical` sigma."""
    delays = np.empty(len(observations))
    for i, each in enumerate(observations):
        metres = vertical * obliquity(each.elevation) * dispersion(each.wavelength)
        delays[i] = metres / each.wavelength
    return delays
