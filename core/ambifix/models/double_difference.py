"""The single-epoch double-difference models (Verhagen 2005, 2.54, 2.55 and 2.60)."""

from typing import NamedTuple

import numpy as np

from ambifix.models.adjustment import Adjustment, Weights
from ambifix.models.signals import SPEED_OF_LIGHT
from ambifix.types import FloatArray


class Setup(NamedTuple):
    """Sigmas are undifferenced, in metres. The first satellite is the reference."""

    frequencies: FloatArray
    code_sigmas: FloatArray
    phase_sigmas: FloatArray
    ionosphere_sigma: float  # 0 if fixed, and infinite if float.
    amplifications: FloatArray  # Of each satellite's sigmas.
    geometry: FloatArray | None  # Each satellite's range per unit of each parameter.


def sky_geometry(azimuths: FloatArray, elevations: FloatArray, zenith_delay: bool) -> FloatArray:
    """East, north and up, and then the zenith delay as mapped by Black and Eisner (1984)."""
    flat, up = np.cos(elevations), np.sin(elevations)
    columns = [-flat * np.sin(azimuths), -flat * np.cos(azimuths), -up]
    return np.column_stack(columns + [1.001 / np.sqrt(0.002001 + up**2)] * zenith_delay)


def ambiguity_covariance(setup: Setup) -> FloatArray:
    """The covariance of one epoch's ambiguities, ordered by signal and then by satellite.

    A model that cannot be solved raises RankDefectError.
    """
    f, pairs = len(setup.frequencies), len(setup.amplifications) - 1
    differencing, each = np.column_stack([-np.ones(pairs), np.eye(pairs)]), np.eye(pairs)
    mu = (setup.frequencies[0] / setup.frequencies) ** 2
    # The rows are code, phase and the ionosphere's pseudo-observation.
    ranges, delays = np.r_[np.ones(2 * f), 0.0], np.r_[mu, -mu, 1.0]
    cycles = np.pad(np.diag(SPEED_OF_LIGHT / setup.frequencies), ((f, 1), (0, 0)))
    sigmas = np.r_[setup.code_sigmas, setup.phase_sigmas, setup.ionosphere_sigma]
    rows = slice(None if 0 < setup.ionosphere_sigma < np.inf else -1)

    geometry = each if setup.geometry is None else differencing @ setup.geometry
    blocks = [np.kron(ranges[rows, None], geometry), np.kron(cycles[rows], each)]
    if setup.ionosphere_sigma > 0:
        blocks.insert(1, np.kron(delays[rows, None], each))
    cofactors = (differencing * setup.amplifications**2) @ differencing.T
    weights = Weights(np.kron(np.diag(2 * sigmas[rows] ** 2), cofactors).astype(float), str)
    return Adjustment(np.hstack(blocks), weights).covariance()[-f * pairs :, -f * pairs :]
