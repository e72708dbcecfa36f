"""Computed ranges, and the position that codes give (docs/rtk.md, "The front end")."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import invert, multiply, upper_root
from ambifix.numerics.geodesy import ECEF, geodetic_of, is_near_surface, local_axes
from ambifix.numerics.likelihood import median_below
from ambifix.numerics.observations import AXES, obliquity
from ambifix.runtime.jit import stage, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

LIGHT_M_S = 299_792_458.0
EARTH_RATE = 7.2921151467e-5  # In rad/s.

# A pseudorange in metres. `satellite` is a row of the satellites, and codes of one `clock` share a
# bias. The code holds the vertical ionosphere on L1 `dispersion` times.
PSEUDORANGE = record_type(satellite=int, clock=int, value=float, dispersion=float)

_UNKNOWNS = AXES + 1  # The last is the vertical ionosphere.
# In metres. Twice this is a tropical afternoon at solar maximum.
_IONOSPHERE_SIGMA = 15.0
_FREE_SIGMA = 1e5  # In metres. It says nothing, but keeps the normal matrix regular.
# Cauchy's weights of this width, in sigmas, are 95% efficient for normal errors (Holland and Welsch
# 1977).
_WIDTH = 2.385
_MEDIAN_TO_SIGMA = 1.4826
_MOST_ROUNDS = 20
_MOST_STEPS = 10
_CONVERGED_M = 10.0  # A step this short leaves a range's second order at a few micrometres.


class Site(NamedTuple):
    """Where an antenna is, and the zenith delays there in metres."""

    position: FloatArray
    axes: FloatArray  # Rows for east, north and up.
    dry: float
    wet: float


class CodeFit(NamedTuple):
    position: FloatArray  # It is NaN if the steps do not converge.
    covariance: FloatArray  # For codes that are as good as their sigmas say.
    scale: float  # How many times worse than that they fit, from 1 up.
    residuals: FloatArray


@subroutine
def zenith_delays(latitude: float, height: float) -> tuple[float, float]:
    """The dry and the wet delay of the standard atmosphere, which goes on below the ellipsoid.

    The dry one is that of Saastamoinen (1972). The wet one has a scale height of 2 km.
    """
    height = min(max(height, -1e3), 4e4)
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568
    dry = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height)
    return dry, 0.12 * math.exp(-height / 2000)


@subroutine
def slant_delay(dry: float, wet: float, sine: float) -> float:
    """At this sine of the elevation, by the mapping of Niell (1996) at middle latitudes."""
    sine = max(sine, 0.03)
    a, b, c = 1.25e-3, 2.93e-3, 0.0637
    mapping = (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
    return dry * mapping + wet / sine


@subroutine
def make_site(position: FloatArray) -> Site:
    latitude, _, height = geodetic_of(position[0], position[1], position[2])
    dry, wet = zenith_delays(latitude, height)
    return Site(position, local_axes(ECEF, position, np.arange(AXES)), dry, wet)


@subroutine
def look_at(site: Site, satellite: RecordArray) -> tuple[float, float, float, float]:
    """The computed range, and the east, north and up of the unit vector toward the satellite."""
    here = site.position
    x = satellite.x - here[0]
    y = satellite.y - here[1]
    z = satellite.z - here[2]
    distance = math.sqrt(x * x + y * y + z * z)
    axes = site.axes
    east = (axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z) / distance
    north = (axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z) / distance
    up = (axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z) / distance
    # The Earth turns while the signal travels (Sagnac).
    rotation = EARTH_RATE * (satellite.x * here[1] - satellite.y * here[0]) / LIGHT_M_S
    delay = slant_delay(site.dry, site.wet, up)
    return distance + rotation + delay - LIGHT_M_S * satellite.clock_s, east, north, up


@stage
def fit_position(
    codes: RecordArray, satellites: RecordArray, start: FloatArray, zenith_sigma: float
) -> CodeFit:
    """The position from PSEUDORANGE records, of which a few may be far off.

    Its covariance is in east, north and up.
    """
    m = len(codes)
    position = start.copy()
    design = np.empty((m, _UNKNOWNS))
    misfits = np.empty(m)
    sigmas = np.empty(m)
    for _ in range(_MOST_STEPS):
        site = make_site(position)
        for i, code in enumerate(codes):
            computed, east, north, up = look_at(site, satellites[code.satellite])
            design[i, 0] = -east
            design[i, 1] = -north
            design[i, 2] = -up
            design[i, AXES] = code.dispersion * obliquity(math.asin(min(abs(up), 1.0)))
            misfits[i] = code.value - computed
            sigmas[i] = zenith_sigma * math.sqrt((1 + 1 / max(up, 0.1) ** 2) / 2)
        step, covariance, scale, residuals = _fit_robustly(design, misfits, sigmas, codes)
        for axis in range(AXES):
            for local in range(AXES):
                position[axis] += step[local] * site.axes[local, axis]
        if not is_near_surface(position[0], position[1], position[2]):
            if not _pull_to_surface(position, start):
                break
        elif step[0] ** 2 + step[1] ** 2 + step[2] ** 2 < _CONVERGED_M**2:
            return CodeFit(position, covariance, scale, residuals)
    return CodeFit(np.full(AXES, np.nan), np.zeros((_UNKNOWNS, _UNKNOWNS)), np.inf, np.zeros(m))


@subroutine
def _pull_to_surface(position: FloatArray, start: FloatArray) -> bool:
    """A long step leaves the Earth's curve. Give it the radius of `start`, if it has any."""
    own = wanted = 0.0
    for axis in range(AXES):
        own += position[axis] ** 2
        wanted += start[axis] ** 2
    for axis in range(AXES):
        position[axis] *= math.sqrt(wanted / own)
    return is_near_surface(position[0], position[1], position[2])


