"""Integer combinations of the ambiguities, as a problem of their own."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.error_models import ErrorModels, error_models
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.sequential import bootstrap
from ambifix.inputs.problem import Problem
from ambifix.kernels.subsets import plain_indices, project_covariances, project_problem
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

    def plain_indices(self) -> IntArray:
        """The ambiguity that each combination is. Empty unless each is just one of them."""
        indices = np.empty(len(self.floats), np.int64)
        return indices if plain_indices(self.combinations, indices) else indices[:0]


@dataclass(slots=True)
class Attempt:
    subset: Subset
    found: Found
    decision: Decision


@lru_cache(maxsize=128)
def every_index(n: int) -> IntArray:
    """The array is shared, so it must not be changed."""
    return np.arange(n)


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
        self._models: ErrorModels | None = None

    def deepen_if_weak_network(self, failure_rate: float, work: float) -> None:
        """Spend up to `work` on conditional variances that are more nearly equal."""
        space = self.space
        if space.n >= _NETWORK_FROM and space.bootstrapped_failure > failure_rate / 2:
            if space.parameters is not None and space.parameters.known_length is not None:
                return
            with allowance(self.budget, work):
                self.everything.space = space.deeply_reduced(self.budget)

    def models_of(self, subset: Subset, found: Found) -> ErrorModels:
        """The default test's error models, for the subset whose candidates are `found`."""
        whole = subset is self.everything
        if self._models is None:
            best = found if whole else bootstrap(self.space, self.budget)
            self._models = error_models(self.space, self.problem, best.integers)
        return self._models if whole else self._models.of(subset.combinations)

    def covariances_of(self, subset: Subset) -> FloatArray:
        """The covariances of a subset's error models. `models_of` must have been called before."""
        assert self._models is not None
        every = self._models.covariances
        return (
            every if subset is self.everything else project_covariances(subset.combinations, every)
        )

    def indices_of(self, subset: Subset) -> IntArray:
        """The ambiguity that each combination is. Empty unless each is just one of them."""
        return every_index(self.space.n) if subset is self.everything else subset.plain_indices()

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


def leading_within(variances: FloatArray, failure_rate: float, scale: float = 1.0) -> int:
    """How many leading ambiguities together keep this bootstrapped failure rate."""
    return count_within(variances, scale, failure_rate)


def product(left: IntArray, right: IntArray) -> IntArray:
    """NumPy multiplies integer matrices without BLAS, which is slower for all but small ones."""
    if len(right) < 32:
        return left @ right
    return (left.astype(np.float64) @ right.astype(np.float64)).astype(np.int64)
