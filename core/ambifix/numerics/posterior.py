"""The posterior: the integer vectors that carry weight, each under every error model and fault.

`weigh` is the whole of docs/model.md, section 4. It lists the vectors, and takes all others at
their expected weight, which is the tail's mass.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import transposed
from ambifix.numerics.faults import (
    HYPOTHESIS,
    MOST_OF_A_BAND,
    NO_FAULT,
    Fit,
    Ledger,
    Posterior,
    add_band_faults,
    add_satellite_faults,
    add_signal_faults,
    best_first,
    normalise,
)
from ambifix.numerics.lattice import (
    FLOATS,
    OFFSETS,
    ORDER,
    VARIANCES,
    add_multiple,
    decorrelated_columns,
    inner_products,
    restore,
    squared_lengths,
    whiten_columns,
    whiten_residual,
)
from ambifix.numerics.likelihood import (
    HEAVIEST,
    Likelihood,
    bounded_log,
    density_at,
    log_density,
    log_determinant,
    log_sum,
    log_term,
    make_density,
    mass_beyond,
    norm_at,
)
from ambifix.numerics.priors import (
    EVERY_REGIME,
    FLOORED,
    MODELS,
    REGIMES,
    SHIFTED,
    STATED,
    USUAL,
    Effort,
    Errors,
)
from ambifix.numerics.reduction import reduce, transpose
from ambifix.numerics.search import FINISHED, POINT, RESERVE, new_walk, next_point, start_walk
from ambifix.numerics.signals import band_end
from ambifix.numerics.success import count_within, log_volume
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import stage, subroutine
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray


class Search(NamedTuple):
    """A model's first ambiguities, decorrelated further under its own covariance."""

    table: FloatArray
    steps: IntArray
    walk: FloatArray
    point: FloatArray  # The best so far,
    best: FloatArray  # and its whitened residual.


@subroutine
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


@subroutine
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


@subroutine
def _take_as_best(search: Search, point: FloatArray) -> float:
    table = search.table
    for k in range(len(search.point)):
        search.point[k] = point[k]
    return whiten_residual(table, table[VARIANCES], table[FLOATS], point, search.best)


@subroutine
def add_new(vectors: IntArray, candidates: IntArray, count: int) -> int:
    """Add those of the `vectors` that are new. Returns the count."""
    size = candidates.shape[1]
    for vector in vectors:
        is_new = True
        for other in range(count):
            k = 0
            while k < size and candidates[other, k] == vector[k]:
                k += 1
            if k == size:
                is_new = False
                break
        if is_new:
            for k in range(size):
                candidates[count, k] = vector[k]
            count += 1
    return count


@subroutine
def add_candidate(search: Search, points: FloatArray, candidates: IntArray, count: int) -> int:
    search = borrowed(search)
    vectors = np.empty(points.shape, np.int64)
    if len(points) == 0 or not restore(search.table, search.steps, points, vectors):
        return count
    return add_new(vectors, candidates, count)


@subroutine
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
    search = borrowed(search)
    density = borrowed(density)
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
        norm = next_point(search.walk, table, radius, budget)
        if norm < 0:
            break
        point, count = search.walk[POINT], min(count + 1, most)
        place = count - 1  # The list is kept in order, and its worst gives way.
        while place > 0 and norms[place - 1] > norm:
            norms[place] = norms[place - 1]
            for k in range(size):
                points[place, k] = points[place - 1, k]
            place -= 1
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


# Listing the vectors that fit only with a fault.
#
# A fault moves the best integers, so the true ones are found only by searching again.

# A quarter cycle resembles integers if they leave less than this share of its squared length.
_RESEMBLANCE = 0.25
_POOR_FIT = 2.0  # A variance factor.


@subroutine
def directions_in(search: Search, likelihood: Likelihood) -> FloatArray:
    own = transposed(likelihood.directions[: len(search.best)], len(likelihood.signals))
    return decorrelated_columns(search.table, search.steps, own)


