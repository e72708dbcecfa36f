"""The hypotheses that a signal, a satellite or some of a band is off.

A fault shifts the floats by b·c along a signal's direction c. For an integer vector with the
residual e, the w-test of Baarda (1968) gives b̂ = cᵀC⁻¹e / cᵀC⁻¹c and the squared norm that remains.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.density import density_of, log_density, log_of, log_sum, norm_at
from ambifix.decision.hypotheses import BAND, BIAS, HALF_CYCLE, SATELLITE
from ambifix.decision.priors import MODELS, Errors
from ambifix.decision.signals import band_end
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray, RecordArray

# More signals than this are no satellite, and no band of one receiver.
_MOST_OF_A_SATELLITE, MOST_OF_A_BAND = 6, 40


class Fit(NamedTuple):
    """The listed vectors under one error model."""

    model: int
    parts: RecordArray  # The prior on the scales.
    log_determinant: float
    signals: RecordArray
    size: int  # Of each vector.
    whitened: FloatArray  # (size, m): the signals' directions.
    norms: FloatArray  # (vectors)
    products: FloatArray  # (vectors, m): cᵀC⁻¹e.


class Table(NamedTuple):
    """Hypotheses in the making. The first is the unlisted one, and then come the sound ones."""

    rows: RecordArray
    used: IntArray  # One number: how many rows are.
    least: FloatArray  # One number: the log weight below which a hypothesis gets no row.
    log_cutoff: float  # That follows the heaviest hypothesis at this distance.


@kernel
def _merge(table: Table, vectors: int, light: tuple[float, int, int, bool]) -> None:
    """Add a hypothesis without a row to its sound one if it stands, and else to the unlisted."""
    weight, model, vector, stands = light
    row = table.rows[1 + model * vectors + vector if stands else 0]
    row.weight = log_sum(row.weight, weight)


@kernel
def add(
    table: Table,
    fit: Fit,
    weight: float,
    about: tuple[int, int, int, bool],
    fitted: tuple[float, int],
) -> None:
    """`about` is the vector, the fault, its source and `stands`; `fitted` the norm and degrees."""
    (vector, fault, source, stands), vectors, place = about, len(fit.norms), table.used[0]
    if weight < table.least[0]:
        _merge(table, vectors, (weight, fit.model, vector, stands))
        return
    if place == len(table.rows):  # The lightest fault gives way.
        place -= 1
        for other in range(1 + MODELS * vectors, len(table.rows)):
            if table.rows[other].weight < table.rows[place].weight:
                place = other
        row = table.rows[place]
        _merge(table, vectors, (row.weight, row.model, row.vector, row.stands))
        table.least[0] = max(table.least[0], row.weight)
    else:
        table.used[0] += 1
    row, table.least[0] = table.rows[place], max(table.least[0], weight + table.log_cutoff)
    row.weight, row.model, row.vector, row.stands = weight, fit.model, vector, stands
    row.fault, row.source, row.norm, row.degrees = fault, source, fitted[0], fitted[1]


@kernel
def _product(fit: Fit, a: int, b: int) -> float:
    """cᵀC⁻¹c of two signals."""
    total = 0.0
    for k in range(fit.size):
        total += fit.whitened[k, a] * fit.whitened[k, b]
    return total


@kernel
def _bias_densities(bias: float, spread: float) -> tuple[float, float]:
    """The density of an estimated bias, and the sum of those at whole cycles from it."""
    peak = 1 / math.sqrt(2 * math.pi * spread)
    own = peak * math.exp(-(bias**2) / (2 * spread))
    if spread > 0.25:  # Summed over all integers, a wide normal density is 1.
        return own, 1 - own
    others = 0.0
    for cycles in range(-1, 2):
        if cycles != np.rint(bias):
            others += math.exp(-((bias - np.rint(bias) + cycles) ** 2) / (2 * spread))
    return own, peak * others


@kernel
def _is_same_fit(rest: float, other: float, norm: float) -> bool:
    """Vectors that differ only along a fault leave the same norm, and are one hypothesis."""
    return abs(rest - other) <= 1e-9 * (1 + norm)


@kernel
def _has_nearer_twin(fit: Fit, vector: int, signal: int, variance: float) -> bool:
    product, norm = fit.products[vector, signal], fit.norms[vector]
    for other in range(len(fit.norms)):
        theirs = fit.products[other, signal]
        rests = norm - product**2 * variance, fit.norms[other] - theirs**2 * variance
        if (abs(theirs), other) < (abs(product), vector) and _is_same_fit(rests[0], rests[1], norm):
            return True
    return False


@allocating_kernel
def add_signal_faults(table: Table, fit: Fit, errors: Errors) -> None:
    """A bias, half a cycle or a quarter on one signal."""
    size = fit.size
    whole = density_of(fit.parts, fit.model, size, fit.log_determinant)
    lesser = density_of(fit.parts, fit.model, size - 1, fit.log_determinant)
    faint = table.least[0] - math.log(
        100
    )  # Below this, even many hypotheses together do not count.
    log_half, log_quarter = log_of(errors.half_cycle), log_of(errors.quarter_cycle / 2)
    shifted_reach = norm_at(whole, faint - max(log_half, log_quarter))
    for signal in range(len(fit.signals)):
        length = _product(fit, signal, signal)
        if not length > 1e-12:
            continue
        variance = 1 / length
        spread, log_bias = errors.bias_sigma**2 + variance, log_of(errors.bias)
        most = log_bias + log_of(variance / (2 * math.pi * spread)) / 2
        reach = norm_at(lesser, faint - most)
        for vector, norm in enumerate(fit.norms):
            bias = fit.products[vector, signal] * variance
            rest = max(norm - bias * fit.products[vector, signal], 0.0)
            if rest > max(reach, shifted_reach):
                continue
            quarter = rest + (abs(bias) - 0.25) ** 2 * length
            if quarter < shifted_reach:
                weight = log_quarter + log_density(whole, quarter)
                add(table, fit, weight, (vector, BIAS, signal, True), (quarter, size))
            if abs(bias) > 0.499 and _has_nearer_twin(fit, vector, signal, variance):
                continue
            half = rest + (0.5 - abs(bias - np.rint(bias))) ** 2 * length
            if half < shifted_reach:
                weight = log_half + log_density(whole, half)
                add(table, fit, weight, (vector, HALF_CYCLE, signal, False), (half, size))
            free = log_bias + log_density(lesser, rest) + math.log(variance) / 2
            own, others = _bias_densities(bias, spread)
            for stands, density in ((True, own), (False, others)):
                weight = free + log_of(density)
                add(table, fit, weight, (vector, BIAS, signal, stands), (rest, size - 1))


@allocating_kernel
def add_satellite_faults(table: Table, fit: Fit, errors: Errors) -> None:
    """Any bias on each of a satellite's signals, if it has several."""
    size, m, vectors = fit.size, len(fit.signals), len(fit.norms)
    members, root = (
        np.empty(_MOST_OF_A_SATELLITE, np.int64),
        np.empty((_MOST_OF_A_SATELLITE, _MOST_OF_A_SATELLITE)),
    )
    rests, solved = np.empty(vectors), np.empty(_MOST_OF_A_SATELLITE)
    density, density_rank = density_of(fit.parts, fit.model, size, fit.log_determinant), 0
    for satellite in range(m):
        # Cholesky's factor of the biases' normal equations, without signals that add nothing.
        rank, log_prior = 0, log_of(errors.satellite)
        for signal in range(m):
            if fit.signals[signal].satellite != satellite or rank == len(members):
                continue
            members[rank] = signal
            for j in range(rank + 1):
                value = length = _product(fit, signal, members[j])
                for k in range(j):
                    value -= root[rank, k] * root[j, k]
                if j < rank:
                    root[rank, j] = value / root[j, j]
                elif value > 1e-9 * length + 1e-12:
                    root[j, j], log_prior = math.sqrt(value), log_prior - math.log(value) / 2
                    rank += 1
        if not 1 < rank < size:
            continue
        if rank != density_rank:
            density = density_of(fit.parts, fit.model, size - rank, fit.log_determinant)
        reach, density_rank = norm_at(density, table.least[0] - math.log(10) - log_prior), rank
        for vector, norm in enumerate(fit.norms):
            rests[vector] = norm
            for i in range(rank):
                value = fit.products[vector, members[i]]
                for k in range(i):
                    value -= root[i, k] * solved[k]
                solved[i] = value / root[i, i]
                rests[vector] -= solved[i] ** 2
            rest, is_new = max(rests[vector], 0.0), rests[vector] < reach
            for other in range(vector):
                is_new = is_new and not _is_same_fit(rests[vector], rests[other], norm)
            if is_new:
                weight = log_prior + log_density(density, rest)
                add(table, fit, weight, (vector, SATELLITE, satellite, False), (rest, size - rank))


