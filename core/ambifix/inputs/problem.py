"""The problem that every method starts from: floats whose true values are integers."""

from collections.abc import Sequence

import numpy as np

from ambifix.errors import ProblemError, named
from ambifix.inputs import arrays
from ambifix.inputs.parameters import FloatParameters
from ambifix.kernels.lattice.factorization import LARGEST_VARIANCE, SMALLEST_VARIANCE
from ambifix.kernels.lattice.reduction import LARGEST_EXACT
from ambifix.kernels.screening import is_bounded
from ambifix.results.answers import Notice
from ambifix.types import FloatArray


class Problem:
    """Arrays that the kernels can take, with sizes that agree. `inputs.reading` makes them so.

    The values are checked while the covariance is factored, in `Decorrelated`, which then asks
    `diagnose` for the message.
    """

    __slots__ = ("ambiguities", "covariance", "indices", "labels", "notices", "parameters")

    def __init__(
        self,
        ambiguities: FloatArray,
        covariance: FloatArray,
        parameters: FloatParameters | None = None,
        labels: Sequence[str] | None = None,
        indices: Sequence[int] | None = None,
    ) -> None:
        self.ambiguities = ambiguities
        self.covariance = covariance
        self.parameters = parameters
        self.labels = labels  # The caller's, in the caller's order.
        self.indices = indices  # The caller's index for each of these, where they differ.
        self.notices: tuple[Notice, ...] = ()  # What reading the request found.

    def callers_index(self, index: int) -> int:
        return index if self.indices is None else self.indices[index]

    def name(self, index: int) -> str:
        return named("ambiguity", self.callers_index(index), self.labels)

    def symmetric_covariance(self) -> FloatArray:
        return 0.5 * (self.covariance + self.covariance.T)

    def check_finite(self) -> None:
        if is_bounded(self.ambiguities, LARGEST_EXACT) and is_bounded(
            self.covariance.reshape(-1), LARGEST_VARIANCE
        ):
            return
        unsound = np.flatnonzero(~(np.abs(self.ambiguities) < LARGEST_EXACT))
        if len(unsound):
            value = self.ambiguities[unsound[0]]
            cause = "leaves no fraction of a cycle" if np.isfinite(value) else "is not finite"
            detail = f"The value {value} of {self.name(unsound[0])} {cause}. Leave it out."
            raise ProblemError("not_finite", "ambiguities", detail)
        for i, j in np.argwhere(~(np.abs(self.covariance) <= LARGEST_VARIANCE))[:1]:
            detail = (
                f"covariance[{i}][{j}], in the row of {self.name(i)}, is {self.covariance[i, j]}, "
                f"but must be finite and at most {LARGEST_VARIANCE:g}."
            )
            raise ProblemError("not_finite", "covariance", detail)

    def diagnose(self, failed_at: int) -> ProblemError:
        """Say what is wrong with values that the factorisation refused."""
        self.check_finite()
        for i in np.flatnonzero(self.covariance.diagonal() < SMALLEST_VARIANCE)[:1]:
            detail = (
                f"The variance of {self.name(i)} is {self.covariance[i, i]}, but must be positive "
                f"(at least {SMALLEST_VARIANCE:g}). A known ambiguity has a whole value, and "
                "zeros in all of its row."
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