@subroutine
def _fit_robustly(
    design: FloatArray, misfits: FloatArray, sigmas: FloatArray, codes: RecordArray
) -> tuple[FloatArray, FloatArray, float, FloatArray]:
    """Solve misfits = design · x + the row's clock. The rest of the result is as in CodeFit.

    The weights start from x = 0, so that a gross error has none from the first round on.
    """
    m = len(misfits)
    leaders = np.empty(m, np.int64)  # For each row, the first one of its clock.
    residuals = np.empty(m)
    scratch = np.empty(m)
    unknown_count = AXES
    for i in range(m):
        count = 0
        for j in range(m - 1, -1, -1):
            if codes[j].clock == codes[i].clock:
                leaders[i] = j
                scratch[count] = misfits[j]
                count += 1
        if leaders[i] == i:
            unknown_count += 1
            residuals[i] = misfits[i] - median_below(scratch[:count], np.inf)
        else:
            residuals[i] = misfits[i] - misfits[leaders[i]] + residuals[leaders[i]]
    misfits = residuals.copy()

    weights = np.empty(m)
    x = np.zeros(_UNKNOWNS)
    covariance = np.zeros((_UNKNOWNS, _UNKNOWNS))
    for _ in range(_MOST_ROUNDS):
        width = _WIDTH * _measure_scale(residuals, sigmas, 0)
        for i in range(m):
            weights[i] = 1 / (sigmas[i] ** 2 + (residuals[i] / width) ** 2)
        x, covariance, fitted = _fit_weighted(design, misfits, weights, leaders)
        change = 0.0
        for i in range(m):
            change = max(change, abs(fitted[i] - residuals[i]) / sigmas[i])
        residuals = fitted
        if not change > 0.3:
            break
    return x, covariance, _measure_scale(residuals, sigmas, unknown_count), residuals


@subroutine
def _measure_scale(residuals: FloatArray, sigmas: FloatArray, unknown_count: int) -> float:
    """By the median size, from 1 up. Each unknown may have made one residual small."""
    m = len(residuals)
    sizes = np.full(m + min(unknown_count, max(m - 1, 0)), np.inf)
    for i in range(m):
        sizes[i] = abs(residuals[i]) / sigmas[i]
    return max(_MEDIAN_TO_SIGMA * median_below(sizes, np.inf), 1.0)


@subroutine
def _fit_weighted(
    design: FloatArray, misfits: FloatArray, weights: FloatArray, leaders: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Least squares, with each clock taken out as its rows' weighted mean."""
    m = len(misfits)
    rows = np.empty((m, _UNKNOWNS + 1))  # The design, and then the misfit.
    sums = np.zeros((m, _UNKNOWNS + 1))
    totals = np.zeros(m)
    for i in range(m):
        totals[leaders[i]] += weights[i]
        for a in range(_UNKNOWNS + 1):
            rows[i, a] = design[i, a] if a < _UNKNOWNS else misfits[i]
            sums[leaders[i], a] += weights[i] * rows[i, a]

    normal = np.zeros((_UNKNOWNS, _UNKNOWNS))
    right = np.zeros(_UNKNOWNS)
    for a in range(_UNKNOWNS):
        normal[a, a] = 1 / (_FREE_SIGMA if a < AXES else _IONOSPHERE_SIGMA) ** 2
    for i in range(m):
        for a in range(_UNKNOWNS + 1):
            rows[i, a] -= sums[leaders[i], a] / totals[leaders[i]]
        for a in range(_UNKNOWNS):
            right[a] += weights[i] * rows[i, a] * rows[i, _UNKNOWNS]
            for b in range(_UNKNOWNS):
                normal[a, b] += weights[i] * rows[i, a] * rows[i, b]

    covariance = invert(upper_root(normal, len(normal)), len(normal))
    x = multiply(covariance, right)[:_UNKNOWNS]
    residuals = np.empty(m)
    for i in range(m):
        residuals[i] = rows[i, _UNKNOWNS]
        for a in range(_UNKNOWNS):
            residuals[i] -= rows[i, a] * x[a]
    return x, covariance, residuals
