"""Do the floats agree with their covariance, and if not, how is the misfit spread?"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.kernels.misfit import misfit_probability, w_tests
from ambifix.results.answers import ModelCheck
from ambifix.types import FloatArray

# The customary false-alarm rate of geodetic testing (Baarda 1968).
SIGNIFICANCE = 0.001


def check_model(lattice: Lattice, found: Found) -> ModelCheck:
    """An overall χ² test, and a test of the largest residual, which a large n would drown."""
    norm = found.norms[0]
    p_value = misfit_probability(lattice.table, lattice.steps, found.integers, norm)
    return ModelCheck(
        variance_factor=norm / lattice.n, consistent=p_value >= SIGNIFICANCE, p_value=p_value
    )


class Misfit(NamedTuple):
    """Squared w-tests for a bias in each ambiguity, and toward the second-best integers."""

    each: FloatArray
    toward_rival: float
    has_outlier: bool


def analyse_misfit(lattice: Lattice, found: Found) -> Misfit:
    """Whether the misfit is noise in all the ambiguities, or an outlier in a few.

    The w-tests of noise in n ambiguities have a peakedness Σw⁴ / (Σw²)² of 3 / (n + 2) on average.
    The misfit counts as such noise unless it is two standard deviations more peaked.
    """
    n, each = lattice.n, np.empty(lattice.n)
    toward_rival = w_tests(lattice.table, lattice.steps, found.integers[:2].copy(), each)
    shares = each / max(sum(each.tolist()), 1e-300)
    peakedness = max(float(shares.dot(shares)), (toward_rival / max(found.norms[0], 1e-300)) ** 2)
    deviation = math.sqrt(24 * (n - 1) / ((n + 4) * (n + 6))) / (n + 2)
    return Misfit(each, toward_rival, peakedness > 3 / (n + 2) + 2 * deviation)
