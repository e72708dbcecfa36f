"""Integer least squares by listing an ellipsoid of fixed size (de Jonge and Tiberius 1996)."""

import math

import numpy as np

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.least_squares import search
from ambifix.kernels.search.nearest import bootstrapped_norms, nearest
from ambifix.kernels.success import log_volume
from ambifix.runtime.budget import Budget, expired


def initial_radius(lattice: Lattice, count: int, budget: Budget) -> float:
    """The χ² of an ellipsoid that holds `count` candidates (Verhagen and Li 2012).

    It comes from bootstrapping for up to n + 1 of them, and otherwise from the volume.
    """
    if count > lattice.n + 1:
        unit = log_volume(lattice.n, lattice.log_determinant, 1.0)
        return math.exp(2 / lattice.n * (math.log(1.5 * count) - unit))
    norms = np.sort(bootstrapped_norms(lattice.lower, lattice.variances, lattice.floats, budget))
    # The vector that sets the radius has to fall inside it, also when its norm is zero.
    return float(norms[count - 1] * (1 + 1e-9) + 1e-9 / lattice.variances.max())


def enumerate_ellipsoid(lattice: Lattice, count: int, budget: Budget) -> Found:
    points, norms = np.empty((count, lattice.n)), np.empty(count)
    radius = initial_radius(lattice, count, budget)
    while not expired(budget):
        found, finished = nearest(
            lattice.lower, lattice.variances, lattice.floats, radius, False, points, norms, budget
        )
        if not finished:
            break
        if found == count:
            return Found(lattice.restore(points), norms.tolist(), True)
        radius *= 2 ** (2 / lattice.n)  # The volume only estimates the count, so double it.
    # Out of time, and perhaps with nothing in hand. A shrinking search starts with candidates.
    return search(lattice, count, budget)._replace(complete=False)
