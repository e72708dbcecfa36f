"""From a request of floats to checked arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ambifix import arrays
from ambifix.errors import ProblemError, invalid, mismatch, named
from ambifix.labels import find_indices, find_named
from ambifix.layout import Layout, check_channels
from ambifix.numerics.geodesy import (
    ECCENTRICITY_SQUARED,
    ECEF,
    ENU,
    GEODETIC,
    NED,
    SEMI_MAJOR_AXIS,
    UNSTATED,
    is_near_surface,
)
from ambifix.numerics.known_length import KnownLength
from ambifix.numerics.screening import (
    SINGLE_PRECISION,
    SOUND,
    count_whole,
    is_ordinary,
    lost_fractions,
)
from ambifix.problem import NO_PARAMETERS, FloatAmbiguities, FloatParameters, check_finite
from ambifix.repairs import ALL_WHOLE
from ambifix.results.answers import Notice
from ambifix.runtime.budget import check_dimension, check_limit, reserve
from ambifix.schema import DecisionRequest, ProblemRequest
from ambifix.types import BoolArray, FloatArray, IntArray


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


def read_floats(
    request: ProblemRequest, ambiguities: FloatArray, preferred: tuple[int, ...] = ()
) -> FloatAmbiguities:
    """`ambiguities` are the request's, as an array. A group's reference is a `preferred` one."""
    n = len(ambiguities)
    check_dimension(n, "ambiguities")
    covariance = _read_covariance(request, n)
    parameters = _read_parameters(request, n)
    layout = None
    if request.groups is not None:
        layout = _read_layout(request, preferred=preferred)
    given = FloatAmbiguities(ambiguities, covariance, parameters, request.labels, layout)

    real = parameters or NO_PARAMETERS
    is_plain = (
        request.exclude is None
        and request.half_cycle is None
        and is_ordinary(
            ambiguities, covariance, real.values, real.covariance, real.cross_covariance
        )
    )
    return given if is_plain else _look_closely(given, request, preferred)


def read_covariance_alone(
    covariance: Any,
    ambiguities: Any = None,
    parameters: Mapping[str, Any] | None = None,
    labels: Sequence[str] | None = None,
) -> FloatAmbiguities:
    """A float solution of which no decision is asked, so that any finite floats will do."""
    if ambiguities is None:
        covariance = arrays.symmetric(covariance, "covariance", len(labels or ()) or None)
        ambiguities = np.zeros(len(covariance))
    request = ProblemRequest.model_construct(
        ambiguities=ambiguities, covariance=covariance, parameters=parameters, labels=labels
    )
    floats = arrays.vector(ambiguities, "ambiguities")
    n = len(floats)
    check_dimension(n, "ambiguities")
    given = FloatAmbiguities(
        floats, _read_covariance(request, n), _read_parameters(request, n), labels
    )
    _check_numbers(given)
    return given


def _check_names(request: ProblemRequest, n: int) -> None:
    if request.channels is not None and request.groups is None:
        raise invalid("channels", "needs groups, which say which signals share their biases.")
    for field, names in (("groups", request.groups), ("labels", request.labels)):
        if names is not None and len(names) != n:
            raise mismatch(field, f"has {len(names)} names, but there are {n} ambiguities.")


def _read_covariance(request: ProblemRequest, n: int) -> FloatArray:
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
    layout = _read_layout(request)
    return covariance_from(request.information, n, layout, request.labels)


def _read_parameters(request: ProblemRequest, n: int) -> FloatParameters | None:
    position, known_length, frame = request.position, request.known_length, request.frame
    if request.parameters is not None:
        return read_parameters(request.parameters, n, position, known_length, frame)
    if position is not None or known_length is not None or frame is not None:
        field = "known_length" if known_length else "frame" if frame else "position"
        raise invalid(field, "needs parameters, which are missing.")
    return None


def _read_layout(
    request: ProblemRequest,
    excluded: tuple[int, ...] | None = None,
    halves: tuple[int, ...] | None = None,
    preferred: tuple[int, ...] = (),
) -> Layout:
    groups = None if request.groups is None else tuple(request.groups)
    channels = None if request.channels is None else tuple(request.channels)
    return Layout(groups, channels, excluded, halves, preferred)


def _check_numbers(given: FloatAmbiguities) -> None:
    if given.parameters is not None:
        check_parameters(given.parameters)
    check_finite(given.ambiguities, given.covariance, given.labels)


def _look_closely(
    given: FloatAmbiguities, request: ProblemRequest, preferred: tuple[int, ...]
) -> FloatAmbiguities:
    """The slower checks, and the layout of a problem with excluded, known or half ambiguities."""
    _check_numbers(given)
    labels, n = given.labels, len(given.ambiguities)
    excluded = halves = None
    notices: tuple[Notice, ...] = ()
    measured = given.covariance.diagonal() != 0
    if request.exclude is not None:
        indices, notices = find_named(request.exclude, "exclude", labels, n)
        excluded = tuple(indices)
        measured[indices] = False
    if request.half_cycle is not None:
        halves = tuple(find_indices(request.half_cycle, "half_cycle", labels, n))
    floats = given.ambiguities[measured]
    refuse_lost_fractions(floats, "ambiguities")
    are_all_whole = 1 < len(floats) == count_whole(floats)
    if are_all_whole and not (isinstance(request, DecisionRequest) and request.held):
        notices += (ALL_WHOLE,)
    layout = _read_layout(request, excluded, halves, preferred)
    return given._replace(
        layout=layout if layout.is_explicit or not measured.all() else None,
        are_all_whole=are_all_whole,
        notices=notices,
    )


# Reading the real-valued parameters of a problem, such as the position.

# By the number of parameters, the default position: up to the first three.
_FIRST = [np.arange(count) for count in range(4)]


def read_parameters(
    given: Mapping[str, Any],
    n: int,
    position: Sequence[int] | None,
    known_length: Mapping[str, Any] | None,
    frame: str | None,
) -> FloatParameters:
    """The parameters as arrays whose sizes agree. `check_parameters` checks their numbers."""
    values = arrays.vector(given["values"], "parameters.values")
    p = len(values)
    check_limit("ambiguities", p, "parameters.values")
    reserve(n + p)
    covariance = arrays.symmetric(given["covariance"], "parameters.covariance", p)
    cross, transposed = arrays.either_way(
        given["cross_covariance"], "parameters.cross_covariance", p, n
    )
    axes = _FIRST[min(p, 3)] if position is None else _checked_position(position, p)
    length = None if known_length is None else _read_length(known_length, len(axes))
    code, metres = (UNSTATED, None) if frame is None else read_frame(frame, values, axes)
    is_named = position is not None
    read = FloatParameters(
        values, covariance, cross, axes, length, transposed, is_named, code, metres
    )
    if length is not None:
        _check_length_fits(read, length)
    return read


def check_parameters(read: FloatParameters) -> None:
    arrays.finite(read.values, "parameters.values")
    arrays.covariance(read.covariance, "parameters.covariance", len(read.values), math.inf)
    arrays.finite(read.cross_covariance, "parameters.cross_covariance")


def _checked_position(position: Sequence[int], p: int) -> IntArray:
    if max(position) >= p:
        raise invalid("position", f"has the index {max(position)}, but they run from 0 to {p - 1}.")
    if len(set(position)) < len(position):
        raise invalid("position", "names a parameter twice.")
    return np.array(position, np.int64)


def _read_length(given: Mapping[str, Any], axes: int) -> KnownLength:
    origin, field = given["origin"], "known_length.origin"
    if origin is None or (isinstance(origin, int | float) and origin == 0):
        origin = np.zeros(axes)
    origin = arrays.finite(arrays.vector(origin, field, axes), field)
    return KnownLength(given["length"], given["sigma"], origin)


def _check_length_fits(read: FloatParameters, known: KnownLength) -> None:
    if read.metres is not None:
        raise invalid("known_length", "needs a position in metres: the frame ecef, enu or ned.")
    position = read.values[read.position]
    is_geocentric = len(position) == 3 and is_near_surface(*position.tolist())
    if is_geocentric and not known.origin.any() and known.length < 6e6:
        complaint = (
            f"is missing or 0, but the position is {np.linalg.norm(position) / 1000:,.0f} km from "
            "there. Give the point that the length is measured from, such as the other antenna."
        )
        raise invalid("known_length.origin", complaint)


# What the position's axes are: the caller's `frame`, or what the numbers suggest.

_CODES = {"ecef": ECEF, "enu": ENU, "ned": NED}


def read_frame(frame: str, values: FloatArray, axes: IntArray) -> tuple[int, FloatArray | None]:
    """The frame's code, and for a geodetic one the metres in a unit of each parameter."""
    if len(axes) != 3:
        raise invalid("frame", f"needs a position of three parameters, but it has {len(axes)}.")
    if frame in _CODES:
        return _CODES[frame], None
    radians = 1.0 if frame == "geodetic_rad" else math.pi / 180
    latitude, height = values[axes[0]] * radians, values[axes[2]]
    if not (abs(latitude) <= math.pi / 2 and abs(height) < 1e6):
        given = f"{values[axes[0]]:.9g} and {height:.9g}"
        raise invalid("frame", f"is {frame}, but {given} are no such latitude and height.")
    w_squared = 1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across = SEMI_MAJOR_AXIS / math.sqrt(w_squared)
    meridian = across * (1 - ECCENTRICITY_SQUARED) / w_squared
    metres = np.ones(len(values))
    metres[axes[:2]] = (
        radians * (meridian + height),
        radians * (across + height) * math.cos(latitude),
    )
    return GEODETIC, metres


