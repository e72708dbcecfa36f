"""Do the floats agree with their covariance, and if not, how is the misfit spread?"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special.cython_special import chdtrc

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.kernels.misfit import largest_residual, w_tests
from ambifix.results.answers import ModelCheck
from ambifix.types import FloatArray

# The customary false-alarm rate of geodetic testing (Baarda 1968).
SIGNIFICANCE = 0.001


def check_model(space: Decorrelated, found: Found) -> ModelCheck:
    """An overall χ² test, and a test of the largest residual, which a large n would drown."""
    n, norm = space.n, found.norms[0]
    largest = largest_residual(space.table, space.steps, found.integers[:1].copy())
    local = n * math.erfc(largest / math.sqrt(2))
    p_value = min(2 * chdtrc(float(n), norm), 2 * local, 1.0)
    return ModelCheck(variance_factor=norm / n, consistent=p_value >= SIGNIFICANCE, p_value=p_value)


class Misfit(NamedTuple):
    """Squared w-tests for a bias in each ambiguity, and toward the second-best integers."""

    each: FloatArray
    toward_rival: float
    has_outlier: bool


def analyse_misfit(space: Decorrelated, found: Found) -> Misfit:
    """Noise in ν ambiguities has a peakedness Σw⁴ / (Σw²)² of 3 / (ν + 2) on average.

    The misfit counts as noise in all n unless it is two standard deviations more peaked.
    """
    n, each = space.n, np.empty(space.n)
    toward_rival = w_tests(space.table, space.steps, found.integers[:2].copy(), each)
    shares = each / max(sum(each.tolist()), 1e-300)
    peakedness = max(float(shares.dot(shares)), (toward_rival / max(found.norms[0], 1e-300)) ** 2)
    deviation = math.sqrt(24 * (n - 1) / ((n + 4) * (n + 6))) / (n + 2)
    return Misfit(each, toward_rival, peakedness > 3 / (n + 2) + 2 * deviation)
