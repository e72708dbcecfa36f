"""Each acceptance test as a score, which accepts when low, and as the statistic callers see."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.kernels.sampling import aperture
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray

_KINDS = {
    "ratio": aperture.RATIO,
    "f_ratio": aperture.RATIO,
    "difference": aperture.DIFFERENCE,
    "projector": aperture.PROJECTOR,
    "ellipsoidal": aperture.ELLIPSOIDAL,
    "bootstrap": aperture.BOOTSTRAP,
    "least_squares": aperture.LEAST_SQUARES,
    "optimal": aperture.ODDS,
    "penalized": aperture.ODDS,
}
# Summing stops at these odds against the best integers. No test accepts beyond them.
LARGEST_ODDS = 1000.0
# The posterior weight that the odds may leave out, in simulation and for the caller's floats.
# The latter sum is the larger, which errs toward rejecting.
_SIMULATED_NEGLECT, OBSERVED_NEGLECT = 1e-3, 1e-8


class Statistic(NamedTuple):
    name: str
    residuals: Mapping[str, Any] | None = None

    @property
    def kind(self) -> int:
        return _KINDS[self.name]

    def kernel_test(self, n: int, neglect: float = _SIMULATED_NEGLECT) -> aperture.Aperture:
        if self.kind == aperture.ODDS:
            return aperture.Aperture(
                self.kind, 0.0, -2 * math.log(neglect), float(chdtri(n, neglect))
            )
        redundancy = (
            self.residuals["redundancy"] if self.name == "f_ratio" and self.residuals else 0
        )
        return aperture.Aperture(self.kind, float(redundancy), 0.0, 0.0)

    def ceiling(self, lattice: Lattice) -> float:
        """A threshold that accepts the whole pull-in region."""
        if self.kind in (aperture.ELLIPSOIDAL, aperture.PROJECTOR):
            return math.sqrt((0.25 / lattice.variances).sum())
        return {aperture.DIFFERENCE: 0.0, aperture.ODDS: LARGEST_ODDS}.get(self.kind, 1.0)

    def shown(self, score: float) -> float:
        """A score as the statistic or threshold of table 5.4 of Verhagen (2005)."""
        if self.kind == aperture.DIFFERENCE:
            return 0.0 - score
        return 1 + score if self.kind == aperture.ODDS else score

    def score_of(self, threshold: float) -> float:
        """The inverse of `shown`, for a caller's threshold."""
        if self.kind == aperture.RATIO:
            return 1 / threshold if threshold > 1 else threshold
        if self.kind == aperture.DIFFERENCE:
            return -threshold
        return threshold - 1 if self.kind == aperture.ODDS else threshold

    def observe(
        self, lattice: Lattice, found: Found, proposed: IntArray | None, budget: Budget
    ) -> tuple[float, bool]:
        """Score the best integers, or those `proposed` instead. Also say if that finished."""
        norm, rival = found.norms[:2]
        pair = found.integers[:2]
        if proposed is not None:
            pair = np.stack([proposed, pair[0]])
            norm, rival = float((lattice.whitened_residuals(pair)[0] ** 2).sum()), norm
        if self.kind == aperture.RATIO:
            offset = (
                self.residuals["squared_norm"] if self.name == "f_ratio" and self.residuals else 0
            )
            return min((offset + norm) / max(offset + rival, 1e-300), 1e12), True
        if self.kind == aperture.DIFFERENCE:
            return norm - rival, True
        if self.kind == aperture.ELLIPSOIDAL:
            return math.sqrt(norm), True

        own, other = lattice.whitened_residuals(pair)
        if self.kind == aperture.BOOTSTRAP:
            return 2 * float(np.abs(own * np.sqrt(lattice.variances)).max()), True
        length = max(float(np.linalg.norm(own - other)), 1e-300)
        projection = abs(float(own @ (own - other))) / length
        if self.kind == aperture.PROJECTOR:
            return projection, True
        # From the nearest rival alone, these two scores have a lower bound.
        if self.kind == aperture.ODDS:
            least = math.exp(min(0.5 * (norm - rival), math.log(LARGEST_ODDS)))
        else:
            least = 2 * projection / length
        if proposed is not None or not found.complete:
            return least, True
        score = self._search(lattice, pair[:1], budget)
        if math.isnan(score):
            return least, False
        return min(score, 2 * LARGEST_ODDS if self.kind == aperture.ODDS else 1.0), True

    def _search(self, lattice: Lattice, best: IntArray, budget: Budget) -> float:
        residual = lattice.floats - lattice.points(best)[0]
        fixed = (lattice.lower, lattice.variances, residual, 0.0, self.ceiling(lattice), budget)
        return aperture.score_residual(self.kernel_test(lattice.n, OBSERVED_NEGLECT), *fixed)
