"""A position, or a step of one, from ranges of which a few may be far off."""

from typing import Any, NamedTuple

import numpy as np

from ambifix.types import FloatArray

_MOST_ROUNDS = 20
_MEDIAN_TO_SIGMA = 1.4826
# Cauchy's weights of this width, in sigmas, are 95% efficient for normal errors (Holland and Welsch
# 1977).
_WIDTH = 2.385


class Fit(NamedTuple):
    values: FloatArray
    covariance: FloatArray
    residuals: FloatArray


def sigmas_at(elevations: FloatArray, zenith_sigma: float) -> FloatArray:
    """Errors grow toward the horizon. The elevations are in radians."""
    return zenith_sigma * np.sqrt((1 + np.maximum(np.sin(elevations), 0.1) ** -2) / 2)


def less_medians(values: FloatArray, clocks: Any) -> FloatArray:
    """Each value less the median of those that share its clock."""
    centred = values.copy()
    for clock in set(clocks.tolist()):
        own = np.sort(values[clocks == clock])
        centred[clocks == clock] -= (own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2
    return centred


def fit_robustly(
    design: FloatArray, values: FloatArray, sigmas: FloatArray, clocks: Any
) -> Fit | None:
    """Solve values = design · x + the row's clock. It is None if x is not determined.

    The weights start from x = 0, so that a gross error has none from the first round on.
    """
    count = design.shape[1]
    if len(values) <= count:
        return None
    whole = np.c_[design, clocks[:, None] == np.unique(clocks)] / sigmas[:, None]
    if np.linalg.matrix_rank(whole) < whole.shape[1]:
        return None
    scaled = misfit = less_medians(values, clocks) / sigmas
    for _ in range(_MOST_ROUNDS):
        scale = max(_MEDIAN_TO_SIGMA * float(np.sort(np.abs(misfit))[len(misfit) // 2]), 1.0)
        weighted = whole.T / (1 + (misfit / (_WIDTH * scale)) ** 2)
        inverse = np.linalg.pinv(weighted @ whole, hermitian=True)
        solution = inverse @ (weighted @ scaled)
        before, misfit = misfit, scaled - whole @ solution
        if np.abs(misfit - before).max() < 0.3:
            break
    return Fit(solution[:count], scale**2 * inverse[:count, :count], misfit * sigmas)
