"""The three error models, in the decorrelated ambiguities of the stated covariance.

Those are in the order of their precision, so the first rows of each array are the same for any
number of them that is weighed. Matrices of columns have a `padded` width.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.priors import FLOORED, MODELS, SHIFTED, STATED, Errors
from ambifix.kernels.lattice.columns import (
    decorrelated_columns,
    inner_products,
    squared_lengths,
    whiten_columns,
)
from ambifix.kernels.lattice.factorization import factorize, symmetrize, transpose
from ambifix.kernels.lattice.table import FLOATS, VARIANCES
from ambifix.kernels.success import UNOBSERVED_VARIANCE
from ambifix.runtime.jit import kernel
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray


class Basis(NamedTuple):
    """The decorrelated problem, as `kernels.lattice.table` keeps it."""

    table: FloatArray
    steps: IntArray
    floats: FloatArray  # The problem's own, with their whole cycles.
    observed: int  # How many of the decorrelated ambiguities are weighed at most.


class Likelihood(NamedTuple):
    tables: (
        FloatArray  # (models, n + 4, n): each model's factor, as `kernels.lattice.table` has it.
    )
    directions: FloatArray  # (n, m): how a cycle on each signal moves the floats.
    whitened: FloatArray  # (models, n, m): the same, in sigmas of each model.
    gains: FloatArray  # (models, n, p): the parameters' covariance with the whitened floats.
    # (models, p, p): the part of the parameters' covariance that is due to the floats' errors.
    explained: FloatArray
    signals: RecordArray
    variances: FloatArray  # (m): of each signal given all the others, as stated.
    noise: float  # Their median.


@kernel
def log_determinant(table: FloatArray, size: int) -> float:
    total, product = 0.0, 1.0
    for k in range(size):
        product *= table[VARIANCES, k]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def median_below(values: FloatArray, limit: float) -> float:
    """The median of the values up to `limit`, or the least if there is none."""
    count, median = 0, np.inf
    for value in values:
        count += value <= limit
    for value in values:
        at_most = 0
        for other in values:
            at_most += other <= value
        if 2 * at_most > count:
            median = min(median, value)
    return median


@kernel
def copy_into(target: FloatArray, source: FloatArray) -> None:
    """Fill the corner that the two matrices have in common."""
    for i in range(min(len(target), len(source))):
        for j in range(min(target.shape[1], source.shape[1])):
            target[i, j] = source[i, j]


@kernel
def transposed(matrix: FloatArray, width: int) -> FloatArray:
    """The first `width` columns, as rows."""
    rows = np.empty((width, len(matrix)))
    for i in range(len(matrix)):
        for j in range(width):
            rows[j, i] = matrix[i, j]
    return rows


@kernel
def _with_floor(
    covariance: FloatArray, design: FloatArray, signals: RecordArray, floor: float, common: float
) -> FloatArray:
    """Q + B K Bᵀ. K has `floor` for a signal with itself, and its `common` share in a satellite.

    Within a satellite, K also has the product of the two signals' delays.
    """
    n, m = design.shape
    floored = covariance.copy()
    # The entries of B that are not zero, and for each the next one of its satellite.
    count = 0
    for i in range(n):
        for j in range(m):
            count += design[i, j] != 0
    rows = np.empty(count, np.int64)
    owners = np.empty(count, np.int64)
    following = np.empty(count, np.int64)
    first = np.full(m, -1)
    entry = 0
    for i in range(n):
        for j in range(m):
            if design[i, j] != 0 and not signals[j].is_masters:
                rows[entry] = i
                owners[entry] = j
                following[entry] = first[signals[j].satellite]
                first[signals[j].satellite] = entry
                entry += 1
    for a in range(entry):
        i, j = rows[a], owners[a]
        b = first[signals[j].satellite]
        while b >= 0:
            other = owners[b]
            share = floor if other == j else floor * common
            share += signals[j].delay * signals[other].delay
            floored[i, rows[b]] += share * design[i, j] * design[rows[b], other]
            b = following[b]
    return floored


@kernel
def _along_position(
    cross: FloatArray, gain: FloatArray, axes: IntArray
) -> tuple[FloatArray, FloatArray]:
    """V and its whitened twin, such that V Vᵀ is the floats' covariance along the position."""
    n = len(cross)
    along, unit = np.zeros((n, padded(len(axes)))), np.zeros((n, padded(len(axes))))
    for c, axis in enumerate(axes):
        before = 0.0
        for k in range(n):
            along[k, c], unit[k, c] = cross[k, axis], gain[k, axis]
            before += gain[k, axis] ** 2
        for earlier in range(c + 1):
            product = 0.0
            for k in range(n):
                product += unit[k, c] * unit[k, earlier]
            if earlier == c:  # An axis that the others explain adds no direction.
                product = 1 - (1 / math.sqrt(product) if product > 1e-12 * before > 0 else 0.0)
            for k in range(n):
                along[k, c] -= product * along[k, earlier]
                unit[k, c] -= product * unit[k, earlier]
    return along, unit


