"""The integer vectors nearest to zero in the metric of Q. They bound the pull-in region."""

import numpy as np

from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray


def short_vectors(
    lattice: Lattice, count: int, budget: Budget, radius: float = np.inf
) -> tuple[FloatArray, FloatArray, bool]:
    """Up to `count` pairs ±u inside `radius`, shortest first, as one decorrelated u of each.

    Also returns their squared norms, and whether the search finished.
    """
    points, norms = np.empty((2 * count + 1, lattice.n)), np.empty(2 * count + 1)
    found, finished = nearest(
        lattice.lower, lattice.variances, np.zeros(lattice.n), radius, True, points, norms, budget
    )
    points, norms = points[1:found], norms[1:found]
    # Where the list ends in a tie, it may hold −u without u.
    points *= np.sign(points[np.arange(len(points)), (points != 0).argmax(axis=1)])[:, None]
    first = np.sort(np.unique(points + 0.0, axis=0, return_index=True)[1])[:count]
    return points[first], norms[first], finished
