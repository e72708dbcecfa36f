"""Integer least squares by search and shrink."""

import numpy as np

from ambifix.budget import Budget
from ambifix.decorrelation import Decorrelated, inexact
from ambifix.estimators.found import Found
from ambifix.kernels.pipeline import DONE, INEXACT, solve


def search(space: Decorrelated, count: int, budget: Budget) -> Found:
    """The `count` integer vectors with the smallest squared norms."""
    integers, norms = np.empty((count, space.table.shape[1]), np.int64), np.empty(count)
    status = solve(space.table, space.steps, integers, norms, budget)
    if status == INEXACT:
        raise inexact()
    return tuple.__new__(Found, (integers, norms.tolist(), status == DONE))
