"""The three error models, and the density T(e) of the floats under each (model.md, section 2).

They are kept in the decorrelated ambiguities of the stated covariance. Those are in the order of
their precision, so the first rows of each array are the same for any number of them that is
weighed. Matrices of columns have a `padded` width.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import copy_into, transposed
from ambifix.numerics.lattice import (
    FLOATS,
    VARIANCES,
    decorrelated_columns,
    inner_products,
    squared_lengths,
    whiten_columns,
)
from ambifix.numerics.priors import FLOORED, MODELS, SHIFTED, STATED, Errors
from ambifix.numerics.reduction import factorize, symmetrize, transpose
from ambifix.numerics.success import UNOBSERVED_VARIANCE
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import index, inlined, kernel, subroutine
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray, record_type


class Basis(NamedTuple):
    """The decorrelated problem, as `numerics.lattice` keeps it."""

    table: FloatArray
    steps: IntArray
    floats: FloatArray  # The problem's own, with their whole cycles.
    observed: int  # How many of the decorrelated ambiguities are weighed at most.


class Likelihood(NamedTuple):
    tables: FloatArray  # (models, n + 4, n): each model's factor, as `numerics.lattice` has it.
    directions: FloatArray  # (n, m): how a cycle on each signal moves the floats.
    whitened: FloatArray  # (models, n, m): the same, in sigmas of each model.
    gains: FloatArray  # (models, n, p): the parameters' covariance with the whitened floats.
    # (models, p, p): the part of the parameters' covariance that is due to the floats' errors.
    explained: FloatArray
    signals: RecordArray
    variances: FloatArray  # (m): of each signal given all the others, as stated.
    noise: float  # Their median.


@subroutine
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


@subroutine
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


@subroutine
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


@subroutine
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


@subroutine
def _add_outer(table: FloatArray, factor: float, vector: FloatArray) -> None:
    """Make L D Lᵀ that of itself plus `factor` · v vᵀ. It overwrites the `vector` v."""
    for j, own in enumerate(vector):
        before = table[VARIANCES, j]
        table[VARIANCES, j] = after = before + factor * own**2
        link, factor = factor * own / after, factor * before / after
        for k in range(j + 1, len(vector)):
            vector[k] -= own * table[k, j]
            table[k, j] += link * vector[k]


@kernel
def compute_likelihood(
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


# The density of the floats about an integer vector, when the covariance's scale is unknown.
#
# An inverse gamma prior on the scale makes it a multivariate t (Teunissen 2020). For the squared
# norm R of n ambiguities, a part of shape a and b = a · scale has the density Γ(a + n/2) / Γ(a) ·
# (2πb)^(−n/2) · |C|^(−½) · (1 + R/2b)^(−a − n/2).

# A part of a model's prior, worked out for one number of ambiguities and one determinant. Its
# density is (height / (width + R)) ^ power.
TERM = record_type(height=float, width=float, power=float, weight=float, alpha=int, regime=int)
# A density that would overflow is held at this.
HEAVIEST = 1e280


@subroutine
def log_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ), without overflow."""
    high, low = max(a, b), min(a, b)
    return high + math.log(1 + math.exp(low - high)) if low > high - 20 else high


@subroutine
def bounded_log(value: float) -> float:
    """A logarithm that is finite at 0."""
    return math.log(max(value, 1e-300))


@subroutine
def make_density(parts: RecordArray, model: int, n: int, log_divisor: float) -> RecordArray:
    """The model's parts, each times its weight. The divisor is √|C|, times any unit of weight."""
    terms, count = np.empty(len(parts), TERM), 0
    for part in parts:
        if part.model == model and part.weight > 0:
            term, count = terms[count], count + 1
            term.power, term.width = part.alpha + n / 2, 2 * part.alpha * part.scale
            term.weight, term.alpha, term.regime = part.weight, part.alpha, part.regime
            volume = n / 2 * math.log(math.pi * term.width) + log_divisor
            factor = math.log(part.weight) + math.lgamma(term.power) - math.lgamma(part.alpha)
            term.height = term.width * math.exp((factor - volume) / term.power)
    return terms[:count]


@inlined
def density_at(density: RecordArray, norm: float) -> float:
    """The density at the squared `norm`. Twice each power is whole, which spares a logarithm."""
    density = borrowed(density)
    total = 0.0
    for term in density:
        total += np.sqrt(term.height / (term.width + norm)) ** int(2 * term.power)
    return min(total, HEAVIEST)


@subroutine
def log_term(term: RecordArray, norm: float) -> float:
    return float(term.power * bounded_log(term.height / (term.width + norm)))


