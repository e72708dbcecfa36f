"""The checked problem that every method starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ambifix.errors import ProblemError, invalid, mismatch, named
from ambifix.inputs import arrays
from ambifix.inputs.arrays import FLOAT64
from ambifix.inputs.parameters import read_parameters
from ambifix.kernels.lattice.factorization import LARGEST_VARIANCE, SMALLEST_VARIANCE
from ambifix.kernels.lattice.reduction import LARGEST_EXACT
from ambifix.runtime.budget import check_dimension
from ambifix.types import FloatArray


class Problem:
    """Float ambiguities and their covariance, with sizes that agree.

    The values are checked while the covariance is factored, in `Decorrelated`, which then asks
    `diagnose` for the message.
    """

    __slots__ = ("ambiguities", "covariance", "labels", "parameters")
    ambiguities: FloatArray
    covariance: FloatArray

    def __init__(
        self,
        ambiguities: Any,
        covariance: Any,
        parameters: Mapping[str, Any] | None = None,
        labels: Sequence[str] | None = None,
        position: Sequence[int] | None = None,
    ) -> None:
        if not _is_ready(ambiguities, 1):
            ambiguities = arrays.vector(ambiguities, "ambiguities")
        n = len(ambiguities)
        check_dimension(n, "ambiguities")
        if not _is_ready(covariance, 2) or covariance.shape != (n, n):
            covariance = arrays.symmetric(covariance, "covariance", n)
        if labels is not None and len(labels) != n:
            raise mismatch("labels", f"has {len(labels)} names, but there are {n} ambiguities.")
        self.ambiguities = ambiguities
        self.covariance = covariance
        self.labels = labels
        if parameters is None and position is not None:
            raise invalid("position", "picks from parameters, which are missing.")
        self.parameters = None if parameters is None else read_parameters(parameters, n, position)

    @classmethod
    def of_covariance(
        cls,
        covariance: Any,
        ambiguities: Any = None,
        parameters: Mapping[str, Any] | None = None,
        labels: Sequence[str] | None = None,
    ) -> "Problem":
        """A problem whose floats do not matter."""
        if ambiguities is None:
            covariance = arrays.symmetric(covariance, "covariance", len(labels or ()) or None)
            ambiguities = np.zeros(len(covariance))
        return cls(ambiguities, covariance, parameters, labels)

    def name(self, index: int) -> str:
        return named("ambiguity", index, self.labels)

    def symmetric_covariance(self) -> FloatArray:
        return 0.5 * (self.covariance + self.covariance.T)

    def diagnose(self, failed_at: int) -> ProblemError:
        """Say what is wrong with values that the factorisation refused."""
        unsound = np.flatnonzero(~(np.abs(self.ambiguities) < LARGEST_EXACT))
        if len(unsound):
            value = self.ambiguities[unsound[0]]
            cause = "leaves no fraction of a cycle" if np.isfinite(value) else "is not finite"
            detail = f"The value {value} of {self.name(unsound[0])} {cause}. Leave it out."
            return ProblemError("not_finite", "ambiguities", detail)
        for i, j in np.argwhere(~(np.abs(self.covariance) <= LARGEST_VARIANCE))[:1]:
            detail = (
                f"covariance[{i}][{j}], in the row of {self.name(i)}, is {self.covariance[i, j]}, "
                f"but must be finite and at most {LARGEST_VARIANCE:g}."
            )
            return ProblemError("not_finite", "covariance", detail)
        for i in np.flatnonzero(self.covariance.diagonal() < SMALLEST_VARIANCE)[:1]:
            detail = (
                f"The variance of {self.name(i)} is {self.covariance[i, i]}, but must be positive "
                f"(at least {SMALLEST_VARIANCE:g}). Leave out ambiguities that are already known."
            )
            return ProblemError("not_positive_definite", "covariance", detail)
        if failed_at < 0:
            return arrays.asymmetry_error(self.covariance, "covariance", self.labels)
        detail = (
            f"covariance is not positive definite: given the others, {self.name(failed_at)} has "
            "no variance left. Look for a repeated or dependent ambiguity, or for values printed "
            "with too few digits."
        )
        return ProblemError("not_positive_definite", "covariance", detail)


def _is_ready(value: Any, dimensions: int) -> bool:
    """Whether the kernels can take `value` as it is."""
    return (
        type(value) is np.ndarray
        and value.dtype is FLOAT64
        and value.ndim == dimensions
        and value.flags.carray
        and value.size > 0
    )
