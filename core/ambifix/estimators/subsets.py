"""Integer combinations of the ambiguities, as a problem of their own."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ambifix.estimators.decorrelation import Lattice, decorrelate
from ambifix.kernels.combinations import project_problem
from ambifix.kernels.success import count_within
from ambifix.problem.parameters import NO_PARAMETERS
from ambifix.problem.problem import Problem, plain_problem
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray, IntArray

# From this size on, reduce deeply before choosing subsets. Otherwise one imprecise ambiguity can
# stay first in the order of fixing, and then every subset contains it.
_NETWORK_FROM = 100


class Subset(NamedTuple):
    """Combinations of a problem's floats, decorrelated. Without `rows`, it is the whole problem."""

    lattice: Lattice
    rows: IntArray | None = None

    @property
    def combinations(self) -> IntArray:
        return np.eye(self.lattice.n, dtype=np.int64) if self.rows is None else self.rows


def problem_of_rows(problem: Problem, rows: IntArray) -> Problem:
    """The floats of these combinations, and their covariance."""
    size = len(rows)
    floats, covariance = np.empty(size), np.empty((size, size))
    project_problem(rows, problem.floats, problem.covariance, floats, covariance)
    # A known length takes part in every search, so the subset then needs the position too.
    parameters = problem.parameters or NO_PARAMETERS
    constrained = None if parameters.known_length is None else parameters.of(rows)
    return plain_problem(floats, covariance, constrained)


def subset_of(problem: Problem, rows: IntArray, budget: Budget, candidates: int = 0) -> Subset:
    """The subset of any independent combinations. `candidates` is as for `decorrelate`."""
    rows = np.ascontiguousarray(rows)
    return Subset(decorrelate(problem_of_rows(problem, rows), budget, True, candidates), rows)


class LeadingSubsets:
    """The subsets made of the decorrelated ambiguities that are fixed first."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice

    @cached_property
    def _reduced(self) -> tuple[Lattice, IntArray]:
        reduced = self._lattice.size_reduced()
        return reduced, reduced.matrix()

    def of_size(self, size: int) -> Subset:
        if size == self._lattice.n:
            return Subset(self._lattice)
        reduced, matrix = self._reduced
        rows = matrix[:size]
        return Subset(reduced.leading(problem_of_rows(reduced.problem, rows)), rows)


def deepened(lattice: Lattice, failure_rate: float, work: float, budget: Budget) -> Lattice:
    """In a weak network, spend up to `work` on conditional variances that are more nearly equal."""
    if lattice.n < _NETWORK_FROM or lattice.bootstrapped_failure <= failure_rate / 2:
        return lattice
    if (lattice.problem.parameters or NO_PARAMETERS).known_length is not None:
        return lattice
    with allowance(budget, work):
        return lattice.deeply_reduced(budget)


def leading_within(variances: FloatArray, failure_rate: float, scale: float = 1.0) -> int:
    """How many leading ambiguities together keep this bootstrapped failure rate."""
    return count_within(variances, scale, failure_rate)
