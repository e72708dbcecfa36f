"""From a caller's arguments to checked arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ambifix.errors import ProblemError, invalid, mismatch
from ambifix.inputs import arrays
from ambifix.inputs.information import covariance_from
from ambifix.inputs.names import indices_named, indices_of
from ambifix.inputs.parameters import check_parameters, read_parameters
from ambifix.inputs.request import Request
from ambifix.kernels.screening import (
    SINGLE_PRECISION,
    SOUND,
    count_whole,
    is_ordinary,
    lost_fractions,
)
from ambifix.problem.closeness import ALL_WHOLE
from ambifix.problem.diagnosis import check_finite
from ambifix.problem.glonass import check_channels
from ambifix.problem.layout import Layout
from ambifix.problem.parameters import NO_PARAMETERS, FloatParameters
from ambifix.problem.problem import Given
from ambifix.results.answers import Notice
from ambifix.runtime.budget import check_dimension
from ambifix.types import FloatArray


def refuse_lost_fractions(values: FloatArray, field: str) -> None:
    """Whole numbers fit the integers perfectly, so any test would accept them."""
    if (found := lost_fractions(values)) != SOUND:
        how = "stored as float32" if found == SINGLE_PRECISION else "printed with too few digits"
        detail = (
            f"{field} has values as large as {np.abs(values).max():.9g} that have lost their "
            f"fractions, as if {how}. Send float64 with all its digits, or subtract the whole "
            "cycles first."
        )
        raise ProblemError("lost_precision", field, detail)


def read_given(request: Request) -> Given:
    ambiguities = arrays.vector(request.ambiguities, "ambiguities")
    n = len(ambiguities)
    check_dimension(n, "ambiguities")
    covariance = _read_covariance(request, n)
    parameters = _read_parameters(request, n)
    layout = None
    if request.groups is not None:
        layout = Layout(request.groups, request.channels, preferred=_paired(request))
    given = Given(ambiguities, covariance, parameters, request.labels, layout)

    real = parameters or NO_PARAMETERS
    is_plain = (
        request.exclude is None
        and request.half_cycle is None
        and is_ordinary(
            ambiguities, covariance, real.values, real.covariance, real.cross_covariance
        )
    )
    return given if is_plain else _looked_at_closely(given, request)


def read_covariance_alone(
    covariance: Any,
    ambiguities: Any = None,
    parameters: Mapping[str, Any] | None = None,
    labels: Sequence[str] | None = None,
) -> Given:
    """A float solution of which no decision is asked, so that any finite floats will do."""
    if ambiguities is None:
        covariance = arrays.symmetric(covariance, "covariance", len(labels or ()) or None)
        ambiguities = np.zeros(len(covariance))
    request = Request(ambiguities, covariance, parameters=parameters, labels=labels)
    floats = arrays.vector(ambiguities, "ambiguities")
    n = len(floats)
    check_dimension(n, "ambiguities")
    given = Given(floats, _read_covariance(request, n), _read_parameters(request, n), labels)
    _check_numbers(given)
    return given


def _check_names(request: Request, n: int) -> None:
    if request.channels is not None and request.groups is None:
        raise invalid("channels", "needs groups, which say which signals share their biases.")
    for field, names in (("groups", request.groups), ("labels", request.labels)):
        if names is not None and len(names) != n:
            raise mismatch(field, f"has {len(names)} names, but there are {n} ambiguities.")


def _read_covariance(request: Request, n: int) -> FloatArray:
    if request.information is None:
        if request.covariance is None:
            complaint = "is missing. Give it in cycles², or its inverse as information."
            raise invalid("covariance", complaint)
        covariance = arrays.symmetric(request.covariance, "covariance", n)
        _check_names(request, n)
        return covariance
    _check_names(request, n)
    if request.covariance is not None:
        raise invalid("information", "takes the place of covariance. Give one of them.")
    if request.parameters is not None:
        # A block of the joint information matrix is not the inverse of the ambiguities' covariance.
        complaint = "does not go with parameters. Invert the whole matrix, and send covariances."
        raise invalid("information", complaint)
    if request.channels is not None and request.groups is not None:
        check_channels(request.channels, request.groups)
    layout = Layout(request.groups, request.channels)
    return covariance_from(request.information, n, layout, request.labels)


def _read_parameters(request: Request, n: int) -> FloatParameters | None:
    position, known_length, frame = request.position, request.known_length, request.frame
    if request.parameters is not None:
        return read_parameters(request.parameters, n, position, known_length, frame)
    if position is not None or known_length is not None or frame is not None:
        field = "known_length" if known_length else "frame" if frame else "position"
        raise invalid(field, "needs parameters, which are missing.")
    return None


def _paired(request: Request) -> tuple[int, ...]:
    """QIF needs the same reference satellite on both bands, so it prefers the first pair's."""
    return () if request.pairs is None else tuple(i for pair in request.pairs for i in pair)


def _check_numbers(given: Given) -> None:
    if given.parameters is not None:
        check_parameters(given.parameters)
    check_finite(given.ambiguities, given.covariance, given.labels)


def _looked_at_closely(given: Given, request: Request) -> Given:
    """The slower checks, and the layout of a problem with excluded, known or half ambiguities."""
    _check_numbers(given)
    labels, n = given.labels, len(given.ambiguities)
    excluded = halves = None
    notices: tuple[Notice, ...] = ()
    measured = given.covariance.diagonal() != 0
    if request.exclude is not None:
        indices, notices = indices_named(request.exclude, "exclude", labels, n)
        excluded = tuple(indices)
        measured[indices] = False
    if request.half_cycle is not None:
        halves = tuple(indices_of(request.half_cycle, "half_cycle", labels, n))
    floats = given.ambiguities[measured]
    refuse_lost_fractions(floats, "ambiguities")
    are_all_whole = 1 < len(floats) == count_whole(floats)
    if are_all_whole and not request.held:
        notices += (ALL_WHOLE,)
    layout = Layout(request.groups, request.channels, excluded, halves, _paired(request))
    return given._replace(
        layout=layout if layout.is_explicit or not measured.all() else None,
        are_all_whole=are_all_whole,
        notices=notices,
    )