# A covariance from its inverse, as information filters and normal equations hold it.

# An ambiguity about which there is no information gets this variance, and so is never fixed.
_UNOBSERVED_VARIANCE = 1e8
# A group's common bias is free if shifting it changes less than this share of the matrix's terms.
_FREE = 1e-7


def _biases(layout: Layout, empty: BoolArray) -> Iterator[tuple[list[int], FloatArray]]:
    """Each group's members, with the unit vector of a bias that they share."""
    for name, group in layout.members(len(empty)).items():
        members = [i for i in group if not empty[i]]
        if name is not None and members:
            yield members, np.full(len(members), len(members) ** -0.5)
            channels = np.array(layout.channels_of(members) or [0])
            if (slope := channels - channels.mean()).any():
                yield members, slope / np.linalg.norm(slope)


def covariance_from(given: Any, n: int, layout: Layout, labels: Sequence[str] | None) -> FloatArray:
    information = arrays.covariance(given, "information", n)
    information = 0.5 * (information + information.T)
    empty = np.asarray(~information.any(axis=1))
    for members, bias in _biases(layout, empty):
        block, along = information[np.ix_(members, members)], np.outer(bias, bias)
        if abs((block * along).sum()) <= _FREE * np.abs(block * along).sum():
            # Any datum will do, since only the combinations that cancel the bias are used.
            information[np.ix_(members, members)] += block.trace() / len(block) * along
    information[empty, empty] = 1 / _UNOBSERVED_VARIANCE
    root, failed = lapack.dpotrf(information, lower=True)
    if failed:
        detail = (
            f"information is not positive definite: {named('ambiguity', failed - 1, labels)} has "
            "none left, given the others. If they share an unknown bias, name their groups."
        )
        raise ProblemError("not_positive_definite", "information", detail)
    inverse = np.tril(lapack.dpotri(root, lower=True)[0])
    return np.ascontiguousarray(inverse + np.tril(inverse, -1).T, np.float64)