@subroutine
def points_with_fraction(
    search: Search,
    signals: RecordArray,
    directions: FloatArray,
    fraction: float,
    best: float,
    radius: float,
    budget: FloatArray,
) -> FloatArray:
    """The best point within `radius` with each signal off by this `fraction` of a cycle.

    Half a cycle is also tried on each whole satellite.
    """
    search = borrowed(search)
    table, size, m, count = search.table, len(search.best), len(signals), 0
    points, shifted = np.empty((2 * m, size)), np.empty(size)
    prune(search, best, radius, 0.01)
    for source in range(2 * m if fraction == 0.5 else m):
        struck = 0
        for k in range(size):
            shifted[k] = table[FLOATS, k]
        for j in range(m):
            if j == source or signals[j].satellite == source - m:
                struck += 1
                for k in range(size):
                    shifted[k] -= fraction * directions[k, j]
        if struck <= (source >= m):
            continue
        start_walk(search.walk, shifted)
        least = radius
        while True:
            norm = next_point(search.walk, table, least, budget)
            if norm < 0:
                break
            least = norm
            for k in range(size):
                points[count, k] = search.walk[POINT, k]
        count += least < radius
    return points[:count]


@subroutine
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
    search = borrowed(search)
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
        gram = products[start:stop, start:stop]
        for sign in (-1, 1):
            for i in range(members):
                gains[i] = 2 * sign * products[m, start + i] - products[start + i, start + i]
            best_first(gram, 2.0, gains, members, order, falls)
            for taken in range(members - 1):
                if falls[taken] > least_fall:
                    for k in range(size):
                        moved = 0.0
                        for place in range(taken + 1):
                            moved += integers[k, start + order[place]]
                        points[count, k] = search.point[k] - sign * moved
                    count += 1
    return points[:count]


# The integer vectors that matter under any model, and the expected weight of all others.


class Prior(NamedTuple):
    """What is believed before this epoch's floats are seen."""

    parts: RecordArray  # Of the scales' prior.
    shares: FloatArray  # Of each regime.


class Enumeration(NamedTuple):
    candidates: IntArray  # The vectors.
    used: IntArray  # One number: how many of its rows are.
    tail_mass: FloatArray  # (regimes): the log weight of all others.
    best: FloatArray  # (models): the log weight of each one's best vector.


@subroutine
def _density(likelihood: Likelihood, parts: RecordArray, model: int, size: int) -> RecordArray:
    return make_density(parts, model, size, log_determinant(likelihood.tables[model], size) / 2)


@subroutine
def decorrelate_integers(table: FloatArray, steps: IntArray, integers: IntArray) -> IntArray:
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


@subroutine
def whiten_vectors(likelihood: Likelihood, vectors: IntArray) -> FloatArray:
    count, size = vectors.shape
    residuals = np.zeros((MODELS, size, padded(count)))
    for model in range(MODELS):
        table = likelihood.tables[model]
        for k in range(size):
            for vector in range(count):
                residuals[model, k, vector] = table[FLOATS, k] - vectors[vector, k]
        whiten_columns(table, residuals[model])
    return residuals


@subroutine
def _enumerate_under(
    model: int,
    likelihood: Likelihood,
    enumeration: Enumeration,
    density: RecordArray,
    least: float,
    effort: Effort,
    budget: FloatArray,
) -> tuple[Search, float, bool]:
    """Add the model's vectors above `least` to the list, and its others to the tail's mass.

    Returns its search, the best squared norm, and whether the list is whole.
    """
    size = enumeration.candidates.shape[1]
    search = new_search(likelihood.tables[model], size, budget)
    outer = restrict(budget, _ample_work(size))
    points, radius, best, finished = likeliest_points(
        search, enumeration.candidates[0], density, least, effort.cutoff, effort.most_listed, budget
    )
    budget[ALLOWANCE] = outer
    enumeration.used[0] = add_candidate(search, points, enumeration.candidates, enumeration.used[0])
    crowd = 0.0
    if not finished:  # The best vector may have an equal that was not reached.
        radius, crowd = best, 1.0
    elif len(points) == effort.most_listed:  # Half as many may lie just outside.
        crowd = len(points) / 2
    _add_tail_mass(enumeration.tail_mass, density, radius, crowd)
    return search, best, finished


@subroutine
def _ample_work(size: int) -> float:
    """For a model that can fix anything, whose walk visits a few branches a level."""
    return 4000.0 + 30 * size * size


@subroutine
def _add_tail_mass(
    tail_mass: FloatArray, density: RecordArray, radius: float, crowd: float
) -> None:
    """The expected weight beyond the `radius`, and that of a `crowd` of vectors at it."""
    for term in density:
        beyond = bounded_log(mass_beyond(term, radius))
        if crowd > 0:
            beyond = log_sum(beyond, math.log(crowd) + log_term(term, radius))
        tail_mass[term.regime] = log_sum(tail_mass[term.regime], beyond)


