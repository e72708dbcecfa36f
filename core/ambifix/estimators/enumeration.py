"""Integer least squares by listing an ellipsoid of fixed size (de Jonge and Tiberius 1996)."""

import math
from dataclasses import replace

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.least_squares import search
from ambifix.kernels.search.nearest import bootstrapped_norms, nearest
from ambifix.kernels.success import log_volume
from ambifix.runtime.budget import Budget, expired


def initial_radius(space: Decorrelated, count: int, budget: Budget) -> float:
    """The χ² of an ellipsoid that holds `count` candidates (Verhagen and Li 2012).

    It comes from bootstrapping for up to n + 1 of them, and otherwise from the volume.
    """
    if count > space.n + 1:
        unit = log_volume(space.n, space.log_determinant, 1.0)
        return math.exp(2 / space.n * (math.log(1.5 * count) - unit))
    norms = np.sort(bootstrapped_norms(space.lower, space.variances, space.floats, budget))
    # The vector that sets the radius has to fall inside it, also when its norm is zero.
    return float(norms[count - 1] * (1 + 1e-9) + 1e-9 / space.variances.max())


def enumerate_ellipsoid(space: Decorrelated, count: int, budget: Budget) -> Found:
    points, norms = np.empty((count, space.n)), np.empty(count)
    radius = initial_radius(space, count, budget)
    while not expired(budget):
        found, finished = nearest(
            space.lower, space.variances, space.floats, radius, False, points, norms, budget
        )
        if not finished:
            break
        if found == count:
            return Found(space.restore(points), norms.tolist(), True)
        radius *= 2 ** (2 / space.n)  # The volume only estimates the count, so double it.
    # Out of time, and perhaps with nothing in hand. A shrinking search starts with candidates.
    return replace(search(space, count, budget), complete=False)
