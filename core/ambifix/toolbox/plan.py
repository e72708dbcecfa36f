"""`plan`: success rates of the single-epoch models (Verhagen 2005, 2.54, 2.55 and 2.60)."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ambifix.checking import operation
from ambifix.errors import ProblemError, invalid
from ambifix.lattice import decorrelate
from ambifix.numerics.success import count_within
from ambifix.outcome import CUT_SHORT
from ambifix.problem import form_problem
from ambifix.reading import read_covariance_alone
from ambifix.results.models import Plan
from ambifix.runtime.blas import on_one_blas_thread
from ambifix.runtime.budget import check_dimension, start_budget
from ambifix.toolbox.adjustment import Adjustment, RankDefectError, Weights
from ambifix.toolbox.carriers import SPEED_OF_LIGHT, each_signal, read_frequencies
from ambifix.toolbox.schema import PlanRequest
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


# `ambifix.plan`: success rates before any measurement.


@operation(PlanRequest)
@on_one_blas_thread
def plan(request: PlanRequest) -> Plan:
    """The ambiguities' covariance and success rate for one baseline, and the epochs it needs.

    The sky is held still, so k epochs divide the covariance by k.
    """
    sky = request.sky
    budget = start_budget(request.time_limit_ms)
    based = request.model == "geometry_based" or (request.model is None and sky is not None)
    if sky is None and (based or request.zenith_delay or request.elevation_weighting is not None):
        raise invalid("sky", "is missing. Geometry, a zenith delay and elevation weights need it.")
    if sky is not None and request.satellites not in (None, len(sky)):
        raise invalid(
            "satellites", f"is {request.satellites}, but sky has {len(sky)}. Give one of them."
        )
    if request.zenith_delay and not based:
        raise invalid("zenith_delay", "is part of the ranges in the geometry-free model. Drop it.")
    if request.ionosphere is not None and (request.ionosphere == "weighted") != (
        request.ionosphere_sigma is not None
    ):
        raise invalid("ionosphere_sigma", "and a weighted ionosphere go together.")

    sky = sky or [{"azimuth": 0, "elevation": 90, "label": None}] * (request.satellites or 2)
    check_dimension(len(request.signals) * (len(sky) - 1), "signals")
    azimuths, elevations = np.radians([[s["azimuth"], s["elevation"]] for s in sky]).T
    amplifications = np.ones(len(sky))
    if request.elevation_weighting is not None:
        scale = math.radians(request.elevation_weighting["reference_elevation"])
        amplifications += request.elevation_weighting["amplification"] * np.exp(-elevations / scale)
    setup = Setup(
        read_frequencies(request.signals),
        each_signal(request.code_sigma, "code_sigma", len(request.signals)),
        each_signal(request.phase_sigma, "phase_sigma", len(request.signals)),
        math.inf if request.ionosphere == "float" else request.ionosphere_sigma or 0.0,
        amplifications,
        sky_geometry(azimuths, elevations, request.zenith_delay) if based else None,
    )
    covariance = _one_epoch(setup) / request.epochs
    lattice = decorrelate(form_problem(read_covariance_alone(covariance)), budget)

    def enough(count: int) -> bool:
        return (
            count_within(lattice.variances, request.epochs / count, 1 - request.target_success_rate)
            == lattice.n
        )

    names = [s["label"] or f"S{i}" for i, s in enumerate(sky)]
    return Plan(
        covariance=covariance,
        labels=tuple(
            f"{name}-{names[0]}:{signal if isinstance(signal, str) else f'{signal / 1e6:.7g}MHz'}"
            for signal in request.signals
            for name in names[1:]
        ),
        success_rate=lattice.success_rate,
        adop=lattice.adop,
        epochs_needed=1 + bisect.bisect(range(1, 2**53), False, key=enough),
        complete=lattice.complete,
        warnings=() if lattice.complete else (CUT_SHORT,),
        id=request.id,
    )


def _one_epoch(setup: Setup) -> FloatArray:
    try:
        return ambiguity_covariance(setup)
    except RankDefectError as defect:
        if setup.geometry is not None and defect.column < setup.geometry.shape[1]:
            field, needed = "sky", setup.geometry.shape[1] + 1
            cause = f"it takes {needed} satellites that are well spread in azimuth and elevation"
        elif len(setup.frequencies) == 1 and setup.ionosphere_sigma == math.inf:
            field, cause = "ionosphere", "a float ionosphere needs two signals, or a weight"
        else:
            field, cause = "phase_sigma", "the sigmas are too many orders of magnitude apart"
        raise ProblemError(
            "invalid_field", field, f"The model has a rank defect: {cause}."
        ) from None