@subroutine
def log_density(density: RecordArray, norm: float) -> float:
    """ln of `density_at`, for any size of it. Floats that mean nothing have a density of 1."""
    total = -np.inf
    for term in density:
        total = log_sum(total, log_term(term, norm))
    return total


@subroutine
def norm_at(density: RecordArray, least: float) -> float:
    """The squared norm beyond which every part's log density is below `least`."""
    norm = 0.0
    for term in density:
        norm = max(norm, term.height * math.exp(min(-least / term.power, 400.0)) - term.width)
    return norm


@subroutine
def mass_beyond(term: RecordArray, norm: float) -> float:
    """P(R > norm) times the weight. It is also the expected density of all the integers out there.

    For a whole shape, the incomplete beta function is a sum of as many terms.
    """
    half_n, rest = term.power - term.alpha, term.width / (norm + term.width)
    step, within = (1 - rest) ** half_n, 0.0
    for j in range(term.alpha):
        within, step = within + step, step * rest * (half_n + j) / (j + 1)
    return float(term.weight * max(1 - within, 0.0))


@subroutine
def scale_given(density: RecordArray, norm: float) -> tuple[float, float]:
    """The shape and the typical value of the scale's posterior, with the parts merged."""
    top, total, shape, precision = -np.inf, 0.0, 0.0, 0.0
    for term in density:
        top = max(top, log_term(term, norm))
    for term in density:
        share = math.exp(log_term(term, norm) - top)
        total, shape = total + share, shape + share * term.power
        precision += share * 2 * term.power / (term.width + norm)
    return shape / total, total / precision


# Taking directions out of a matrix's columns, to see what they explain.

NO_SATELLITE, SEVERAL = -1, -2
# A squared length below this is round-off: integer vectors that differ leave far more.
_ZERO = 1e-7
_ROUND_OFF = 1e-14


@subroutine
def squared_length(columns: FloatArray, column: int) -> float:
    total = 0.0
    for k in range(len(columns)):
        total += columns[k, column] ** 2
    return total


@subroutine
def project_out(columns: FloatArray, column: int) -> bool:
    """Leave all columns at right angles to this one. False if nothing was left of it."""
    columns = borrowed(columns)
    n, count = columns.shape
    length = squared_length(columns, column)
    if length <= _ZERO:
        return False
    products, own = np.zeros(count), np.empty(n)
    for k in range(n):
        own[k] = columns[k, column]
        for c in range(count):
            products[c] += own[k] * columns[k, c]
    for k in range(n):
        share = own[k] / length
        for c in range(count):
            columns[k, c] -= share * products[c]
    return True


@subroutine
def orthonormalise(rows: FloatArray, last: int) -> bool:
    """Make this row a unit vector at right angles to those before it. False if none is left."""
    rows = borrowed(rows)
    for other in range(last):
        product = 0.0
        for k in range(rows.shape[1]):
            product += rows[last, k] * rows[other, k]
        for k in range(rows.shape[1]):
            rows[last, k] -= product * rows[other, k]
    length = 0.0
    for k in range(rows.shape[1]):
        length += rows[last, k] ** 2
    if length <= _ZERO:
        return False
    scale = 1 / math.sqrt(length)
    for k in range(rows.shape[1]):
        rows[last, k] *= scale
    return True


@subroutine
def lone_owners(columns: FloatArray, owners: IntArray) -> IntArray:
    """For each column after those of the signals, the satellite whose signals alone explain it.

    `owners` has each signal's satellite. A column of zeros gets NO_SATELLITE, and others SEVERAL.
    """
    columns = borrowed(columns)
    n, m = len(columns), len(owners)
    count = columns.shape[1] - m
    explaining = np.empty(count, np.int64)
    lengths = np.empty(count)
    left = 0
    for c in range(count):
        lengths[c] = squared_length(columns, m + c)
        explaining[c] = NO_SATELLITE if lengths[c] <= _ZERO else SEVERAL
        left += explaining[c] == SEVERAL
    units = np.empty((min(m, n) + 1, n))
    for satellite in range(m if left else 0):
        rank = 0
        for j, owner in enumerate(owners):
            if owner == satellite and rank <= n:
                for k in range(n):
                    units[rank, k] = columns[k, j]
                rank += orthonormalise(units, rank)
        for c in range(count if rank else 0):
            if explaining[c] != SEVERAL:
                continue
            rest = lengths[c]
            for unit in range(rank):
                product = 0.0
                for k in range(index(n)):
                    product += units[unit, k] * columns[k, index(m + c)]
                rest -= product**2
            if rest <= _ZERO + _ROUND_OFF * lengths[c]:
                explaining[c] = satellite
    return explaining
