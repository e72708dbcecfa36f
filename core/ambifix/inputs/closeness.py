"""Floats that lie too close to integers to be independent of them."""

import numpy as np
from scipy.special import gammainc

from ambifix.inputs.problem import Problem
from ambifix.kernels.screening import count_close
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
    floats = problem.ambiguities
    if count_close(floats, _CLOSE) < (least := max(_MOST * len(floats), _FEWEST)):
        return False
    residuals = floats - np.rint(floats)
    close = np.flatnonzero(np.maximum(residuals**2, problem.covariance.diagonal()) <= _CLOSE**2)
    if len(close) < least:
        return False
    close = close[:_ENOUGH]
    covariance = problem.covariance.take(close, 0).take(close, 1)
    variances, directions = np.linalg.eigh(covariance + covariance.T)
    norm = np.sum(
        (residuals[close] @ directions[:, -3:]) ** 2 / np.abs(variances[-3:] / 2).clip(1e-300)
    )
    return bool(gammainc(3 / 2, norm / 2) < _BY_CHANCE)
