"""Integer combinations of the ambiguities, as a problem of their own."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.error_models import ErrorModels, error_models
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.estimators.sequential import bootstrap
from ambifix.inputs.problem import Problem
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray, IntArray

# From this size on, reduce deeply before choosing subsets. Otherwise one imprecise ambiguity can
# stay first in the order of fixing, and then every subset contains it.
_NETWORK_FROM = 100


class Subset(NamedTuple):
    """`space` holds combinations @ (â − offsets), so its floats keep their precision."""

    combinations: IntArray
    space: Decorrelated

    def plain_indices(self) -> IntArray:
        """The ambiguity that each combination is. Empty unless each is just one of them."""
        rows, indices = self.combinations.nonzero()
        plain = len(rows) == len(self.combinations) == self.combinations.sum()
        return indices.copy() if plain else np.empty(0, np.int64)


class Attempt(NamedTuple):
    subset: Subset
    found: Found
    decision: Decision


class Subsets:
    """Makes the subsets of one problem."""

    def __init__(self, problem: Problem, space: Decorrelated, budget: Budget) -> None:
        self.space, self.budget = space, budget
        self.fractions: FloatArray = problem.ambiguities - space.offsets
        self.problem = problem
        self.basis = space  # The decorrelation that orders the heads.
        self._reduced: tuple[Decorrelated, IntArray] | None = None
        self._everything: IntArray = np.eye(space.n, dtype=np.int64)
        self._models: ErrorModels | None = None

    @cached_property
    def covariance(self) -> FloatArray:
        return self.problem.symmetric_covariance()

    def deepen_if_weak_network(self, failure_rate: float, work: float) -> None:
        """Spend up to `work` on conditional variances that are more nearly equal."""
        constrained = self.space.parameters is not None and self.space.parameters.known_length
        if (
            not constrained
            and self.space.n >= _NETWORK_FROM
            and self.space.bootstrapped_failure > failure_rate / 2
        ):
            with allowance(self.budget, work):
                self.basis, self._reduced = self.space.deeply_reduced(self.budget), None

    def is_everything(self, subset: Subset) -> bool:
        return subset.combinations is self._everything

    def models_of(self, subset: Subset, found: Found) -> ErrorModels:
        """The default test's error models, for the subset whose candidates are `found`."""
        whole = self.is_everything(subset)
        if self._models is None:
            shifted = self.space.shifted()
            best = found if whole else bootstrap(shifted, self.budget)
            self._models = error_models(shifted, self.problem, best.integers)
        return self._models if whole else self._models.of(subset.combinations)

    def fractions_of(self, combinations: IntArray) -> FloatArray:
        if combinations is self._everything:
            return self.fractions
        return combinations @ self.fractions

    def everything(self) -> Subset:
        return Subset(self._everything, self.basis.shifted())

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
        # A known length takes part in every search, so the subset then needs the position too.
        parameters = self.problem.parameters
        constrained = None
        if parameters is not None and parameters.known_length is not None:
            constrained = parameters.of(combinations.astype(np.float64))
        problem = Problem(*self.floats_of(combinations), constrained)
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


def product(left: IntArray, right: IntArray) -> IntArray:
    """NumPy multiplies integer matrices without BLAS, a hundred times slower."""
    return (left.astype(np.float64) @ right.astype(np.float64)).astype(np.int64)
