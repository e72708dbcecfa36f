"""A lower bound that lets the search prove its candidates among hundreds of ambiguities.

The best squared norm is about n. Plain search can spend all of that on wrong branches near the
root, before any later level has been charged its share. So centre the problem on the best known
integers, where a step u adds uᵀWu − 2gᵀu, with W = Q⁻¹ and g = W(ẑ − ž). For any integer form t,
(tᵀu)² − tᵀu ≥ 0. Subtracting such terms with weights μ ≥ 0 leaves a lower bound,

    uᵀW'u − 2hᵀu,  with W' = W − Σ μ t tᵀ and h = g − ½ Σ μ t,

in which the slack hᵀW'⁻¹h takes the place of n. This is a convex reformulation in the manner of
Billionnet and Elloumi (2007). Any weights give an exact search; good ones give a short one.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address
from scipy import sparse
from scipy.linalg import cho_solve

from ambifix.lattice import Candidates, Lattice
from ambifix.numerics.search import Forms, nearest_through, quadratic_forms, subtract_squares
from ambifix.runtime.budget import Budget, allowance, has_time_for, spent
from ambifix.runtime.clock import WORK
from ambifix.types import FloatArray

_FORMS_AN_AMBIGUITY, _SIEVE_ROUNDS, _PARTNERS = 16, 3, 8
_STEPS_A_ROUND, _ROUNDS = 8, 6


class _Bound(NamedTuple):
    weights: FloatArray
    covariance: FloatArray  # W'⁻¹
    centre: FloatArray
    slack: float
    cost: float  # Slack less log |W'|: the walk grows with the one, and shrinks with the other.


def precise_forms(covariance: FloatArray, budget: Budget) -> Any:
    """Many integer combinations of small variance, by adding correlated ambiguities to others."""
    n, variances = len(covariance), covariance.diagonal()
    fingerprint = np.random.default_rng(0).standard_normal(n)
    forms: Any = sparse.eye_array(n, format="csr")
    latest = forms
    for _ in range(_SIEVE_ROUNDS if n > _PARTNERS else 0):
        sums, sum_variances = [], []
        for start in range(0, latest.shape[0], 512):
            if spent(budget):
                return forms
            block = latest[start : start + 512]
            cross = block @ covariance
            own = block.multiply(cross).sum(axis=1)[:, None]
            joint = own + variances - 2 * np.abs(cross)
            # Rank by the gain over the larger of the two, so that weak directions get forms too.
            joint /= np.maximum(own, variances)
            joint[joint < 1e-9] = np.inf
            partners = joint.argpartition(_PARTNERS, axis=1)[:, :_PARTNERS].ravel()
            rows = np.arange(block.shape[0]).repeat(_PARTNERS)
            entries = (np.sign(cross[rows, partners]), (np.arange(len(rows)), partners))
            sums.append(block[rows] - sparse.csr_array(entries, shape=(len(rows), n)))
            sum_variances.append((joint * np.maximum(own, variances))[rows, partners])
            budget[WORK] += cross.size
        known = forms.shape[0]
        ranked = sparse.vstack(sums, format="csr")[np.concatenate(sum_variances).argsort()]
        pool: Any = sparse.vstack([forms, ranked], format="csr")
        distinct = np.sort(np.unique(np.abs(pool @ fingerprint).round(9), return_index=True)[1])
        forms = pool[distinct[: known + _FORMS_AN_AMBIGUITY * n]]
        latest = forms[known:]
        if latest.shape[0] == 0:
            break
    return forms


class Relaxation:
    """The lower bound about one integer vector, improved step by step."""

    def __init__(self, lattice: Lattice, best: FloatArray, budget: Budget) -> None:
        self.budget, self.n = budget, lattice.n
        residual = lattice.floats - best
        self.weight_matrix = inverse_from(lattice.lower * np.sqrt(lattice.variances))
        self.gradient = self.weight_matrix @ residual
        forms = precise_forms(lattice.covariance(), budget)
        self.forms = sparse.csr_array(forms.multiply(np.sign(forms @ residual)[:, None]))
        starts, columns = self.forms.indptr.astype(np.int64), self.forms.indices.astype(np.int64)
        self._rows: Forms = (starts, columns, self.forms.data)
        # These weights take trace 1/2 out of W, so that it stays positive definite.
        variances = self._quadratic(lattice.covariance())
        self.bound = self._evaluate(0.5 / len(variances) / np.maximum(variances, 1e-300))
        self._pace = 1.0

    def _quadratic(self, matrix: FloatArray) -> FloatArray:
        values = np.empty(self.forms.shape[0])
        quadratic_forms(matrix, self._rows, values)
        return values

    def _evaluate(self, weights: FloatArray, to_beat: float = np.inf) -> _Bound | None:
        self.budget[WORK] += self.n**3 / 500 + 10_000
        matrix = self.weight_matrix.copy()
        subtract_squares(matrix, self._rows, weights)
        if (root := cholesky(matrix)) is None:
            return None
        linear = self.gradient - 0.5 * (weights @ self.forms)
        centre = cho_solve((root.T, False), linear, check_finite=False)
        slack = float(linear @ centre)
        cost = slack - 2 * float(np.log(root.diagonal()).sum())
        return _Bound(weights, inverse_from(root), centre, slack, cost) if cost < to_beat else None

    def may_step(self) -> bool:
        return not spent(self.budget) and has_time_for(self.budget, 2 * self.n**3)

    def improve(self) -> None:
        """Scale each weight by the ratio of the cost's falling and rising terms in it."""
        assert self.bound is not None
        along = self.forms @ self.bound.centre
        rising = along**2 + self._quadratic(self.bound.covariance)
        ratios = np.clip(along / np.maximum(rising, 1e-300), 0.3, 10)
        while self._pace > 0.01 and self.may_step():
            better = self._evaluate(self.bound.weights * ratios**self._pace, self.bound.cost)
            self._pace = min(self._pace * (1.3 if better else 0.5), 1.0)
            if better:
                self.bound = better
                return

    def search(self, steps: FloatArray, excesses: FloatArray) -> bool:
        assert self.bound is not None
        if (root := cholesky(self.bound.covariance)) is None:
            return False
        sigmas = root.diagonal()
        walk = (np.ascontiguousarray(root / sigmas), sigmas**2, self.bound.centre, self.bound.slack)
        return nearest_through(
            *walk, self.weight_matrix, self.gradient, steps, excesses, self.budget
        )


