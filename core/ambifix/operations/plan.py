"""`ambifix.plan`: success rates before any measurement."""

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from ambifix.errors import ProblemError, invalid
from ambifix.estimators.decorrelation import decorrelate
from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice, Flag, Group, Number, Option, Several, Text
from ambifix.inputs.reading import read_covariance_alone
from ambifix.kernels.success import count_within
from ambifix.models.adjustment import RankDefectError
from ambifix.models.double_difference import Setup, ambiguity_covariance, sky_geometry
from ambifix.models.signals import SIGMAS, SIGNAL, each_signal, frequencies_of
from ambifix.operations.answer import CUT_SHORT
from ambifix.problem.differences import problem_of
from ambifix.results.models import Plan
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, check_dimension, start_budget
from ambifix.types import FloatArray

Geometry = Literal["geometry_free", "geometry_based"]
Ionosphere = Literal["fixed", "weighted", "float"]
_MOST_SATELLITES = 64
_SATELLITE = Group(
    azimuth=Option(Number(-360, 360), "In degrees, from north through east."),
    elevation=Option(Number(0, 90), "In degrees."),
    label=Option(Text(50), "Its name.", None),
)
_WEIGHTING = Group(
    amplification=Option(Number(0, 100), "a in q = 1 + a exp(−ε / ε₀).", 10.0),
    reference_elevation=Option(Number(0.1, 90), "ε₀, in degrees.", 10.0),
)


@operation
def plan(
    signals: Annotated[
        Sequence[str | float], Several(SIGNAL, 1, 6), "Each by its name, or its frequency in Hz."
    ],
    *,
    code_sigma: Annotated[
        float | Sequence[float], SIGMAS, "Undifferenced, in metres: one for all, or one each."
    ] = 0.3,
    phase_sigma: Annotated[float | Sequence[float], SIGMAS, "Likewise, in metres."] = 0.003,
    sky: Annotated[
        Sequence[Mapping[str, Any]] | None,
        Several(_SATELLITE, 2, _MOST_SATELLITES),
        "The satellites in view. The first is the reference.",
    ] = None,
    satellites: Annotated[
        int | None,
        Number(2, _MOST_SATELLITES, whole=True),
        "Their number, in place of `sky`. The default is 2.",
    ] = None,
    model: Annotated[
        Geometry | None, Choice(Geometry), "The default is `geometry_based` if there is a `sky`."
    ] = None,
    ionosphere: Annotated[
        Ionosphere | None,
        Choice(Ionosphere),
        "The default is `fixed`, or `weighted` if `ionosphere_sigma` is given.",
    ] = None,
    ionosphere_sigma: Annotated[
        float | None, Number(1e-6, 1e3), "Undifferenced, in metres on the first signal."
    ] = None,
    zenith_delay: Annotated[bool, Flag(), "Estimate a tropospheric zenith delay."] = False,
    elevation_weighting: Annotated[
        Mapping[str, float] | None,
        _WEIGHTING,
        "Multiplies each satellite's sigmas by q (Euler and Goad 1991). `{}` takes the defaults.",
    ] = None,
    epochs: Annotated[int, Number(1, 1e9, whole=True), "How many uncorrelated epochs."] = 1,
    target_success_rate: Annotated[float, fields.PROBABILITY, "For `epochs_needed`."] = 0.999,
    id: fields.Id = None,
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
) -> Plan:
    """The ambiguities' covariance and success rate for one baseline, and the epochs it needs.

    The sky is held still, so k epochs divide the covariance by k.
    """
    budget = start_budget(time_limit_ms)
    based = model == "geometry_based" or (model is None and sky is not None)
    if sky is None and (based or zenith_delay or elevation_weighting is not None):
        raise invalid("sky", "is missing. Geometry, a zenith delay and elevation weights need it.")
    if sky is not None and satellites not in (None, len(sky)):
        raise invalid("satellites", f"is {satellites}, but sky has {len(sky)}. Give one of them.")
    if zenith_delay and not based:
        raise invalid("zenith_delay", "is part of the ranges in the geometry-free model. Drop it.")
    if ionosphere is not None and (ionosphere == "weighted") != (ionosphere_sigma is not None):
        raise invalid("ionosphere_sigma", "and a weighted ionosphere go together.")

    sky = sky or [{"azimuth": 0, "elevation": 90, "label": None}] * (satellites or 2)
    check_dimension(len(signals) * (len(sky) - 1), "signals")
    azimuths, elevations = np.radians([[s["azimuth"], s["elevation"]] for s in sky]).T
    amplifications = np.ones(len(sky))
    if elevation_weighting is not None:
        scale = math.radians(elevation_weighting["reference_elevation"])
        amplifications += elevation_weighting["amplification"] * np.exp(-elevations / scale)
    setup = Setup(
        frequencies_of(signals),
        each_signal(code_sigma, "code_sigma", len(signals)),
        each_signal(phase_sigma, "phase_sigma", len(signals)),
        math.inf if ionosphere == "float" else ionosphere_sigma or 0.0,
        amplifications,
        sky_geometry(azimuths, elevations, zenith_delay) if based else None,
    )
    covariance = _one_epoch(setup) / epochs
    lattice = decorrelate(problem_of(read_covariance_alone(covariance)), budget)

    def enough(count: int) -> bool:
        return count_within(lattice.variances, epochs / count, 1 - target_success_rate) == lattice.n

    names = [s["label"] or f"S{i}" for i, s in enumerate(sky)]
    return Plan(
        covariance=covariance,
        labels=tuple(
            f"{name}-{names[0]}:{signal if isinstance(signal, str) else f'{signal / 1e6:.7g}MHz'}"
            for signal in signals
            for name in names[1:]
        ),
        success_rate=lattice.success_rate,
        adop=lattice.adop,
        epochs_needed=1 + bisect.bisect(range(1, 2**53), False, key=enough),
        complete=lattice.complete,
        warnings=() if lattice.complete else (CUT_SHORT,),
        id=id,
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
