"""Rounding, bootstrapping, and bootstrapping by blocks."""

from collections.abc import Sequence

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.kernels.lattice.triangular import whiten
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray


def found_at(space: Decorrelated, points: FloatArray, complete: bool) -> Found:
    norms = (space.whiten(space.floats - points) ** 2).sum(axis=1)
    return Found(space.restore(points), norms.tolist(), complete)


def round_each(space: Decorrelated) -> Found:
    return found_at(space, np.rint(space.floats)[None], True)


def bootstrap(space: Decorrelated, budget: Budget) -> Found:
    """Round each ambiguity given those before it (Teunissen 1998)."""
    point, norm = np.empty((1, space.n)), np.empty(1)
    # A search starts at the bootstrapped vector. With no allowance it ends there too.
    with allowance(budget, 0):
        nearest(space.lower, space.variances, space.floats, np.inf, True, point, norm, budget)
    return Found(space.restore(point), norm.tolist(), True)


def vectorial(space: Decorrelated, block_sizes: Sequence[int], budget: Budget) -> Found:
    """Search each block given those before it (Teunissen, Massarweh and Verhagen 2021)."""
    point, residuals, norm = np.empty((1, space.n)), np.empty(space.n), np.empty(1)
    complete, start = True, 0
    for size in block_sizes:
        block = slice(start, start + size)
        lower, variances = space.lower[block, block].copy(), space.variances[block]
        floats = space.floats[block] - space.lower[block, :start] @ residuals[:start]
        fixed = np.empty((1, size))
        complete &= nearest(lower, variances, floats, np.inf, True, fixed, norm, budget)[1]
        point[:, block] = fixed
        residuals[block] = whiten(lower, np.ones(size), floats - fixed)[0]
        start += size
    return found_at(space, point, complete)
