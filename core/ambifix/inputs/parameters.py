"""Reading the real-valued parameters of a problem, such as the position."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ambifix.errors import invalid
from ambifix.inputs import arrays
from ambifix.inputs.geodesy import read_frame
from ambifix.kernels.geodesy import UNSTATED, is_near_surface
from ambifix.problem.parameters import FloatParameters, KnownLength
from ambifix.runtime.budget import check_limit, reserve
from ambifix.types import IntArray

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
