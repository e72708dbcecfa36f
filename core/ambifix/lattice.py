"""The decorrelated problem and its subsets, which serve every estimator, test and rate."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ambifix.numerics.combinations import project_problem, relate
from ambifix.numerics.decorrelation import start
from ambifix.numerics.lattice import (
    DONE,
    FLOATS,
    INEXACT,
    OFFSETS,
    ORDER,
    UNFINISHED,
    VARIANCES,
    fill_matrix,
    restore,
    whiten,
    whitened_residuals,
)
from ambifix.numerics.reduction import insert_deeply, replay
from ambifix.numerics.success import RateValues, count_within, strength
from ambifix.problem import NO_PARAMETERS, Problem, diagnose, inexact, plain_problem
from ambifix.repairs import repair_parameters
from ambifix.results.answers import SuccessRate
from ambifix.runtime.budget import Budget, allowance, unlimited
from ambifix.types import FloatArray, IntArray

# SciPy's triangular solver blocks other threads, so it is used only where it saves this many steps.
_BLAS_FROM = 500_000_000
# How many places forward a deep reduction may move an ambiguity.
_DEPTH = 30
NO_STEPS = np.empty((0, 3), np.int64)


class Candidates(NamedTuple):
    """What an estimator gives: integer vectors in the problem's own terms, best first."""

    integers: IntArray
    norms: list[float]
    complete: bool


def describe_rates(rates: RateValues) -> SuccessRate:
    bootstrapped, failure, approximation, upper_bound, _ = rates
    return SuccessRate(
        bootstrapped=bootstrapped,
        failure=failure,
        adop_approximation=approximation,
        adop_upper_bound=upper_bound,
    )


class Lattice(NamedTuple):
    """The `problem` as ẑ = Zᵀ(floats − offsets), with the covariance L D Lᵀ."""

    problem: Problem
    n: int
    table: FloatArray  # As `numerics.lattice` lays it out.
    steps: IntArray
    reduced: bool  # False if the caller asked for Z = I.
    complete: bool  # False if the time limit cut the reduction short.
    rates: RateValues
    observed: int  # The decorrelated ambiguities after this many are barely observed.
    gain: FloatArray  # (p, n): the parameters' covariance with the whitened ambiguities,
    fixed_covariance: FloatArray  # (p, p): and their own, given those.
    first_search: Candidates | None

    @property
    def bootstrapped_failure(self) -> float:
        return self.rates[1]

    @property
    def adop(self) -> float:
        return self.rates[4]

    @property
    def success_rate(self) -> SuccessRate:
        return describe_rates(self.rates)

    @property
    def log_determinant(self) -> float:
        return 2 * self.n * math.log(self.adop)

    @property
    def lower(self) -> FloatArray:
        return self.table[:VARIANCES]

    @property
    def variances(self) -> FloatArray:
        return self._row(VARIANCES)

    @property
    def floats(self) -> FloatArray:
        return self._row(FLOATS)

    @property
    def offsets(self) -> FloatArray:
        return self._row(OFFSETS)

    @property
    def _order(self) -> IntArray:
        return self._row(ORDER).astype(np.int64)

    def _row(self, index: int) -> FloatArray:
        row: FloatArray = self.table[index]
        return row

    def forward(self, rows: FloatArray) -> FloatArray:
        """Zᵀx for each row x."""
        columns = np.array(rows.T, np.float64, order="C")
        replay(self.steps, columns, False)
        return columns.T.take(self._order, axis=1)

    def backward(self, rows: FloatArray) -> FloatArray:
        """Z⁻ᵀz for each row z."""
        columns = np.empty(rows.shape[::-1])
        columns[self._order] = rows.T
        replay(self.steps, columns, True)
        return columns.T

    def matrix(self) -> IntArray:
        """Zᵀ. Row k is the combination of the problem's ambiguities that is fixed k-th."""
        rows = np.empty((self.n, self.n), np.int64)
        if not fill_matrix(self.table, self.steps, rows):
            raise inexact()
        return rows

    def restore(self, points: FloatArray) -> IntArray:
        """The problem's integer vectors for decorrelated ones."""
        integers = np.empty(points.shape, np.int64)
        if not restore(self.table, self.steps, np.ascontiguousarray(points), integers):
            raise inexact()
        return integers

    def points(self, integers: IntArray) -> FloatArray:
        """The inverse of `restore`."""
        return self.forward((integers - self.offsets.astype(np.int64)).astype(np.float64))

    def whiten(self, rows: FloatArray) -> FloatArray:
        """D^(−½) L⁻¹ z for each row z."""
        if rows.size * len(rows[0]) > _BLAS_FROM:
            solved = solve_triangular(self.lower, rows.T, lower=True, check_finite=False)
            return np.asarray(solved.T / np.sqrt(self.variances), np.float64)
        return whiten(self.lower, self.variances, np.ascontiguousarray(rows))

    def whitened_residuals(self, integers: IntArray) -> FloatArray:
        """For each of the problem's integer vectors, â − a in units of independent sigmas."""
        return whitened_residuals(self.table, self.steps, integers.copy())

    def covariance(self) -> FloatArray:
        root = self.lower * np.sqrt(self.variances)
        return root @ root.T

    def size_reduced(self) -> "Lattice":
        """A copy with the same conditional variances, and with every |Lᵢⱼ| ≤ ½."""
        return self._reduced_further(0, unlimited())

    def deeply_reduced(self, budget: Budget) -> "Lattice":
        """A copy whose conditional variances are more nearly equal, for a long search."""
        return self._reduced_further(_DEPTH, budget)

    def _reduced_further(self, depth: int, budget: Budget) -> "Lattice":
        if not self.reduced:
            return self
        table, upper = self.table.copy(), self.lower.T.copy()
        steps = insert_deeply(upper, table[VARIANCES], table[FLOATS], table[ORDER], depth, budget)
        table[:VARIANCES] = upper.T
        # The gain is that of the old table, so the copy does without the parameters.
        problem = self.problem._replace(parameters=None)
        other = self._with(problem, table, np.concatenate((self.steps, steps)))
        return other if depth else other._replace(rates=self.rates, observed=self.observed)

    def leading(self, problem: Problem) -> "Lattice":
        """The lattice of a `problem` that is made of the first decorrelated ambiguities."""
        size = len(problem.floats)
        rows = [self.variances[:size], self.floats[:size], np.arange(size), np.zeros(size)]
        return self._with(problem, np.vstack([self.lower[:size, :size], *rows]), NO_STEPS)

    def _with(self, problem: Problem, table: FloatArray, steps: IntArray) -> "Lattice":
        rates, observed = strength(table[VARIANCES])
        return self._replace(
            problem=problem,
            n=table.shape[1],
            table=table,
            steps=steps,
            rates=rates,
            observed=observed,
            first_search=None,
        )


