"""Integer combinations of the ambiguities, as a problem of their own."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs.problem import Problem
from ambifix.kernels.subsets import plain_indices, project_problem
from ambifix.kernels.success import count_within
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray, IntArray

# From this size on, reduce deeply before choosing subsets. Otherwise one imprecise ambiguity can
# stay first in the order of fixing, and then every subset contains it.
_NETWORK_FROM = 100


@dataclass(slots=True)
class Subset:
    """Combinations as a decorrelated problem.

    Its `floats` are combinations @ (â − offsets), so that they keep their precision.
    """

    combinations: IntArray
    floats: FloatArray
    space: Decorrelated

    def is_in_callers_order(self) -> bool:
        """Whether each combination is just one of the ambiguities, and they ascend."""
        indices = np.empty(len(self.floats), np.int64)
        return (
            plain_indices(self.combinations, indices)
            and sorted(indices.tolist()) == indices.tolist()
        )


@lru_cache(maxsize=128)
def _small_identity(n: int) -> IntArray:
    return np.eye(n, dtype=np.int64)


class Subsets:
    """Makes the subsets of one problem. `space` becomes that of its fractions, â − offsets."""

    def __init__(self, problem: Problem, space: Decorrelated, budget: Budget) -> None:
        self.problem, self.space, self.budget, n = problem, space, budget, space.n
        self.offsets, self.fractions = np.empty(n), np.empty(n)
        space.remove_offsets(problem.ambiguities, self.offsets, self.fractions)
        identity = _small_identity(n) if n < _NETWORK_FROM else np.eye(n, dtype=np.int64)
        self.everything = Subset(identity, self.fractions, space)
        self._reduced: tuple[Decorrelated, IntArray] | None = None

    def deepen_if_weak_network(self, failure_rate: float, work: float) -> None:
        self.everything.space = deepened(self.space, failure_rate, work, self.budget)

    def leading(self, size: int) -> Subset:
        """The `size` decorrelated ambiguities that are fixed first."""
        if size == self.space.n:
            return self.everything
        if self._reduced is None:
            reduced = self.everything.space.size_reduced()
            self._reduced = reduced, reduced.matrix()
        reduced, matrix = self._reduced
        return Subset(matrix[:size], reduced.floats[:size], reduced.leading(size))

    def floats_of(self, combinations: IntArray) -> tuple[FloatArray, FloatArray]:
        """The floats of these combinations, and their covariance."""
        size = len(combinations)
        floats, covariance = np.empty(size), np.empty((size, size))
        project_problem(combinations, self.fractions, self.problem.covariance, floats, covariance)
        return floats, covariance

    def of(self, combinations: IntArray, candidates: int = 0) -> Subset:
        """The subset of any independent combinations. `candidates` is as for `Decorrelated`."""
        # A known length takes part in every search, so the subset then needs the position too.
        parameters, constrained = self.problem.parameters, None
        if parameters is not None and parameters.known_length is not None:
            constrained = parameters.of(combinations.astype(np.float64))
        combinations = np.ascontiguousarray(combinations)
        floats, covariance = self.floats_of(combinations)
        problem = Problem(floats, covariance, constrained)
        return Subset(combinations, floats, Decorrelated(problem, self.budget, True, candidates))


def deepened(space: Decorrelated, failure_rate: float, work: float, budget: Budget) -> Decorrelated:
    """In a weak network, spend up to `work` on conditional variances that are more nearly equal."""
    if space.n < _NETWORK_FROM or space.bootstrapped_failure <= failure_rate / 2:
        return space
    if space.parameters is not None and space.parameters.known_length is not None:
        return space
    with allowance(budget, work):
        return space.deeply_reduced(budget)


def leading_within(variances: FloatArray, failure_rate: float, scale: float = 1.0) -> int:
    """How many leading ambiguities together keep this bootstrapped failure rate."""
    return count_within(variances, scale, failure_rate)


def product(left: IntArray, right: IntArray) -> IntArray:
    """NumPy multiplies integer matrices without BLAS, which is slower for all but small ones."""
    if len(right) < 32:
        return left @ right
    return (left.astype(np.float64) @ right.astype(np.float64)).astype(np.int64)
