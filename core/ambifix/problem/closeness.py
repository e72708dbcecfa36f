"""Floats that lie too close to integers to be independent of them."""

import numpy as np
from scipy.special import gammainc

from ambifix.kernels.screening import close_to_integers
from ambifix.problem.problem import Problem
from ambifix.results.answers import Notice

ALL_WHOLE = Notice(
    code="looks_held",
    message="The floats are all whole numbers, which their covariance says they cannot be. Check "
    "that they are the floats, and not row numbers, rounded values or an earlier fix.",
)
LOOKS_HELD = Notice(
    code="looks_held",
    message="The floats lie too close to integers to be independent of them, so there is no "
    "protection level. If the engine holds its fixes, name those ambiguities in held.",
)
# An engine holds most of its floats, whose fractions and sigmas are then within this many cycles.
_CLOSE, _MOST, _FEWEST = 0.15, 0.7, 4
# This many floats show a hold as well as a network's thousand do.
_ENOUGH = 100
# The customary false-alarm rate of geodetic testing (Baarda 1968).
_BY_CHANCE = 0.001


def looks_held(problem: Problem) -> bool:
    """Whether the floats are far closer to integers than their covariance lets them be.

    A hold moves them most where the data say least, which is along the three axes of the position.
    So this is a χ² test, from below, of the three least precise directions.
    """
    close = close_to_integers(problem.floats, problem.covariance, _CLOSE)
    if len(close) < max(_MOST * len(problem.floats), _FEWEST):
        return False
    close = close[:_ENOUGH]
    floats, covariance = problem.floats[close], problem.covariance[np.ix_(close, close)]
    variances, directions = np.linalg.eigh((covariance + covariance.T) / 2)
    residuals = (floats - np.rint(floats)) @ directions[:, -3:]
    norm = np.sum(residuals**2 / np.abs(variances[-3:]).clip(1e-300))
    return bool(gammainc(3 / 2, norm / 2) < _BY_CHANCE)
