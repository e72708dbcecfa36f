"""The real-valued parameters of a problem, such as the position."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import invalid
from ambifix.inputs import arrays
from ambifix.inputs.geodesy import read_frame
from ambifix.kernels.geodesy import UNSTATED, is_near_surface
from ambifix.runtime.budget import check_limit
from ambifix.types import FloatArray, IntArray

# By the number of parameters, the default position: up to the first three.
_FIRST = [np.arange(count) for count in range(4)]


class KnownLength(NamedTuple):
    """The position lies `length` from `origin`, give or take `sigma`."""

    length: float
    sigma: float
    origin: FloatArray


@dataclass(slots=True)
class FloatParameters:
    values: FloatArray
    covariance: FloatArray
    cross_covariance: FloatArray
    position: IntArray  # The indices of those that form a position.
    known_length: KnownLength | None = None
    # Where the order of the cross-covariance's numbers was not certain, the other reading of them.
    transposed: FloatArray | None = None
    rebuilt: bool = False  # Whether the position's covariance stands in for one that was spoilt.
    is_doubtful: bool = False  # Whether the covariances are too spoilt for a protection level.
    is_named: bool = False  # Whether the caller said which they are.
    frame: int = UNSTATED
    metres: FloatArray | None = None  # In a unit of each parameter, for a geodetic frame.

    def of(self, combinations: FloatArray) -> "FloatParameters":
        """The same parameters, for a problem whose ambiguities are these combinations."""
        cross = self.cross_covariance @ combinations.T
        other = None if self.transposed is None else self.transposed @ combinations.T
        return replace(self, cross_covariance=cross, transposed=other)

    def check_values(self) -> None:
        arrays.finite(self.values, "parameters.values")
        arrays.covariance(self.covariance, "parameters.covariance", len(self.values), math.inf)
        arrays.finite(self.cross_covariance, "parameters.cross_covariance")


# Kernels take empty arrays where a problem has no parameters.
NO_PARAMETERS = FloatParameters(np.empty(0), np.empty((0, 0)), np.empty((0, 0)), _FIRST[0])


def read_parameters(
    given: Mapping[str, Any],
    n: int,
    position: Sequence[int] | None,
    known_length: Mapping[str, Any] | None,
    frame: str | None,
) -> FloatParameters:
    """The parameters as arrays whose sizes agree. `check_values` checks their numbers."""
    values = arrays.vector(given["values"], "parameters.values")
    p = len(values)
    if p > 3:
        check_limit("ambiguities", p, "parameters.values")
    covariance = arrays.symmetric(given["covariance"], "parameters.covariance", p)
    cross, transposed = arrays.either_way(
        given["cross_covariance"], "parameters.cross_covariance", p, n
    )
    chosen = _FIRST[p if p < 3 else 3] if position is None else _checked_position(position, p)
    length = None if known_length is None else _read_length(known_length, len(chosen))
    read = FloatParameters(values, covariance, cross, chosen, length, transposed)
    read.is_named = position is not None
    if frame is not None:
        read.frame, read.metres = read_frame(frame, values, chosen)
    if length is not None:
        _check_length_fits(read, length)
    return read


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
