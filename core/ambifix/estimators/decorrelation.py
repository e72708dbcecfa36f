"""The decorrelated problem, which serves every estimator, test and rate of a request."""

import copy

import numpy as np
from scipy.linalg import solve_triangular

from ambifix.errors import ProblemError
from ambifix.inputs.parameters import FloatParameters
from ambifix.inputs.problem import Problem
from ambifix.kernels import pipeline
from ambifix.kernels.conditioning import CONSISTENT, fixed_values, relate
from ambifix.kernels.lattice import reduction, triangular
from ambifix.kernels.lattice.deep_insertion import insert_deeply
from ambifix.kernels.pipeline import DONE, FLOATS, OFFSETS, ORDER, UNFINISHED, VARIANCES
from ambifix.kernels.success import closed_form_rates
from ambifix.results.answers import Notice, Parameters
from ambifix.results.record import set_writeable
from ambifix.runtime.budget import Budget, unlimited
from ambifix.types import FloatArray, IntArray

_BLAS_FROM = 500_000_000  # SciPy's solver blocks other threads, so it must save much.
_DEPTH = 30
_UNRELIABLE = Notice(
    code="parameter_covariance",
    message="Given the ambiguities, the parameters' covariance is not positive definite, as after "
    "round-off in a filter. Their values and the integers are unaffected.",
)
_TRANSPOSED = (
    "parameters.cross_covariance fits the other covariances only if transposed, so its numbers "
    "seem to be in column-major order, as RTKLIB, MATLAB and Fortran keep them. Send it row by "
    "row, with one row for each parameter, or as nested rows."
)


def inexact() -> ProblemError:
    return ProblemError(
        "not_finite",
        "covariance",
        "The variances span so many orders of magnitude that the integers outgrow 2^52. "
        "Check the units, and leave out ambiguities that are known or unobserved.",
    )


class Decorrelated:
    """ẑ = Zᵀ(â − offsets) with covariance L D Lᵀ. Making one checks the problem's values."""

    # With parameters: their covariance with the whitened ambiguities, and their own given those.
    gain: FloatArray
    fixed_covariance: FloatArray
    notices: tuple[Notice, ...] = ()

    def __init__(self, problem: Problem, budget: Budget, decorrelate: bool = True) -> None:
        n = self.n = len(problem.ambiguities)
        table = self.table = np.empty((n + 4, n))
        status, self.steps, self.rates = pipeline.prepare(
            problem.ambiguities, problem.covariance, table, decorrelate, budget
        )
        self.complete, self.reduced = status == DONE, decorrelate
        if status > UNFINISHED:
            raise problem.diagnose(status)
        parameters = self.parameters = problem.parameters
        if parameters is not None:
            status = self._relate(parameters.covariance, parameters.cross_covariance)
            if status != CONSISTENT:
                self._complain(parameters, status)

    def _relate(self, covariance: FloatArray, cross: FloatArray) -> int:
        gain = self.gain = np.empty(cross.shape)
        fixed = self.fixed_covariance = np.empty(covariance.shape)
        return relate(self.table, self.steps, covariance, cross, gain, fixed)

    def _complain(self, parameters: FloatParameters, status: int) -> None:
        other, covariance = parameters.transposed, parameters.covariance
        if other is not None:
            as_transposed = copy.copy(self)._relate(covariance, np.ascontiguousarray(other))
            if as_transposed == CONSISTENT or as_transposed < 0 <= status:
                raise ProblemError("not_positive_definite", "parameters", _TRANSPOSED)
        if status >= 0:
            raise ProblemError(
                "not_positive_definite",
                "parameters",
                f"Given the ambiguities, parameter {status} would have a negative variance. "
                "Take all three covariances from one float solution, in the same units and order.",
            )
        self.notices = (_UNRELIABLE,)

    def _use(self, table: FloatArray) -> None:
        self.table, self.n = table, len(table) - 4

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
    def bootstrapped_failure(self) -> float:
        return self.rates[1]

    @property
    def adop(self) -> float:
        return self.rates[4]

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
        rows = np.eye(self.n)
        if not reduction.replay(self.steps, rows, False):
            raise inexact()
        return rows[self._order].astype(np.int64)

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

    def conditioned_parameters(self, integers: IntArray | None) -> Parameters | None:
        """Given the first row of `integers`, or unchanged if there is none."""
        parameters = self.parameters
        if parameters is None:
            return None
        if integers is None:
            return Parameters(values=parameters.values, covariance=parameters.covariance)
        values = fixed_values(self.table, self.steps, parameters.values, self.gain, integers)
        set_writeable(values, False)
        return Parameters(values=values, covariance=self.fixed_covariance)

    def shifted(self) -> "Decorrelated":
        """The problem of â − offsets."""
        shifted = copy.copy(self)
        shifted._use(self.table.copy())
        shifted.offsets[:] = 0
        return shifted

    def size_reduced(self) -> "Decorrelated":
        """The same conditional variances, with every |Lᵢⱼ| ≤ ½."""
        return self._reduced_further(0, unlimited())

    def deeply_reduced(self, budget: Budget) -> "Decorrelated":
        """A flatter spectrum, for a search or a simulation that is long enough to repay it."""
        return self._reduced_further(_DEPTH, budget)

    def _reduced_further(self, depth: int, budget: Budget) -> "Decorrelated":
        if not self.reduced:
            return self
        other = copy.copy(self)
        other._use(self.table.copy())
        other.parameters = None
        upper = self.lower.T.copy()
        steps = insert_deeply(
            upper, other.variances, other.floats, other.table[ORDER], depth, budget
        )
        other.lower[:] = upper.T
        other.steps = np.concatenate([self.steps, steps])
        other.rates = closed_form_rates(other.variances)
        return other

    def head(self, size: int) -> "Decorrelated":
        """The first `size` decorrelated ambiguities as a problem of their own."""
        head = copy.copy(self)
        rows = [self.variances[:size], self.floats[:size], np.arange(size), np.zeros(size)]
        head._use(np.vstack([self.lower[:size, :size], *rows]))
        head.steps = np.empty((0, 3), np.int64)
        head.rates = closed_form_rates(head.variances)
        head.parameters = None
        return head
