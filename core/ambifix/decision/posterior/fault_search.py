"""Listing the vectors that fit only with a fault.

A fault moves the best integers, so the true ones are found only by searching again.
"""

import math

import numpy as np

from ambifix.decision.posterior.faults import MOST_OF_A_BAND, best_first
from ambifix.decision.posterior.likelihood import Likelihood, transposed
from ambifix.decision.posterior.listing import Search, prune
from ambifix.decision.signals import band_end
from ambifix.kernels.lattice.columns import (
    add_multiple,
    decorrelated_columns,
    inner_products,
    squared_lengths,
)
from ambifix.kernels.lattice.table import FLOATS, VARIANCES
from ambifix.kernels.search.walk import POINT, next_point, start_walk
from ambifix.runtime.jit import kernel
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, RecordArray

# A quarter cycle resembles integers if they leave less than this share of its squared length.
_RESEMBLANCE = 0.25


@kernel
def directions_in(search: Search, likelihood: Likelihood) -> FloatArray:
    own = transposed(likelihood.directions[: len(search.best)], len(likelihood.signals))
    return decorrelated_columns(search.table, search.steps, own)


@kernel
def points_with_halves(
    search: Search,
    signals: RecordArray,
    directions: FloatArray,
    best: float,
    radius: float,
    budget: FloatArray,
) -> FloatArray:
    """The best point within `radius` with each signal, and each satellite, half a cycle off."""
    table, size, m, count = search.table, len(search.best), len(signals), 0
    points, shifted = np.empty((2 * m, size)), np.empty(size)
    prune(search, best, radius, 0.01)
    for source in range(2 * m):
        struck = 0
        for k in range(size):
            shifted[k] = table[FLOATS, k]
        for j in range(m):
            if j == source or signals[j].satellite == source - m:
                struck += 1
                for k in range(size):
                    shifted[k] -= 0.5 * directions[k, j]
        if struck <= (source >= m):
            continue
        start_walk(search.walk, shifted)
        least = radius
        while True:
            norm = next_point(search.walk, table[:size], least, budget)
            if norm < 0:
                break
            least = norm
            for k in range(size):
                points[count, k] = search.walk[POINT, k]
        count += least < radius
    return points[:count]


@kernel
def points_with_quarters(
    search: Search,
    signals: RecordArray,
    directions: FloatArray,
    whole: FloatArray,
    least_fall: float,
) -> FloatArray:
    """For each band, the best points with one, two or more of its signals a quarter cycle off.

    Each must lower the squared norm by over `least_fall`. That may be negative, since a worse fit
    can still carry risk.

    Where the ionosphere is estimated, a quarter cycle on L2 is nearly a cycle on both L1 and L2. So
    each quarter is split into the integers that it resembles, by bootstrapping, and a short rest.
    `whole` has the squared length of a whole cycle on each signal.
    """
    table, size, m = search.table, len(search.best), len(signals)
    rests, integers = np.zeros((size, padded(m + 1))), np.empty((size, m))
    for k in range(size):
        for j in range(m):
            rests[k, j] = directions[k, j] / 4
        for earlier in range(k):
            add_multiple(rests, k, -table[k, earlier], earlier)
        for j in range(m):
            integers[k, j] = np.rint(rests[k, j])
            rests[k, j] -= integers[k, j]
    for k in range(size):
        for j in range(m):
            rests[k, j] /= math.sqrt(table[VARIANCES, k])
        rests[k, m] = search.best[k]
    points, count, stop = np.empty((2 * m, size)), 0, 0
    lengths, resembles = squared_lengths(rests), False
    for j in range(m):
        resembles |= lengths[j] < _RESEMBLANCE * whole[j] / 16
    if not resembles:
        return points[:0]
    products = inner_products(rests, m + 1, rests)
    gains, order = np.empty(MOST_OF_A_BAND), np.empty(MOST_OF_A_BAND, np.int64)
    falls = np.empty(MOST_OF_A_BAND)
    while stop < m:
        start, stop = stop, band_end(signals, stop)
        members = stop - start
        if members > MOST_OF_A_BAND:
            continue
        for sign in (-1, 1):
            for i in range(members):
                gains[i] = 2 * sign * products[m, start + i] - products[start + i, start + i]
            best_first(products[start:stop, start:stop], 2.0, gains, order[:members], falls)
            for taken in range(members - 1):
                if falls[taken] > least_fall:
                    for k in range(size):
                        points[count, k] = search.point[k]
                        for j in order[: taken + 1]:
                            points[count, k] -= sign * integers[k, start + j]
                    count += 1
    return points[:count]