@subroutine
def enumerate_vectors(
    likelihood: Likelihood,
    seeds: IntArray,
    size: int,
    prior: Prior,
    errors: Errors,
    effort: Effort,
    budget: FloatArray,
) -> Enumeration:
    """The `seeds`, and the other vectors that matter."""
    is_searched = size <= effort.searched_up_to
    of_faults = 2 * (MODELS + 2) * len(likelihood.signals) if is_searched else 0
    candidates = np.empty((len(seeds) + MODELS * effort.most_listed + of_faults, size), np.int64)
    enumeration = Enumeration(
        candidates, np.empty(1, np.int64), np.empty(REGIMES), np.empty(MODELS)
    )
    enumeration.used[0] = add_new(seeds, candidates, 0)
    total = bounded_log(errors.meaningless * prior.shares[USUAL])
    for regime in range(REGIMES):
        enumeration.tail_mass[regime] = total if regime == USUAL else -np.inf
    first = whiten_vectors(likelihood, candidates[:1])
    densities = (
        _density(likelihood, prior.parts, STATED, size),
        _density(likelihood, prior.parts, FLOORED, size),
        _density(likelihood, prior.parts, SHIFTED, size),
    )
    for model in range(MODELS):
        enumeration.best[model] = log_density(densities[model], squared_lengths(first[model])[0])
        total = max(total, enumeration.best[model])

    for model in range(MODELS):
        density, cutoff = densities[model], math.log(effort.cutoff)
        least = max(total + cutoff, bounded_log(effort.least_density * prior.shares[USUAL]))
        # All of a model's vectors together are expected to weigh no more than 1.
        is_outdone = (
            model != STATED
            and least > 0
            and enumeration.best[model] < total + math.log(effort.outdone)
        )
        if is_outdone or norm_at(density, least) == 0:
            _add_tail_mass(enumeration.tail_mass, density, 0.0, 0.0)
            continue
        search, best, finished = _enumerate_under(
            model, likelihood, enumeration, density, least, effort, budget
        )
        enumeration.best[model] = log_density(density, best)
        total = max(total, enumeration.best[model])
        log_prior = bounded_log(max(errors.half_cycle, errors.quarter_cycle))
        reach = norm_at(density, max(least, total + cutoff) - log_prior)
        if finished and reach > 0 and is_searched:
            outer = restrict(budget, _ample_work(size))
            signals, directions = likelihood.signals, directions_in(search, likelihood)
            lengths = squared_lengths(likelihood.whitened[model, :size])
            points = points_with_quarters(search, signals, directions, lengths, best - reach)
            enumeration.used[0] = add_candidate(search, points, candidates, enumeration.used[0])
            for fraction in (0.5, 0.25, -0.25):
                # Floats that fit as they are leave no room for a quarter cycle to explain.
                if model == STATED and (fraction == 0.5 or best > _POOR_FIT * size):
                    points = points_with_fraction(
                        search, signals, directions, fraction, best, reach, budget
                    )
                    used = add_candidate(search, points, candidates, enumeration.used[0])
                    enumeration.used[0] = used
            budget[ALLOWANCE] = outer
    return enumeration


# From the floats to the posterior: each listed vector, under every model and fault.

_MOST_FAULTS = 160


@subroutine
def _is_strong(variances: FloatArray, norm: float, errors: Errors) -> bool:
    """Whether the stated model is strong and fits. In a very precise one, three sigmas will do."""
    n, is_very_precise = len(variances), True
    if norm <= n:
        return count_within(variances, 1.0, errors.strong_failure) == n
    for variance in variances:
        is_very_precise &= variance <= errors.very_precise
    return is_very_precise and norm <= n + 3 * math.sqrt(2 * n)


@subroutine
def _worked_out(prior: Prior, noise: float, errors: Errors) -> Prior:
    """Each part with its weight among all regimes, and its scale for the stated `noise`."""
    parts = np.empty(len(prior.parts), prior.parts.dtype)
    for c, part in enumerate(prior.parts):
        parts[c] = part
        if part.regime == EVERY_REGIME:
            parts[c].regime = USUAL
        else:
            parts[c].weight *= prior.shares[part.regime]
        parts[c].scale *= (errors.typical_noise / noise) ** part.pull
    return Prior(parts, prior.shares)


