"""The real-valued parameters of a problem, such as the position."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import ProblemError, invalid
from ambifix.inputs import arrays
from ambifix.kernels.conditioning import first_negative, fixed_covariance
from ambifix.results.answers import Notice, Parameters
from ambifix.runtime.budget import check_limit
from ambifix.types import FloatArray

# A kinematic filter that resets the position each epoch loses most digits of its covariance: RTKLIB
# hands over asymmetries and negative eigenvalues of a tenth of the variance. No decision depends on
# that block, so it is refused only when half wrong, which points to a mistake of units or order.
_GROSS_ERROR, _ROUND_OFF = 0.5, 1e-6

_FIRST_THREE = slice(3)
_UNRELIABLE = Notice(
    code="parameter_covariance",
    message="Given the ambiguities, the parameters' covariance is not positive definite, as after "
    "round-off in a filter. Their values and the integers are unaffected.",
)


class FloatParameters(NamedTuple):
    """In the methods, `gain` is the parameters' covariance with the whitened ambiguities."""

    values: FloatArray
    covariance: FloatArray
    cross_covariance: FloatArray
    position: slice | list[int]  # Which of them form a position.

    def fixed_covariance(self, gain: FloatArray) -> FloatArray:
        return fixed_covariance(self.covariance, np.ascontiguousarray(gain))

    def conditioned(self, gain: FloatArray, residual: FloatArray) -> Parameters:
        """b̂ − Q_ba Q⁻¹(â − ǎ) and Q_b − Q_ba Q⁻¹ Q_ab, for the whitened residual â − ǎ."""
        values = self.values - gain @ residual
        return Parameters(values=values, covariance=self.fixed_covariance(gain))

    def check(self, gain: FloatArray) -> tuple[Notice, ...]:
        """Whether the three covariances can come from one solution."""
        fixed = self.fixed_covariance(gain)
        if first_negative(fixed, self.covariance, _ROUND_OFF) < 0:
            return ()
        if (failed := first_negative(fixed, self.covariance, _GROSS_ERROR)) < 0:
            return (_UNRELIABLE,)
        raise ProblemError(
            "not_positive_definite",
            "parameters",
            f"Given the ambiguities, parameter {failed} would have a negative variance. "
            "Take all three covariances from one float solution, in the same units and order.",
        )


def read_parameters(
    given: Mapping[str, Any], n: int, position: Sequence[int] | None
) -> FloatParameters:
    values = arrays.vector(given["values"], "parameters.values")
    p = len(values)
    check_limit("ambiguities", p, "parameters.values")
    cross = arrays.matrix(given["cross_covariance"], "parameters.cross_covariance", p, n)
    return FloatParameters(
        arrays.finite(values, "parameters.values"),
        arrays.covariance(given["covariance"], "parameters.covariance", p, _GROSS_ERROR),
        arrays.finite(cross, "parameters.cross_covariance"),
        _FIRST_THREE if position is None else _checked_position(position, p),
    )


def _checked_position(position: Sequence[int], p: int) -> list[int]:
    if max(position) >= p:
        raise invalid("position", f"has the index {max(position)}, but they run from 0 to {p - 1}.")
    if len(set(position)) < len(position):
        raise invalid("position", "names a parameter twice.")
    return list(position)
