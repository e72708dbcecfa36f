"""The decorrelated problem, which serves every estimator, test and rate of a request."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ambifix.errors import ProblemError
from ambifix.estimators.parameter_check import usable_parameters
from ambifix.inputs.parameters import NO_PARAMETERS, FloatParameters
from ambifix.inputs.problem import Problem
from ambifix.kernels import pipeline
from ambifix.kernels.conditioning import fill_fixed_values, relate
from ambifix.kernels.lattice import reduction, triangular
from ambifix.kernels.lattice.deep_insertion import insert_deeply
from ambifix.kernels.pipeline import DONE, FLOATS, INEXACT, OFFSETS, ORDER, UNFINISHED, VARIANCES
from ambifix.kernels.start import start
from ambifix.kernels.success import Strength, strength
from ambifix.results.answers import Notice, Parameters, SuccessRate
from ambifix.results.record import frozen, maker_of, set_writeable
from ambifix.runtime.budget import Budget, unlimited
from ambifix.types import FloatArray, IntArray

# SciPy's triangular solver blocks other threads, so it is used only where it saves this many steps.
_BLAS_FROM = 500_000_000
# How many places forward a deep reduction may move an ambiguity.
_DEPTH = 30
_INT64 = np.dtype(np.int64)
_NO_VECTOR, _NO_MATRIX, _NO_INTEGERS = np.empty(0), np.empty((0, 0)), np.empty((0, 0), np.int64)
NO_STEPS = np.empty((0, 3), np.int64)
_new_parameters, _new_success_rate = maker_of(Parameters), maker_of(SuccessRate)


@dataclass(slots=True)
class Found:
    """What an estimator gives: integer vectors in the problem's own terms, best first."""

    integers: IntArray
    norms: list[float]
    complete: bool


def inexact() -> ProblemError:
    """The error for integers that a float64 can no longer hold exactly."""
    return ProblemError(
        "not_finite",
        "covariance",
        "The variances span so many orders of magnitude that the integers outgrow 2^52. "
        "Check the units, and leave out ambiguities that are known or unobserved.",
    )


