"""Rounding, bootstrapping, and bootstrapping by blocks."""

from collections.abc import Sequence

import numpy as np

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.kernels.lattice.triangular import whiten
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray


def found_at(lattice: Lattice, points: FloatArray, complete: bool) -> Found:
    norms = (lattice.whiten(lattice.floats - points) ** 2).sum(axis=1)
    return Found(lattice.restore(points), norms.tolist(), complete)


def round_each(lattice: Lattice) -> Found:
    return found_at(lattice, np.rint(lattice.floats)[None], True)


def bootstrap(lattice: Lattice, budget: Budget) -> Found:
    """Round each ambiguity given those before it (Teunissen 1998)."""
    point, norm = np.empty((1, lattice.n)), np.empty(1)
    # A search starts at the bootstrapped vector. With no allowance it ends there too.
    with allowance(budget, 0):
        nearest(lattice.lower, lattice.variances, lattice.floats, np.inf, True, point, norm, budget)
    return Found(lattice.restore(point), norm.tolist(), True)


def vectorial(lattice: Lattice, block_sizes: Sequence[int], budget: Budget) -> Found:
    """Search each block given those before it (Teunissen, Massarweh and Verhagen 2021)."""
    point, residuals, norm = np.empty((1, lattice.n)), np.empty(lattice.n), np.empty(1)
    complete, start = True, 0
    for size in block_sizes:
        block = slice(start, start + size)
        lower, variances = lattice.lower[block, block].copy(), lattice.variances[block]
        floats = lattice.floats[block] - lattice.lower[block, :start] @ residuals[:start]
        fixed = np.empty((1, size))
        complete &= nearest(lower, variances, floats, np.inf, True, fixed, norm, budget)[1]
        point[:, block] = fixed
        residuals[block] = whiten(lower, np.ones(size), floats - fixed)[0]
        start += size
    return found_at(lattice, point, complete)