@kernel
def _factor(covariance: FloatArray, stated: FloatArray, steps: IntArray, table: FloatArray) -> None:
    """Fill `table` from ZᵀCZ. If round-off prevents that, the stated one stands in."""
    n = len(covariance)
    matrix = np.empty((n, n))
    # C is symmetric, and its transpose is read in the order in which it lies in memory.
    copy_into(matrix, decorrelated_columns(stated, steps, covariance.T))
    whole = decorrelated_columns(stated, steps, matrix)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = 0.5 * (whole[i, j] + whole[j, i])
    sound = symmetrize(matrix, table[:n], table[VARIANCES])
    if sound and factorize(matrix, table[:n], table[VARIANCES], np.empty(n), False) < 0:
        transpose(table[:n])
        copy_into(table[FLOATS:], stated[FLOATS:])
    else:
        copy_into(table, stated)


@kernel
def _add_outer(table: FloatArray, factor: float, vector: FloatArray) -> None:
    """Make L D Lᵀ that of itself plus `factor` · v vᵀ. The `vector` v is spoilt."""
    for j, own in enumerate(vector):
        before = table[VARIANCES, j]
        table[VARIANCES, j] = after = before + factor * own**2
        link, factor = factor * own / after, factor * before / after
        for k in range(j + 1, len(vector)):
            vector[k] -= own * table[k, j]
            table[k, j] += link * vector[k]


@kernel
def likelihood_of(
    table: FloatArray,
    steps: IntArray,
    covariance: FloatArray,
    cross_covariance: FloatArray,
    axes: IntArray,
    design: FloatArray,
    signals: RecordArray,
    noise: float,
    errors: Errors,
) -> Likelihood:
    """`table` and `steps` hold the `covariance`, decorrelated. `axes` picks the position.

    `noise` is that of the whole problem if these are combinations of it, and otherwise 0.
    """
    p = len(cross_covariance)
    n, m = design.shape
    tables, explained = np.empty((MODELS, n + 4, n)), np.empty((MODELS, p, p))
    directions = decorrelated_columns(table, steps, design.T)
    cross = decorrelated_columns(table, steps, cross_covariance) if p else np.empty((n, 0))
    whitened, gains = np.empty((MODELS, n, padded(m))), np.empty((MODELS, n, padded(p)))
    copy_into(whitened[STATED], directions)
    for model in range(MODELS):
        copy_into(gains[model], cross)

    copy_into(tables[STATED], table)
    whiten_columns(table, whitened[STATED])
    whiten_columns(table, gains[STATED])
    variances, own = squared_lengths(whitened[STATED])[:m], np.empty(m, signals.dtype)
    for j in range(m):
        variances[j], own[j] = 1 / variances[j], signals[j]
    noise = noise or median_below(variances, UNOBSERVED_VARIANCE)
    products = inner_products(gains[STATED], p, gains[STATED])
    for model in range(MODELS):
        copy_into(explained[model], products)

    floored = _with_floor(covariance, design, signals, errors.floor * noise, errors.common_share)
    _factor(floored, table, steps, tables[FLOORED])
    copy_into(tables[SHIFTED], table)
    along, unit = _along_position(cross, gains[STATED], axes)
    moved = inner_products(gains[STATED], p, unit)  # How each parameter moves along with them.
    for c, direction in enumerate(transposed(along, len(axes))):
        for a in range(p):
            for i in range(n):
                gains[SHIFTED, i, a] += errors.shift * direction[i] * moved[a, c]
            for b in range(p):
                explained[SHIFTED, a, b] += errors.shift * moved[a, c] * moved[b, c]
        _add_outer(tables[SHIFTED], errors.shift, direction)
    for model in (FLOORED, SHIFTED):
        if model == SHIFTED and len(axes) == 0:  # With no position to shift, it is as stated.
            copy_into(whitened[model], whitened[STATED])
        else:
            copy_into(whitened[model], directions)
            whiten_columns(tables[model], whitened[model])
        whiten_columns(tables[model], gains[model])
    return Likelihood(tables, directions, whitened, gains, explained, own, variances, noise)
