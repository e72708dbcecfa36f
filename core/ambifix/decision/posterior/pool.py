"""The integer vectors that matter under any model, and the expected weight of all others."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.posterior.density import (
    density_of,
    log_density,
    log_of,
    log_sum,
    log_term,
    mass_beyond,
    norm_at,
)
from ambifix.decision.posterior.fault_search import (
    directions_in,
    points_with_halves,
    points_with_quarters,
)
from ambifix.decision.posterior.likelihood import Likelihood, log_determinant
from ambifix.decision.posterior.listing import (
    Search,
    add_new,
    add_to_pool,
    likeliest_points,
    new_search,
)
from ambifix.decision.priors import FLOORED, MODELS, REGIMES, SHIFTED, STATED, USUAL, Effort, Errors
from ambifix.kernels.lattice.columns import decorrelated_columns, squared_lengths, whiten_columns
from ambifix.kernels.lattice.table import FLOATS, OFFSETS
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import kernel
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray


class Prior(NamedTuple):
    """What is believed before this epoch's floats are seen."""

    parts: RecordArray  # Of the scales' prior.
    shares: FloatArray  # Of each regime.


NOTHING_KNOWN = np.eye(REGIMES)[USUAL]


class Listing(NamedTuple):
    pool: IntArray  # The vectors.
    used: IntArray  # One number: how many of its rows are.
    unlisted: FloatArray  # (regimes): the log weight of all others.
    best: FloatArray  # (models): the log weight of each one's best vector.


@kernel
def _density(likelihood: Likelihood, parts: RecordArray, model: int, size: int) -> RecordArray:
    return density_of(parts, model, size, log_determinant(likelihood.tables[model], size) / 2)


@kernel
def points_of(table: FloatArray, steps: IntArray, integers: IntArray) -> IntArray:
    """Integer vectors, decorrelated."""
    count, n = integers.shape
    rows, points = np.empty((count, n)), np.empty((count, n), np.int64)
    for vector in range(count):
        for i in range(n):
            rows[vector, i] = integers[vector, i] - np.int64(table[OFFSETS, i])
    columns = decorrelated_columns(table, steps, rows)
    for vector in range(count):
        for k in range(n):
            points[vector, k] = columns[k, vector]
    return points


@kernel
def residuals_of(likelihood: Likelihood, vectors: IntArray) -> FloatArray:
    count, size = vectors.shape
    residuals = np.zeros((MODELS, size, padded(count)))
    for model in range(MODELS):
        table = likelihood.tables[model]
        for k in range(size):
            for vector in range(count):
                residuals[model, k, vector] = table[FLOATS, k] - vectors[vector, k]
        whiten_columns(table, residuals[model])
    return residuals


@kernel
def _list_under(
    model: int,
    likelihood: Likelihood,
    listing: Listing,
    density: RecordArray,
    least: float,
    effort: Effort,
    budget: FloatArray,
) -> tuple[Search, float, bool]:
    """Add the model's vectors above `least` to the pool, and its others to the unlisted.

    Returns its search, the best squared norm, and whether the list is whole.
    """
    size = listing.pool.shape[1]
    search = new_search(likelihood.tables[model], size, budget)
    outer = restrict(budget, _ample_work(size))
    points, radius, best, finished = likeliest_points(
        search, listing.pool[0], density, least, effort.cutoff, effort.most_listed, budget
    )
    budget[ALLOWANCE] = outer
    listing.used[0] = add_to_pool(search, points, listing.pool, listing.used[0])
    crowd = 0.0
    if not finished:  # The best vector may have an equal that was not reached.
        radius, crowd = best, 1.0
    elif len(points) == effort.most_listed:  # Half as many may lie just outside.
        crowd = len(points) / 2
    _add_unlisted(listing.unlisted, density, radius, crowd)
    return search, best, finished


@kernel
def _ample_work(size: int) -> float:
    """For a model that can fix anything, whose walk visits a few branches a level."""
    return 4000.0 + 30 * size * size


@kernel
def _add_unlisted(unlisted: FloatArray, density: RecordArray, radius: float, crowd: float) -> None:
    """The expected weight beyond the `radius`, and that of a `crowd` of vectors at it."""
    for term in density:
        beyond = log_of(mass_beyond(term, radius))
        if crowd > 0:
            beyond = log_sum(beyond, math.log(crowd) + log_term(term, radius))
        unlisted[term.regime] = log_sum(unlisted[term.regime], beyond)


@kernel
def list_vectors(
    likelihood: Likelihood,
    seeds: IntArray,
    size: int,
    prior: Prior,
    errors: Errors,
    effort: Effort,
    budget: FloatArray,
) -> Listing:
    """The `seeds`, and the other vectors that matter."""
    is_searched = size <= effort.searched_up_to
    of_faults = 2 * (MODELS + 1) * len(likelihood.signals) if is_searched else 0
    pool = np.empty((len(seeds) + MODELS * effort.most_listed + of_faults, size), np.int64)
    listing = Listing(pool, np.empty(1, np.int64), np.empty(REGIMES), np.empty(MODELS))
    listing.used[0] = add_new(seeds, pool, 0)
    total = log_of(errors.meaningless * prior.shares[USUAL])
    for regime in range(REGIMES):
        listing.unlisted[regime] = total if regime == USUAL else -np.inf
    first = residuals_of(likelihood, pool[:1])
    densities = (
        _density(likelihood, prior.parts, STATED, size),
        _density(likelihood, prior.parts, FLOORED, size),
        _density(likelihood, prior.parts, SHIFTED, size),
    )
    for model in range(MODELS):
        listing.best[model] = log_density(densities[model], squared_lengths(first[model])[0])
        total = max(total, listing.best[model])

    for model in range(MODELS):
        density, cutoff = densities[model], math.log(effort.cutoff)
        least = max(total + cutoff, log_of(effort.least_density * prior.shares[USUAL]))
        # All of a model's vectors together are expected to weigh no more than 1.
        is_outdone = (
            model != STATED and least > 0 and listing.best[model] < total + math.log(effort.outdone)
        )
        if is_outdone or norm_at(density, least) == 0:
            _add_unlisted(listing.unlisted, density, 0.0, 0.0)
            continue
        search, best, finished = _list_under(
            model, likelihood, listing, density, least, effort, budget
        )
        listing.best[model] = log_density(density, best)
        total = max(total, listing.best[model])
        log_prior = log_of(max(errors.half_cycle, errors.quarter_cycle))
        reach = norm_at(density, max(least, total + cutoff) - log_prior)
        if finished and reach > 0 and is_searched:
            outer = restrict(budget, _ample_work(size))
            signals, directions = likelihood.signals, directions_in(search, likelihood)
            lengths = squared_lengths(likelihood.whitened[model, :size])
            points = points_with_quarters(search, signals, directions, lengths, best - reach)
            listing.used[0] = add_to_pool(search, points, pool, listing.used[0])
            if model == STATED:
                points = points_with_halves(search, signals, directions, best, reach, budget)
                listing.used[0] = add_to_pool(search, points, pool, listing.used[0])
            budget[ALLOWANCE] = outer
    return listing
