"""Detection, identification and adaptation (Baarda 1968; Verhagen 2005, section 2.5)."""

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrinc, ndtri

from ambifix.models.adjustment import Adjustment, Weights
from ambifix.results.models import OverallTest
from ambifix.types import FloatArray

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
