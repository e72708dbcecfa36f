"""Observed less computed ranges at one receiver, and the position that its codes give."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.signals import LIGHT_M_S
from ambifix.types import FloatArray, IntArray
from ambifix_cli.positions.binding import as_array, as_time, geodetic_of, local_axes
from ambifix_cli.positions.fitting import Fit, fit_robustly, sigmas_at
from ambifix_cli.rtk.decoding import BANDS
from ambifix_cli.rtk.receivers import Signals

_EARTH_RATE = 7.2921151467e-5  # In rad/s.
_L1_M = 0.190293673
_SHELL = 6371 / (6371 + 350)  # The Earth's radius over that of the ionosphere.
_ZENITH_ANGLES = np.arange(0.0, 91.0, 5.0)  # Those of an antenna's pattern.
_MASK_ELEVATIONS = np.arange(5.0, 90.0, 10.0)  # Those of RTKLIB's mask on the signal's strength.
# In metres: the lasting error of one receiver's code at the zenith, from the broadcast orbits and
# clocks, the satellites' biases and multipath.
_CODE_SIGMA = 3.0
# In metres: the vertical ionosphere on L1. Twice this is a tropical afternoon at solar maximum.
_IONOSPHERE_SIGMA = 15.0
_LEAST_DISPERSION = 0.4  # Two bands that are closer than this would only multiply the noise.
_MOST_STEPS = 10
CONVERGED_M = 10.0  # A step this short leaves a range's second order at a micrometre.


class Antenna(NamedTuple):
    """What lies between a marker and the signals that are received above it."""

    offsets: FloatArray  # For each band: east, north and up.
    pattern: FloatArray | None  # For each band, at each zenith angle.
    least_cn0: FloatArray | None  # For each band, at each elevation of the mask.
    least_elevation: float
    tides: tuple[Any, ...] | None  # The arguments of RTKLIB's `tidedisp` that do not change.


class Residuals(NamedTuple):
    """A row for each satellite, and a column for each band. What is not to be used is NaN."""

    phases: FloatArray
    codes: FloatArray
    directions: FloatArray  # Unit vectors in ECEF.
    azimuths: FloatArray  # In radians.
    elevations: FloatArray


def troposphere(latitude: float, height: float, elevations: FloatArray) -> FloatArray:
    """The delay in the standard atmosphere, which goes on below the ellipsoid.

    The dry part is that of Saastamoinen (1972), with the mapping of Niell (1996) at middle
    latitudes. The wet part is 0.12 m at the sea, with a scale height of 2 km.
    """
    height = min(max(height, -1e3), 4e4)
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568
    dry = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height)
    sines = np.maximum(np.sin(elevations), 0.03)
    a, b, c = 1.25e-3, 2.93e-3, 0.0637
    mapping = (1 + a / (1 + b / (1 + c))) / (sines + a / (sines + b / (sines + c)))
    delays: FloatArray = dry * mapping + 0.12 * math.exp(-height / 2000) / sines
    return delays


def compute_residuals(
    signals: Signals, satellites: FloatArray, marker: FloatArray, antenna: Antenna
) -> Residuals:
    """`satellites` has a position and a clock for each row of the `signals`."""
    place = marker + _tide(signals, marker, antenna)
    positions, clocks = satellites[:, :3], satellites[:, 3]
    ranges = np.linalg.norm(positions - place, axis=1)
    directions = (positions - place) / ranges[:, None]
    local = directions @ local_axes(place.tolist()).T
    elevations = np.arcsin(np.clip(local[:, 2], -1, 1))
    latitude, _, height = geodetic_of(place.tolist())
    # The Earth turns while the signal travels.
    ranges += _EARTH_RATE * (positions[:, 0] * place[1] - positions[:, 1] * place[0]) / LIGHT_M_S
    ranges += troposphere(latitude, height, elevations) - LIGHT_M_S * clocks
    computed = ranges[:, None] - local @ antenna.offsets.T

    records = signals.records
    degrees = np.degrees(elevations)
    for band in range(BANDS):
        if antenna.pattern is not None:
            computed[:, band] += np.interp(90 - degrees, _ZENITH_ANGLES, antenna.pattern[band])
        if antenna.least_cn0 is not None:
            least = np.interp(degrees, _MASK_ELEVATIONS, antenna.least_cn0[band])
            computed[records["cn0"][:, band] < least, band] = np.nan
    computed[elevations < antenna.least_elevation] = np.nan
    computed[np.isnan(signals.wavelengths)] = np.nan
    phases = np.where(records["phase"] != 0, records["phase"] * signals.wavelengths, np.nan)
    codes = np.where(records["pseudorange"] != 0, records["pseudorange"], np.nan)
    azimuths = np.arctan2(local[:, 0], local[:, 1]) % (2 * math.pi)
    return Residuals(phases - computed, codes - computed, directions, azimuths, elevations)


def _tide(signals: Signals, marker: FloatArray, antenna: Antenna) -> FloatArray:
    if antenna.tides is None or len(signals.records) == 0:
        return np.zeros(3)
    utc = rtklib.gpst2utc(as_time(float(signals.times[0])))
    shift = rtklib.Arr1Ddouble(3)
    rtklib.tidedisp(utc, as_array(marker.tolist()), *antenna.tides, shift)
    return np.array(list(shift))


_SYSTEMS = np.array([0, *(rtklib.satsys(k + 1, rtklib.Arr1Dint(1)) for k in range(rtklib.MAXSAT))])


def clocks_of(signals: Signals, rows: IntArray, bands: IntArray) -> IntArray:
    """A number for each of these signals. Those of one system and band share a clock."""
    clocks: IntArray = BANDS * _SYSTEMS[signals.records["satellite"][rows]] + bands
    return clocks


def position_from_codes(
    signals: Signals, satellites: FloatArray, start: FloatArray, antenna: Antenna
) -> Fit | None:
    """The marker's position from this receiver alone."""
    position = start
    unmasked = antenna._replace(least_elevation=-math.pi)
    for _ in range(_MOST_STEPS):
        # A start that is far off may hide the satellites.
        fit = _step_from_codes(signals, compute_residuals(signals, satellites, position, antenna))
        fit = fit or _step_from_codes(
            signals, compute_residuals(signals, satellites, position, unmasked)
        )
        if fit is None:
            return None
        position = position + fit.values[:3]
        if np.linalg.norm(fit.values[:3]) < CONVERGED_M:
            return Fit(position, fit.covariance[:3, :3], fit.residuals)
    return None