def decorrelate(
    problem: Problem,
    budget: Budget,
    reduce: bool = True,
    candidates: int = 0,
    first_steps: IntArray = NO_STEPS,
    design: FloatArray | None = None,
) -> Lattice:
    """Factor and reduce the covariance, which also checks it.

    If told how many `candidates` will be wanted, it makes the first search for them at once. The
    reduction starts with any `first_steps`. If the parameters' covariance does not fit, the
    lattice holds a repaired problem. For that, a `design` says which signals each ambiguity holds.
    """
    parameters = problem.parameters or NO_PARAMETERS
    n, p = len(problem.floats), len(parameters.values)
    if parameters.known_length is not None:  # That takes another kind of search.
        candidates = 0
    table = np.empty((n + 4, n))
    gain, fixed_covariance = np.empty((p, n)), np.empty((p, p))
    integers, norms = np.empty((candidates, n), np.int64), np.empty(candidates)
    status, parameters_fit, solved, steps, (rates, observed) = start(
        problem.floats,
        problem.covariance,
        parameters.covariance,
        parameters.cross_covariance,
        reduce,
        first_steps,
        table,
        gain,
        fixed_covariance,
        integers,
        norms,
        budget,
    )
    if status > UNFINISHED:
        raise diagnose(problem, status)
    if not parameters_fit:
        usable, notice = repair_parameters(parameters, problem.symmetric_covariance(), design)
        problem = problem._replace(parameters=usable, notices=(*problem.notices, notice))
        relate(table, steps, usable.covariance, usable.cross_covariance, gain, fixed_covariance)
    if solved == INEXACT:
        raise inexact()
    found = Candidates(integers, norms.tolist(), solved == DONE) if candidates else None
    return Lattice(
        problem,
        n,
        table,
        steps,
        reduce,
        status == DONE,
        rates,
        observed,
        gain,
        fixed_covariance,
        found,
    )


# Integer combinations of the ambiguities, as a problem of their own.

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


def combine_problem(problem: Problem, rows: IntArray) -> Problem:
    """The floats of these combinations, and their covariance."""
    size = len(rows)
    floats, covariance = np.empty(size), np.empty((size, size))
    project_problem(rows, problem.floats, problem.covariance, floats, covariance)
    # A known length takes part in every search, so the subset then needs the position too.
    parameters = problem.parameters or NO_PARAMETERS
    constrained = None if parameters.known_length is None else parameters.combine(rows)
    return plain_problem(floats, covariance, constrained)


def form_subset(problem: Problem, rows: IntArray, budget: Budget, candidates: int = 0) -> Subset:
    """The subset of any independent combinations. `candidates` is as for `decorrelate`."""
    rows = np.ascontiguousarray(rows)
    return Subset(decorrelate(combine_problem(problem, rows), budget, True, candidates), rows)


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
        return Subset(reduced.leading(combine_problem(reduced.problem, rows)), rows)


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
