"""Listing the integer vectors that carry weight under one error model."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.posterior.density import log_density, norm_at
from ambifix.decision.posterior.likelihood import copy_into, transposed
from ambifix.kernels.lattice.columns import decorrelated_columns
from ambifix.kernels.lattice.factorization import transpose
from ambifix.kernels.lattice.reduction import reduce
from ambifix.kernels.lattice.table import FLOATS, ORDER, VARIANCES, restore
from ambifix.kernels.lattice.triangular import whiten_residual
from ambifix.kernels.search.walk import FINISHED, POINT, RESERVE, new_walk, next_point, start_walk
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray


class Search(NamedTuple):
    """A model's first ambiguities, decorrelated further under its own covariance."""

    table: FloatArray
    steps: IntArray
    walk: FloatArray
    point: FloatArray  # The best so far,
    best: FloatArray  # and its whitened residual.


@kernel
def new_search(factor: FloatArray, size: int, budget: FloatArray) -> Search:
    table = np.zeros((size + 4, size))
    for k in range(size):
        table[VARIANCES, k], table[FLOATS, k] = factor[VARIANCES, k], factor[FLOATS, k]
        table[ORDER, k] = k
        for j in range(k):
            table[j, k] = factor[k, j]
    steps, _ = reduce(table[:size], table[VARIANCES], table[FLOATS], table[ORDER], budget)
    transpose(table[:size])
    return Search(table, steps, new_walk(table[VARIANCES]), np.empty(size), np.empty(size))


@kernel
def prune(search: Search, norm: float, radius: float, cutoff: float) -> None:
    """Stop the walk on branches that are `cutoff` times less likely than the best one's.

    A branch is compared with the best vector, of this `norm`, level by level, or with an even
    growth of the norm where that allows more. The true vector falls so far behind only with a
    probability of about `cutoff`, and the work then grows gently with n.
    """
    n, goal, partial = len(search.best), min(norm, radius), 0.0
    lead = max(-2 * math.log(cutoff) * goal / n, radius - goal)
    for k in range(n):
        partial += search.best[k] ** 2
        expected = goal * max(partial / max(norm, 1e-300), (k + 1) / n)
        search.walk[RESERVE, k] = max(radius - expected - lead, 0.0)


@kernel
def _take_as_best(search: Search, point: FloatArray) -> float:
    table = search.table
    for k in range(len(search.point)):
        search.point[k] = point[k]
    return whiten_residual(table, table[VARIANCES], table[FLOATS], point, search.best)


@kernel
def add_new(vectors: IntArray, pool: IntArray, count: int) -> int:
    """Add those of the `vectors` that are new. Returns the count."""
    size = pool.shape[1]
    for vector in vectors:
        is_new = True
        for other in range(count):
            k = 0
            while k < size and pool[other, k] == vector[k]:
                k += 1
            is_new &= k < size
        if is_new:
            for k in range(size):
                pool[count, k] = vector[k]
            count += 1
    return count


@kernel
def add_to_pool(search: Search, points: FloatArray, pool: IntArray, count: int) -> int:
    vectors = np.empty(points.shape, np.int64)
    if len(points) == 0 or not restore(search.table, search.steps, points, vectors):
        return count
    return add_new(vectors, pool, count)


@kernel
def likeliest_points(
    search: Search,
    seed: IntArray,
    density: RecordArray,
    least: float,
    cutoff: float,
    most: int,
    budget: FloatArray,
) -> tuple[FloatArray, float, float, bool]:
    """Up to `most` points with a log density above `least`, and above `cutoff` times the best.

    `seed` is a good vector. Also returns the squared norm up to which the list is whole, the best
    one, and whether the walk finished.
    """
    table, size, count = search.table, len(search.best), 0
    points, norms = np.empty((most, size)), np.empty(most)
    for k in range(size):
        points[0, k] = seed[k]
    best = _take_as_best(
        search, transposed(decorrelated_columns(table, search.steps, points[:1]), 1)[0]
    )
    radius = norm_at(density, max(least, log_density(density, best) + math.log(cutoff)))
    prune(search, best, radius, cutoff)
    start_walk(search.walk, table[FLOATS])
    while True:
        norm = next_point(search.walk, table[:size], radius, budget)
        if norm < 0:
            break
        point, count = search.walk[POINT], min(count + 1, most)
        place = count - 1  # The list is kept in order, and its worst gives way.
        while place > 0 and norms[place - 1] > norm:
            norms[place], place = norms[place - 1], place - 1
            copy_into(points[place + 1 : place + 2], points[place:])
        norms[place] = norm
        for k in range(size):
            points[place, k] = point[k]
        if count == most:
            radius = norms[-1]
        if norm < best:
            best = _take_as_best(search, point)
            radius = min(radius, norm_at(density, log_density(density, best) + math.log(cutoff)))
        prune(search, best, radius, cutoff)
    while count > 0 and norms[count - 1] > radius:
        count -= 1
    return points[:count], radius, best, norm == FINISHED