def _step_from_codes(signals: Signals, residuals: Residuals) -> Fit | None:
    """A satellite with two codes gives their ionosphere-free combination, which its clock suits.

    The others share a vertical ionosphere, which is the fourth unknown.
    """
    has_code = np.isfinite(residuals.codes)
    rows = np.flatnonzero(has_code.any(axis=1))
    first = has_code[rows].argmax(axis=1)
    last = BANDS - 1 - has_code[rows, ::-1].argmax(axis=1)
    one, other = ((signals.wavelengths[rows, band] / _L1_M) ** 2 for band in (first, last))
    is_pair = other - one > _LEAST_DISPERSION
    share = np.where(is_pair, one / np.maximum(other - one, _LEAST_DISPERSION), 0.0)
    codes = (1 + share) * residuals.codes[rows, first] - share * residuals.codes[rows, last]
    elevations = residuals.elevations[rows]
    delays = np.where(is_pair, 0.0, one / np.sqrt(1 - (_SHELL * np.cos(elevations)) ** 2))
    # The ionosphere's prior is a pair of rows with a clock of their own.
    prior = np.array([[0, 0, 0, 1.0], [0, 0, 0, -1.0]])
    return fit_robustly(
        np.r_[np.c_[-residuals.directions[rows], delays], prior],
        np.r_[codes, 0, 0],
        np.r_[sigmas_at(elevations, _CODE_SIGMA), [math.sqrt(2) * _IONOSPHERE_SIGMA] * 2],
        np.r_[clocks_of(signals, rows, first), -1, -1],
    )