@kernel
def best_first(
    gram: FloatArray, factor: float, gains: FloatArray, order: IntArray, falls: FloatArray
) -> None:
    """Take signals one at a time, always the one whose shift lowers the squared norm most.

    `gains` has that fall for each by itself. Taking one lowers the others' by `factor` times their
    product in `gram`. Fills in the `order`, and the total `falls` after each.
    """
    count, total = len(gram), 0.0
    for taken in range(count):
        chosen = 0
        for i in range(count):
            chosen = i if gains[i] > gains[chosen] else chosen
        total += gains[chosen]
        order[taken], falls[taken], gains[chosen] = chosen, total, -np.inf
        for i in range(count):
            gains[i] -= factor * gram[i, chosen]


@allocating_kernel
def add_band_faults(table: Table, fit: Fit, errors: Errors) -> None:
    """A quarter cycle on several signals of a band. All such sets are as likely.

    The sets that fit a vector best are found by adding one signal at a time.
    """
    size, stop = fit.size, 0
    density = density_of(fit.parts, fit.model, size, fit.log_determinant)
    gram, gains = np.empty((MOST_OF_A_BAND, MOST_OF_A_BAND)), np.empty(MOST_OF_A_BAND)
    order, falls = np.empty(MOST_OF_A_BAND, np.int64), np.empty(MOST_OF_A_BAND)
    while stop < len(fit.signals):
        start, stop = stop, band_end(fit.signals, stop)
        count = stop - start
        log_prior = log_of(errors.band) - count * math.log(2)
        reach = norm_at(density, table.least[0] - log_prior)
        if not 4 <= count <= MOST_OF_A_BAND or reach == 0:
            continue
        shortest = np.inf
        for i in range(count):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = _product(fit, start + i, start + j)
            shortest = min(shortest, gram[i, i] / 16)
        for vector, norm in enumerate(fit.norms):
            most_gain = 0.0
            for i in range(count):
                most_gain += max(fit.products[vector, start + i] / 2, 0.0)
            if norm - most_gain + shortest / 2 > reach:
                continue
            weight, best = -np.inf, np.inf
            # A set that is a quarter up is the rest a quarter down, so each sign covers half.
            for sign in (-1, 1):
                for i in range(count):
                    gains[i] = sign * fit.products[vector, start + i] / 2 - gram[i, i] / 16
                best_first(gram[:count, :count], 1 / 8, gains, order, falls)
                for members in range(2, 1 + (count if sign > 0 else count - 1) // 2):
                    rest = max(norm - falls[members - 1], 0.0)
                    if rest < reach:
                        weight, best = log_sum(weight, log_density(density, rest)), min(best, rest)
            if best < reach:
                about = vector, BAND, fit.signals[start].band, True
                add(table, fit, log_prior + weight, about, (best, size))
