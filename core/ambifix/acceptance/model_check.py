"""Do the floats agree with their covariance, and if not, how is the misfit spread?"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special.cython_special import betainc, chdtrc

from ambifix.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.kernels.jit import FloatArray
from ambifix.record import assemble
from ambifix.results import ModelCheck

# The customary false-alarm rate of geodetic testing (Baarda 1968).
SIGNIFICANCE = 0.001


def check_model(space: Decorrelated, found: Found) -> ModelCheck:
    """An overall χ² test, and a test of the largest residual, which a large n would drown."""
    n, norm = space.n, found.norms[0]
    largest = float(np.abs(space.whitened_residuals(found.integers[:1])).max())
    local = n * math.erfc(largest / math.sqrt(2))
    p_value = min(2 * chdtrc(float(n), norm), 2 * local, 1.0)
    fields = {"variance_factor": norm / n, "consistent": p_value >= SIGNIFICANCE, "p_value": p_value}
    return assemble(ModelCheck, fields)


class Misfit(NamedTuple):
    """Squared w-tests (Baarda 1968) for a bias in each ambiguity, and toward the second best."""

    each: FloatArray
    toward_rival: float
    norm: float

    def degrees_of_freedom(self) -> float:
        """How many independent errors make up the misfit: 1 for an outlier, n for plain noise.

        Noise in ν of the ambiguities has E[Σw⁴ / (Σw²)²] = 3 / (ν + 2).
        """
        shares = self.each / self.each.sum()
        peakedness = max(float(shares @ shares), (self.toward_rival / self.norm) ** 2)
        return min(max(3 / peakedness - 2, 1.0), len(shares))

    def has_outlier(self) -> bool:
        """Whether one direction stands out whatever the variance factor (Pope 1976), at 5%."""
        n, share = len(self.each), max(self.each.max(), self.toward_rival) / self.norm
        return n == 1 or n * betainc((n - 1) / 2, 0.5, max(1 - float(share), 0.0)) < 0.05


def analyse_misfit(space: Decorrelated, found: Found) -> Misfit:
    residual, other = space.whitened_residuals(found.integers[:2])
    directions = np.vstack([space.whiten(space.forward(np.eye(space.n))), residual - other])
    squares = (directions @ residual) ** 2 / np.einsum("ij,ij->i", directions, directions)
    return Misfit(squares[:-1], float(squares[-1]), found.norms[0])