class Decorrelated:
    """ẑ = Zᵀ(â − offsets) with covariance L D Lᵀ. Making one checks the problem's values.

    If told how many `candidates` will be wanted, it makes the first search for them at once. The
    decorrelation starts with any `first_steps`. A `design` says which signals each ambiguity holds.
    """

    success_rate: SuccessRate
    bootstrapped_failure: float
    adop: float
    observed: int  # The decorrelated ambiguities after this many are barely observed.
    first_search: Found | None

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        decorrelate: bool = True,
        candidates: int = 0,
        first_steps: IntArray = NO_STEPS,
        design: FloatArray | None = None,
    ) -> None:
        empty, floats, parameters = np.empty, problem.ambiguities, problem.parameters
        n = self.n = len(floats)
        table = self.table = empty((n + 4, n))
        self.parameters, self.reduced = parameters, decorrelate
        given, gain, covariance, values = NO_PARAMETERS, _NO_MATRIX, _NO_MATRIX, _NO_VECTOR
        if parameters is not None:
            given, p = parameters, len(parameters.values)
            gain, covariance, values = empty((p, n)), empty((p, p)), empty(p)
            candidates = candidates if parameters.known_length is None else 0
        # The parameters' covariance with the whitened ambiguities, and their own given those.
        self.gain, self.fixed_covariance, self._first_values = gain, covariance, values
        integers = empty((candidates, n), _INT64) if candidates else _NO_INTEGERS
        norms = empty(candidates) if candidates else _NO_VECTOR
        status, consistent, solved, self.steps, figures = start(
            floats,
            problem.covariance,
            given.values,
            given.covariance,
            given.cross_covariance,
            decorrelate,
            first_steps,
            table,
            gain,
            covariance,
            values,
            integers,
            norms,
            budget,
        )
        if status > UNFINISHED:
            raise problem.diagnose(status)
        self.complete = status == DONE
        if not consistent and not given.rebuilt:
            self._go_on_with(
                problem, *usable_parameters(given, problem.symmetric_covariance(), design)
            )
        if solved == INEXACT:
            raise inexact()
        self.first_search = Found(integers, norms.tolist(), solved == DONE) if candidates else None
        self._set_strength(figures)

    def _set_strength(self, figures: Strength) -> None:
        rates, self.observed = figures
        bootstrapped, self.bootstrapped_failure, approximation, upper_bound, self.adop = rates
        self.success_rate = _new_success_rate(
            bootstrapped=bootstrapped,
            failure=self.bootstrapped_failure,
            adop_approximation=approximation,
            adop_upper_bound=upper_bound,
        )

    def _go_on_with(self, problem: Problem, usable: FloatParameters, notice: Notice) -> None:
        """Warn of parameters that do not fit the ambiguities, and give the problem usable ones."""
        problem.parameters = self.parameters = usable
        problem.notices += (notice,)
        covariances = usable.covariance, usable.cross_covariance
        relate(self.table, self.steps, *covariances, self.gain, self.fixed_covariance)

    def _with_table(self, table: FloatArray) -> "Decorrelated":
        other = object.__new__(Decorrelated)
        other.__dict__ = self.__dict__.copy()
        other.table, other.n, other.first_search = table, len(table) - 4, None
        return other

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
        reduction.replay(self.steps, columns, False)
        return columns.T.take(self._order, axis=1)

    def backward(self, rows: FloatArray) -> FloatArray:
        """Z⁻ᵀz for each row z."""
        columns = np.empty(rows.shape[::-1])
        columns[self._order] = rows.T
        reduction.replay(self.steps, columns, True)
        return columns.T

    def matrix(self) -> IntArray:
        """Zᵀ. Row k is the combination of the caller's ambiguities that is fixed k-th."""
        rows = np.empty((self.n, self.n), np.int64)
        if not pipeline.fill_matrix(self.table, self.steps, rows):
            raise inexact()
        return rows

    def restore(self, points: FloatArray) -> IntArray:
        """The caller's integer vectors for decorrelated ones."""
        integers = np.empty(points.shape, np.int64)
        if not pipeline.restore(self.table, self.steps, np.ascontiguousarray(points), integers):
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
        return triangular.whiten(self.lower, self.variances, np.ascontiguousarray(rows))

    def whitened_residuals(self, integers: IntArray) -> FloatArray:
        """For each of the caller's integer vectors, â − a in units of independent sigmas."""
        return pipeline.whitened_residuals(self.table, self.steps, integers.copy())

    def covariance(self) -> FloatArray:
        root = self.lower * np.sqrt(self.variances)
        return root @ root.T

    def float_parameters(self) -> Parameters | None:
        given = self.parameters
        if given is None:
            return None
        return _new_parameters(values=frozen(given.values), covariance=frozen(given.covariance))

    def fixed_parameters(self, integers: IntArray) -> Parameters | None:
        """The parameters, given the first row of `integers`.

        The result shares `fixed_covariance` and makes it read-only, so no kernel may take it
        afterwards.
        """
        given, values = self.parameters, self._first_values
        if given is None:
            return None
        if self.first_search is None or integers is not self.first_search.integers:
            values = np.empty(len(values))
            fill_fixed_values(self.table, self.steps, given.values, self.gain, integers, values)
        set_writeable(values, False)
        set_writeable(self.fixed_covariance, False)
        return _new_parameters(values=values, covariance=self.fixed_covariance)

    def remove_offsets(
        self, floats: FloatArray, offsets: FloatArray, fractions: FloatArray
    ) -> None:
        """Split its `floats` into the other two arrays, and become the problem of the fractions."""
        integers = _NO_INTEGERS if self.first_search is None else self.first_search.integers
        pipeline.remove_offsets(self.table, integers, floats, offsets, fractions)

    def size_reduced(self) -> "Decorrelated":
        """A copy with the same conditional variances, and with every |Lᵢⱼ| ≤ ½."""
        return self._reduced_further(0, unlimited())

    def deeply_reduced(self, budget: Budget) -> "Decorrelated":
        """A copy whose conditional variances are more nearly equal, for a long search."""
        return self._reduced_further(_DEPTH, budget)

    def _reduced_further(self, depth: int, budget: Budget) -> "Decorrelated":
        if not self.reduced:
            return self
        table, upper = self.table.copy(), self.lower.T.copy()
        other = self._with_table(table)
        other.parameters = None
        steps = insert_deeply(upper, table[VARIANCES], table[FLOATS], table[ORDER], depth, budget)
        table[:VARIANCES] = upper.T
        other.steps = np.concatenate((self.steps, steps))
        if depth:
            other._set_strength(strength(other.variances))
        return other

    def leading(self, size: int) -> "Decorrelated":
        """The first `size` decorrelated ambiguities as a problem of their own."""
        rows = [self.variances[:size], self.floats[:size], np.arange(size), np.zeros(size)]
        leading = self._with_table(np.vstack([self.lower[:size, :size], *rows]))
        leading.steps, leading.parameters = NO_STEPS, None
        leading._set_strength(strength(leading.variances))
        return leading