def prove(lattice: Lattice, known: Candidates, budget: Budget) -> Candidates:
    """Better or prove the `known` candidates, alternating between the bound and the search."""
    if not has_time_for(budget, 6 * lattice.n**3):
        return known
    points = lattice.points(known.integers)
    relaxation = Relaxation(lattice, points[0], budget)
    steps = np.ascontiguousarray(points - points[0])
    excesses = np.array(known.norms) - known.norms[0]
    finished = False
    for round_ in range(1, _ROUNDS + 1):
        if finished or relaxation.bound is None or not relaxation.may_step():
            break
        before = budget[WORK]
        for _ in range(_STEPS_A_ROUND):
            if relaxation.may_step():
                relaxation.improve()
        with allowance(
            budget, round_ * (budget[WORK] - before) / 2 if round_ < _ROUNDS else np.inf
        ):
            finished = relaxation.may_step() and relaxation.search(steps, excesses)
    order = excesses.argsort(kind="stable")
    norms = np.maximum(known.norms[0] + excesses[order], 0.0)
    return Candidates(lattice.restore(points[0] + steps[order]), norms.tolist(), finished)


# LAPACK's Cholesky routines, called so that other threads can run. SciPy's wrappers block them.

_INT = ctypes.POINTER(ctypes.c_int)
_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_char_p, _INT, ctypes.c_void_p, _INT, _INT)
_FACTOR, _INVERT = (
    _ROUTINE(get_cython_function_address("scipy.linalg.cython_lapack", name))
    for name in ("dpotrf", "dpotri")
)


def cholesky(matrix: FloatArray) -> FloatArray | None:
    """The lower factor, or None if `matrix` is not positive definite."""
    root = np.ascontiguousarray(np.tril(matrix), np.float64)
    n, failed = ctypes.c_int(len(matrix)), ctypes.c_int()
    _FACTOR(b"U", n, root.ctypes.data, n, failed)  # Fortran sees the transpose.
    return None if failed.value else root


def inverse_from(root: FloatArray) -> FloatArray:
    """The inverse of the matrix whose lower Cholesky factor is `root`."""
    half, n = np.array(root, np.float64, order="C"), ctypes.c_int(len(root))
    _INVERT(b"U", n, half.ctypes.data, n, ctypes.c_int())
    full = half + half.T
    full.flat[:: len(full) + 1] /= 2
    return np.ascontiguousarray(full)
