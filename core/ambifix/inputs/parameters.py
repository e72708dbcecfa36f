"""The real-valued parameters of a problem, such as the position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import invalid
from ambifix.inputs import arrays
from ambifix.inputs.arrays import is_ready_matrix, is_ready_vector
from ambifix.kernels.conditioning import GROSS_ERROR
from ambifix.kernels.screening import are_plain_parameters
from ambifix.runtime.budget import check_limit
from ambifix.types import FloatArray

_FIRST_THREE = slice(3)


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
    position: slice | list[int]  # Which of them form a position.
    known_length: KnownLength | None = None
    # Where the order of the cross-covariance's numbers was not certain, the other reading of them.
    transposed: FloatArray | None = None

    def of(self, combinations: FloatArray) -> "FloatParameters":
        """With these combinations in place of the ambiguities."""
        cross = self.cross_covariance @ combinations.T
        other = None if self.transposed is None else self.transposed @ combinations.T
        return FloatParameters(
            self.values, self.covariance, cross, self.position, self.known_length, other
        )


def read_parameters(
    given: Mapping[str, Any],
    n: int,
    position: Sequence[int] | None,
    known_length: Mapping[str, Any] | None,
) -> FloatParameters:
    values, covariance, cross = given["values"], given["covariance"], given["cross_covariance"]
    if not is_ready_vector(values):
        values = arrays.vector(values, "parameters.values")
    p, transposed = len(values), None
    if p > 3:
        check_limit("ambiguities", p, "parameters.values")
    if not is_ready_matrix(covariance, p, p):
        covariance = arrays.symmetric(covariance, "parameters.covariance", p)
    if not is_ready_matrix(cross, p, n) or p == n:
        cross, transposed = arrays.either_way(cross, "parameters.cross_covariance", p, n)
    if not are_plain_parameters(values, covariance, cross):
        arrays.finite(values, "parameters.values")
        arrays.covariance(covariance, "parameters.covariance", p, GROSS_ERROR)
        arrays.finite(cross, "parameters.cross_covariance")
    chosen = _FIRST_THREE if position is None else _checked_position(position, p)
    length = None if known_length is None else _read_length(known_length, len(values[chosen]))
    return FloatParameters(values, covariance, cross, chosen, length, transposed)


def _checked_position(position: Sequence[int], p: int) -> list[int]:
    if max(position) >= p:
        raise invalid("position", f"has the index {max(position)}, but they run from 0 to {p - 1}.")
    if len(set(position)) < len(position):
        raise invalid("position", "names a parameter twice.")
    return list(position)


def _read_length(given: Mapping[str, Any], axes: int) -> KnownLength:
    origin, field = given["origin"], "known_length.origin"
    if origin is None or (isinstance(origin, int | float) and origin == 0):
        origin = np.zeros(axes)
    origin = arrays.finite(arrays.vector(origin, field, axes), field)
    return KnownLength(given["length"], given["sigma"], origin)
