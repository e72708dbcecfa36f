"""Weighing the integer vectors under each error model, with and without a fault."""

import math

import numpy as np

from ambifix.kernels.lattice.columns import (
    decorrelated_columns,
    inner_products,
    squared_lengths,
    whiten_columns,
)
from ambifix.kernels.pipeline import FLOATS, OFFSETS, VARIANCES
from ambifix.kernels.posterior.density import (
    log_density,
    log_sum,
    log_volume,
    mass_beyond,
    new_law,
    norm_at,
)
from ambifix.kernels.posterior.faults import fault_densities, list_half_cycles, satellite_density
from ambifix.kernels.posterior.hypotheses import (
    ALL_SIGNALS,
    BIASED,
    CROWDED,
    HALF_CYCLE,
    LOG_WEIGHT,
    LUCK,
    MILDLY_BIASED,
    RADIUS,
    SOUND,
    TOTAL,
    UNLISTED,
    add,
    restore_vectors,
)
from ambifix.kernels.posterior.listing import list_likeliest, prune
from ambifix.kernels.posterior.structure import MOST_SIGNALS, signals_of
from ambifix.kernels.search.walk import new_walk
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import allocating_kernel, index
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray

_LISTED, _LISTED_WITH_FAULTS = 16, 32
ROWS_A_MODEL = 64


@allocating_kernel
def _residuals(table: FloatArray, points: FloatArray) -> FloatArray:
    """The whitened residual of each decorrelated point, as a column."""
    count, n = points.shape
    residuals = np.zeros((n, padded(count)))
    for p in range(index(count)):
        for k in range(index(n)):
            residuals[k, p] = table[FLOATS, k] - points[p, k]
    whiten_columns(table, residuals)
    return residuals