@subroutine
def _add_sound(
    ledger: Ledger, model: int, size: int, norms: FloatArray, density: RecordArray
) -> tuple[float, float]:
    """Fill in the model's rows without a fault. Returns the best one's norm and weight."""
    ledger = borrowed(ledger)
    density = borrowed(density)
    best = np.inf
    for vector, norm in enumerate(norms):
        row = ledger.rows[1 + model * ledger.vectors + vector]
        row.weight = density_at(density, norm)
        row.model = model
        row.vector = vector
        row.fault = NO_FAULT
        row.stands = True
        row.norm = norm
        row.degrees = size
        best = min(best, norm)
    return best, density_at(density, best)


@subroutine
def _fit_of(
    likelihood: Likelihood,
    parts: RecordArray,
    residuals: FloatArray,
    model: int,
    norms: FloatArray,
    log_divisor: float,
) -> Fit:
    size, signals = len(residuals), likelihood.signals
    whitened = likelihood.whitened[model, :size]
    lengths = squared_lengths(whitened)[: len(signals)]
    products = inner_products(residuals, len(norms), whitened)
    return Fit(model, parts, log_divisor, signals, size, whitened, lengths, norms, products)


@stage
def weigh(
    likelihood: Likelihood,
    seeds: IntArray,
    size: int,
    prior: Prior,
    errors: Errors,
    effort: Effort,
    budget: FloatArray,
) -> Posterior:
    """The posterior of the first `size` decorrelated ambiguities. The `seeds` are listed first."""
    likelihood = borrowed(likelihood)
    prior = _worked_out(prior, likelihood.noise, errors)
    enumeration = enumerate_vectors(likelihood, seeds, size, prior, errors, effort, budget)
    vectors, tail_mass, log_tail_mass = (
        enumeration.candidates[: enumeration.used[0]],
        enumeration.tail_mass,
        -np.inf,
    )
    count, residuals = len(vectors), whiten_vectors(likelihood, vectors)
    for weight in tail_mass:
        log_tail_mass = log_sum(log_tail_mass, weight)
    for regime in range(REGIMES):
        tail_mass[regime] = math.exp(tail_mass[regime] - log_tail_mass)

    log_unit = log_top = max(
        log_tail_mass, enumeration.best[0], enumeration.best[1], enumeration.best[2]
    )
    while True:
        rows, chance_fit = np.zeros(2 + MODELS * count + _MOST_FAULTS, HYPOTHESIS), 0.0
        ledger = Ledger(rows[:-1], np.empty(1, np.int64), np.empty(1), effort.cutoff, count)
        ledger.used[0], ledger.least[0] = 1 + MODELS * count, effort.cutoff
        rows[0].weight, rows[0].vector = math.exp(log_tail_mass - log_unit), -1
        for model in range(MODELS):
            log_size = log_determinant(likelihood.tables[model], size)
            log_divisor = log_size / 2 + log_unit
            norms = squared_lengths(residuals[model])[:count]
            density = make_density(prior.parts, model, size, log_divisor)
            norm, weight = _add_sound(ledger, model, size, norms, density)
            chance_fit += weight * math.exp(min(log_volume(size, log_size, norm), 600.0))
            if model == STATED or enumeration.best[model] >= log_top + math.log(effort.outdone):
                fit = _fit_of(likelihood, prior.parts, residuals[model], model, norms, log_divisor)
                add_signal_faults(ledger, fit, errors)
                add_satellite_faults(ledger, fit, errors)
                add_band_faults(ledger, fit, errors)
        rows[ledger.used[0]] = rows[0]
        hypotheses = rows[1 : ledger.used[0] + 1]
        total = normalise(hypotheses)
        if not total > math.sqrt(HEAVIEST):
            break
        log_unit += math.log(total)  # In a network, a fault can be that much likelier than none.

    norm, chance_fit = (
        hypotheses[0].norm,
        min(chance_fit / total, 1.0) * errors.chance_fit * prior.shares[USUAL],
    )
    if _is_strong(likelihood.tables[STATED, VARIANCES, :size], norm, errors):
        chance_fit = 0.0
    fit_shown = min(norm / size, 1e30)
    return Posterior(hypotheses, vectors, residuals, tail_mass, prior.parts, chance_fit, fit_shown)
