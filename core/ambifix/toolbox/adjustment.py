"""Weighted least squares for E(y) = Ax, D(y) = Qy (Verhagen 2005, section 2.5)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import chdtrc, chdtri, chndtrinc, ndtri

from ambifix.errors import ProblemError
from ambifix.results.models import OverallTest
from ambifix.types import FloatArray

# The normal matrix squares this distance, and must stay positive definite in float64.
_DEPENDENT_BELOW = 1e-7
_MOST_NAMED = 8


class Weights:
    """Qy = C Cᵀ. `covariance` is a matrix, or the variances of uncorrelated observations."""

    def __init__(self, covariance: FloatArray, name: Callable[[int], str]) -> None:
        variances = covariance.diagonal() if covariance.ndim == 2 else covariance
        failed = int(variances.argmin()) + 1 if variances.min() < 1e-50 else 0
        if not failed and covariance.ndim == 1:
            self._inverse_root = 1 / np.sqrt(covariance)
        elif not failed:
            root, failed = lapack.dpotrf(0.5 * (covariance + covariance.T), lower=True)
            if not failed:
                left = root.diagonal() ** 2 / variances
                failed = int(left.argmin()) + 1 if left.min() < _DEPENDENT_BELOW**2 else 0
                self._inverse_root = lapack.dtrtri(root, lower=True)[0]
        if failed:
            detail = (
                f"observation_covariance is not positive definite: {name(failed - 1)} has no "
                "variance of its own. Look for a zero variance or a repeated observation."
            )
            raise ProblemError("not_positive_definite", "observation_covariance", detail)

    def whiten(self, columns: FloatArray, transposed: bool = False) -> FloatArray:
        """C⁻¹ or C⁻ᵀ times `columns`."""
        root = self._inverse_root
        if root.ndim == 1:
            return np.asarray(root[:, None] * columns)
        return np.asarray((root.T if transposed else root) @ columns)

    def diagonal(self) -> FloatArray:
        """The diagonal of Qy⁻¹."""
        return np.asarray((np.atleast_2d(self._inverse_root) ** 2).sum(axis=0))


class RankDefectError(Exception):
    """Unknown `column` cannot be told apart from the `others` before it."""

    def __init__(self, column: int, others: list[int]) -> None:
        self.column, self.others = column, others

    def describe(self, name: Callable[[int], str]) -> str:
        if not self.others:
            return f"no observation depends on {name(self.column)}"
        more = len(self.others) - _MOST_NAMED
        names = ", ".join(map(name, self.others[:_MOST_NAMED])) + f" and {more} more" * (more > 0)
        return f"{name(self.column)} cannot be told apart from {names}"


class Adjustment:
    """The solution by QR of the whitened design. The normal matrix would lose half the digits."""

    def __init__(self, design: FloatArray, weights: Weights) -> None:
        self.weights = weights
        whitened = weights.whiten(design)
        lengths = np.maximum(np.linalg.norm(whitened, axis=0), 1e-50)
        self.basis, triangle = np.linalg.qr(whitened / lengths)
        distances = np.append(np.abs(triangle.diagonal()), 0.0)[: design.shape[1]]
        for k in np.flatnonzero(distances < _DEPENDENT_BELOW)[:1].tolist():
            shares = (
                np.abs(solve_triangular(triangle[:k, :k], triangle[:k, k])) if k else np.empty(0)
            )
            raise RankDefectError(k, np.flatnonzero(shares > 1e-6).tolist())
        self.root: FloatArray = lapack.dtrtri(triangle)[0] / lengths[:, None]

    def covariance(self) -> FloatArray:
        return self.root @ self.root.T

    def solve(self, observations: FloatArray) -> FloatArray:
        return self.root @ (self.basis.T @ self.weights.whiten(observations[:, None])[:, 0])


# Detection, identification and adaptation (Baarda 1968; Verhagen 2005, section 2.5).

# An observation with less of its weight left over is fitted exactly, up to round-off.
_UNCHECKED_BELOW = 1e-10


def critical_w(significance: float) -> float:
    return float(-ndtri(significance / 2))


class TestedFit:
    """A solution with the w-test of each observation, which is NaN where nothing checks it."""

    def __init__(
        self, observations: FloatArray, design: FloatArray, weights: Weights, significance: float
    ) -> None:
        self.significance, self.critical_w = significance, critical_w(significance)
        self.adjustment = adjustment = Adjustment(design, weights)
        estimate = adjustment.solve(observations)
        # A second pass recovers the digits that ranges of 20,000 km cost the first.
        self.estimate = estimate + adjustment.solve(observations - design @ estimate)
        self.residuals = observations - design @ self.estimate
        whitened = weights.whiten(self.residuals[:, None])
        self.squared_norm = float((whitened**2).sum())
        self.redundancy = design.shape[0] - design.shape[1]

        self._influence = weights.whiten(adjustment.basis, transposed=True)
        diagonal = weights.diagonal()
        left = diagonal - (self._influence**2).sum(axis=1)  # Of Qy⁻¹ Qê Qy⁻¹.
        self._sigmas = np.sqrt(np.where(left > _UNCHECKED_BELOW * diagonal, left, np.nan))
        self.w = weights.whiten(whitened, transposed=True)[:, 0] / self._sigmas

    def overall_test(self) -> OverallTest | None:
        if self.redundancy == 0:
            return None
        p_value = float(chdtrc(self.redundancy, self.squared_norm))
        return OverallTest(
            statistic=self.squared_norm / self.redundancy,
            critical_value=float(chdtri(self.redundancy, self.significance)) / self.redundancy,
            p_value=p_value,
            passed=p_value >= self.significance,
        )

    def outliers(self) -> list[int]:
        """The observations with the largest |w|, if it shows a fault. Several cannot be told apart.

        With a large redundancy one outlier drowns in the overall test. So it also counts if it is
        significant as the largest of them all.
        """
        overall, sizes = self.overall_test(), np.nan_to_num(np.abs(self.w))
        trials = len(sizes) if overall is None or overall.passed else 1
        if sizes.max() <= critical_w(self.significance / trials):
            return []
        return np.flatnonzero(sizes >= (1 - 1e-6) * sizes.max()).tolist()

    def minimal_detectable_biases(self, power: float) -> FloatArray:
        """The bias of each observation that its w-test finds with this `power` (2.76)."""
        centrality = chndtrinc(self.critical_w**2, 1, 1 - power)
        return np.asarray(np.sqrt(centrality) / self._sigmas)

    def effects(self, biases: FloatArray, unknowns: slice) -> FloatArray:
        """Row i is what a bias in observation i alone does to the `unknowns` (2.77)."""
        return (biases[:, None] * self._influence) @ self.adjustment.root[unknowns].T
