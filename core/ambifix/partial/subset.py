"""Integer combinations of the ambiguities, as a problem of their own."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ambifix.acceptance.decision import Decision
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.inputs.problem import Problem
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray, IntArray


class Subset(NamedTuple):
    """`space` holds combinations @ (â − offsets), so its floats keep their precision."""

    combinations: IntArray
    space: Decorrelated


class Attempt(NamedTuple):
    subset: Subset
    found: Found
    decision: Decision


class Subsets:
    """Makes the subsets of one problem."""

    def __init__(self, problem: Problem, space: Decorrelated, budget: Budget) -> None:
        self.space, self.budget = space, budget
        self.fractions = problem.ambiguities - space.offsets
        self.covariance = problem.symmetric_covariance()
        self.basis = space  # The decorrelation that orders the heads.
        self._reduced: tuple[Decorrelated, IntArray] | None = None

    def deepen(self, work: float) -> None:
        """Spend up to `work` on a flatter spectrum, whose heads are stronger."""
        with allowance(self.budget, work):
            self.basis, self._reduced = self.space.deeply_reduced(self.budget), None

    def everything(self) -> Subset:
        return Subset(np.eye(self.space.n, dtype=np.int64), self.basis.shifted())

    def head(self, size: int) -> Subset:
        """The `size` decorrelated ambiguities that are fixed first."""
        if size == self.space.n:
            return self.everything()
        if self._reduced is None:
            reduced = self.basis.size_reduced()
            self._reduced = reduced, reduced.matrix()
        reduced, matrix = self._reduced
        return Subset(matrix[:size], reduced.head(size))

    def floats_of(self, combinations: IntArray) -> tuple[FloatArray, FloatArray]:
        """With their covariance."""
        weights = combinations.astype(np.float64)
        covariance = weights @ self.covariance @ weights.T
        return weights @ self.fractions, 0.5 * (covariance + covariance.T)

    def of(self, combinations: IntArray) -> Subset:
        """Any independent combinations."""
        problem = Problem(*self.floats_of(combinations))
        return Subset(combinations, Decorrelated(problem, self.budget))

    def restore(self, combinations: IntArray, integers: IntArray) -> IntArray:
        """Put back the integer parts that were removed from the caller's floats."""
        if (np.abs(combinations) @ np.abs(self.space.offsets)).max(initial=0) >= 2.0**62:
            detail = "Combinations of these ambiguities overflow 64 bits. Subtract whole cycles."
            raise ProblemError("not_finite", "ambiguities", detail)
        return integers + combinations @ self.space.offsets.astype(np.int64)


def failure_rates(variances: FloatArray) -> FloatArray:
    """The bootstrapped failure rate of the first 1, 2, ..., n ambiguities."""
    misses = np.minimum(erfc(1 / np.sqrt(8 * variances)), 1 - 1e-16)
    return np.asarray(-np.expm1(np.log1p(-misses).cumsum()), np.float64)


def largest_head(variances: FloatArray, failure_rate: float) -> int:
    return int(failure_rates(variances).searchsorted(failure_rate, "right"))