@allocating_kernel
def weigh_model(
    table: FloatArray,
    steps: IntArray,
    model: int,
    prior: FloatArray,
    seeds: IntArray,
    faults: FloatArray,
    sources: IntArray,
    fault_prior: float,
    satellite_prior: float,
    cutoff: float,
    least_density: float,
    sums: FloatArray,
    rows: FloatArray,
    count: int,
    budget: FloatArray,
) -> int:
    """Add one model's hypotheses to the `count` rows so far, and return the new count.

    `table` and `steps` hold the model's covariance, decorrelated. The `seeds` are vectors that must
    be listed. Those below `cutoff` times the total weight need not be, nor those below
    `least_density`. `sums` is kept up to date.
    """
    n, known, log_fault = table.shape[1], len(seeds), math.log(fault_prior)
    lower, variances, floats = table[:n], table[VARIANCES], table[FLOATS]
    log_determinant = 0.0
    for variance in variances:
        log_determinant += math.log(variance)
    law = new_law(prior, n, log_determinant)

    both = np.empty((len(faults) + known, n))
    for i in range(n):
        for c in range(len(faults)):
            both[c, i] = faults[c, i]
        for c in range(known):
            both[len(faults) + c, i] = seeds[c, i] - np.int64(table[OFFSETS, i])
    directions = decorrelated_columns(table, steps, both)
    points, norms = np.empty((_LISTED_WITH_FAULTS, n)), np.empty(_LISTED)
    residual = np.empty(n)
    for k in range(n):
        for c in range(known):
            points[c, k] = directions[k, len(faults) + c]

    # Ample for a model that can fix anything: its walk visits a few branches for each level.
    work, walk = 4000.0 + 30 * n * n, new_walk(variances)
    least = max(sums[TOTAL] + math.log(cutoff), math.log(least_density))
    outer = restrict(budget, work)
    listed, radius, best_norm, finished = list_likeliest(
        walk, lower, variances, floats, law, least, cutoff, known, points, norms, residual, budget
    )
    budget[ALLOWANCE] = outer
    best = log_density(law, best_norm)
    sums[RADIUS + model] = radius if finished else 0.0
    unlisted, crowded = math.log(max(mass_beyond(law, sums[RADIUS + model]), 1e-300)), sums[CROWDED]
    if not finished:  # The best vector may have an equal that was not reached.
        crowded = log_sum(crowded, best)
    elif listed == _LISTED:  # Half as many again may lie just outside a full list.
        crowded = log_sum(crowded, log_density(law, radius) + math.log(_LISTED / 2))
    total = log_sum(sums[TOTAL], best)

    least = max(total + math.log(cutoff), math.log(least_density))
    radius = norm_at(law, least - log_fault)
    if finished and radius > 0:
        prune(walk, residual, best_norm, radius, 1e-2)
        outer = restrict(budget, work)
        listed = list_half_cycles(
            walk, lower, floats, directions, len(faults), radius, points, listed, budget
        )
        budget[ALLOWANCE] = outer

    whiten_columns(table, directions)
    residuals, bias_variances = _residuals(table, points[:listed]), squared_lengths(directions)
    norms, every_product = squared_lengths(residuals), inner_products(residuals, listed, directions)
    widest = 1e-300
    for c in range(index(len(faults))):  # The variance of an estimated bias is 1 / cᵀQ⁻¹c.
        bias_variances[c] = 1 / bias_variances[c]
        widest = max(widest, bias_variances[c] if bias_variances[c] < np.inf else 0.0)
    # Leaving a bias free gains at most 4σ, apart from the smaller norm. Beyond `reach`, that is
    # too little to matter.
    lesser_law = new_law(prior, max(n - 1, 1), log_determinant)
    gain = math.log(min(4 * math.sqrt(widest), 1.0))
    reach = max(norm_at(lesser_law, least - log_fault - gain), radius) if n > 1 else np.inf

    own, used = rows[count : count + ROWS_A_MODEL], 0
    signals, normal = (
        np.empty(MOST_SIGNALS, np.int64),
        np.empty((MOST_SIGNALS + 1, MOST_SIGNALS + 1)),
    )
    satellite_law, law_size = law, 0
    for p in range(listed):
        point, norm, products = points[p], norms[p], every_product[p]
        sound = log_density(law, norm)
        used = add(own, used, (sound, model, SOUND, -1, norm, n), point)
        for c in range(len(faults)):
            bias = products[c] * bias_variances[c]
            rest = max(norm - bias * products[c], 0.0)
            # A bias beyond half a cycle belongs to the neighbouring vector, which is listed too.
            if not (abs(bias) <= 0.5 + 1e-9 and rest < reach):
                continue
            mild, biased, half = fault_densities(law, lesser_law, n, rest, bias, bias_variances[c])
            total = max(total, mild + log_fault, half + log_fault)
            if mild + log_fault > sound:
                notes = (mild + log_fault, model, MILDLY_BIASED, c, rest, n - 1)
                used = add(own, used, notes, point)
            for kind, weight in ((BIASED, biased + log_fault), (HALF_CYCLE, half + log_fault)):
                if weight > total + math.log(cutoff / 10):
                    used = add(own, used, (weight, model, kind, c, rest, n - 1), point)
                else:
                    crowded = log_sum(crowded, weight)
        # The floor explains small errors of a satellite. Large ones show under the stated model.
        for first in range(len(faults) if model == 0 and norm <= 1.5 * best_norm and p < 2 else 0):
            size = signals_of(sources, first, n, signals)
            if size == 0:
                continue
            if size != law_size:
                satellite_law, law_size = new_law(prior, n - size, log_determinant), size
            weight, rest, only = satellite_density(
                satellite_law, directions, products, norm, signals[:size], normal
            )
            weight += math.log(satellite_prior)
            if weight > total + math.log(cutoff / 10):
                kind, fault = (ALL_SIGNALS, first) if only < 0 else (BIASED, only)
                used = add(own, used, (weight, model, kind, fault, rest, n - size), point)
    if used == ROWS_A_MODEL:  # Lighter rows have been pushed out.
        lightest = np.inf
        for row in own:
            lightest = min(lightest, row[LOG_WEIGHT])
        crowded = log_sum(crowded, lightest + math.log(used / 2))
    restore_vectors(table, steps, own[:used])

    sums[TOTAL], sums[CROWDED], sums[UNLISTED] = total, crowded, log_sum(sums[UNLISTED], unlisted)
    sums[LUCK] = log_sum(sums[LUCK], best + log_volume(n, log_determinant, best_norm))
    return count + used
