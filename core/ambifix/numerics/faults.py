"""The hypotheses: an integer vector, an error model and at most one fault (model.md, section 3)."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.likelihood import bounded_log, density_at, make_density, norm_at
from ambifix.numerics.priors import MODELS, Errors
from ambifix.numerics.signals import band_end
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import index, inlined, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

# A fault strikes one signal, one satellite or one band, whose number is the hypothesis's `source`.
NO_FAULT, BIAS, HALF_CYCLE, SATELLITE, BAND = range(5)

# `weight` is a probability, and `alone` what it was before the proven integers were added. `norm`
# is the squared norm that the fault leaves, with `degrees` of freedom. Unless the vector `stands`,
# its integers along the fault are unknown.
HYPOTHESIS = record_type(
    weight=float,
    alone=float,
    norm=float,
    degrees=int,
    model=int,
    vector=int,
    fault=int,
    source=int,
    stands=bool,
)


class Posterior(NamedTuple):
    """The last hypothesis is that the true vector is not listed. Its `vector` is −1."""

    hypotheses: RecordArray
    vectors: IntArray  # (count, size): the first `size` decorrelated ambiguities.
    residuals: FloatArray  # (models, size, count): the floats less each vector, whitened.
    tail_mass: FloatArray  # (regimes): the shares in which each regime accounts for the unlisted.
    parts: RecordArray  # The prior on the scales, worked out for the stated noise.
    chance_fit: float  # The least risk that the chance of a lucky fit allows.
    fit: float  # The scale that the first vector shows under the stated model.


@subroutine
def strikes(hypothesis: RecordArray, signal: int, signals: RecordArray) -> bool:
    if hypothesis.fault == SATELLITE:
        return bool(signals[signal].satellite == hypothesis.source)
    if hypothesis.fault == BAND:
        return bool(signals[signal].band == hypothesis.source)
    return bool(hypothesis.fault != NO_FAULT and signal == hypothesis.source)


@subroutine
def likeliest(hypotheses: RecordArray, with_unknowns: bool) -> int:
    """The vector with the most weight. Hypotheses under which it does not stand count if asked."""
    weights, best = np.zeros(len(hypotheses)), 0
    for each in hypotheses[:-1]:
        if with_unknowns or each.stands:
            weights[each.vector] += each.weight
    for vector in range(len(weights)):
        if weights[vector] > weights[best]:
            best = vector
    return best


@subroutine
def normalise(hypotheses: RecordArray) -> float:
    """Returns what the weights had added up to."""
    total = 0.0
    for each in hypotheses:
        total += each.weight
    for each in hypotheses:
        each.weight /= total
    return total


@subroutine
def copy_records(records: RecordArray) -> RecordArray:
    copy = np.empty(len(records), records.dtype)
    for k in range(len(records)):
        copy[k] = records[k]
    return copy


@subroutine
def floor_tail_mass(hypotheses: RecordArray, least: float) -> None:
    """Give the unlisted vectors at least this probability, and note what the floats say alone."""
    tail_mass = hypotheses[-1]
    if tail_mass.weight < least:
        tail_mass.weight = least * (1 - tail_mass.weight) / (1 - least)
        normalise(hypotheses)
    for each in hypotheses:
        each.alone = each.weight


class Risks(NamedTuple):
    first: float  # That the first vector is not wholly true,
    alone: float  # the same by the floats alone,
    of_faults: float  # and the part of it that is due to faults.
    likeliest: float  # That the likeliest vector is not.


@subroutine
def sum_risks(hypotheses: RecordArray) -> Risks:
    first = alone = of_faults = least = 0.0
    best = likeliest(hypotheses, False)
    for each in hypotheses:
        if not (each.stands and each.vector == 0):
            first, alone = first + each.weight, alone + each.alone
            if each.fault != NO_FAULT:
                of_faults += each.weight
        if not (each.stands and each.vector == best):
            least += each.weight
    return Risks(min(first, 1.0), min(alone, 1.0), of_faults, min(least, 1.0))


# The hypotheses that a signal, a satellite or some of a band is off.
#
# A fault shifts the floats by b·c along a signal's direction c. For an integer vector with the
# residual e, the w-test of Baarda (1968) gives b̂ = cᵀC⁻¹e / cᵀC⁻¹c and the squared norm that
# remains.

# More signals than this are no satellite, and no band of one receiver.
_MOST_OF_A_SATELLITE, MOST_OF_A_BAND = 6, 40
# Below this share of the lightest row, even many hypotheses together do not count.
_FAINT = 0.1


class Fit(NamedTuple):
    """The listed vectors under one error model."""

    model: int
    parts: RecordArray  # The prior on the scales.
    log_divisor: float  # Of its densities.
    signals: RecordArray
    size: int  # Of each vector.
    whitened: FloatArray  # (size, m): the signals' directions.
    lengths: FloatArray  # (m): cᵀC⁻¹c.
    norms: FloatArray  # (vectors)
    products: FloatArray  # (vectors, m): cᵀC⁻¹e.


class Ledger(NamedTuple):
    """Hypotheses in the making. The first is the unlisted one, and then come the sound ones."""

    rows: RecordArray
    used: IntArray  # One number: how many rows are.
    least: FloatArray  # One number: the weight below which a hypothesis gets no row.
    cutoff: float  # That is at least this share of the heaviest.
    vectors: int


@inlined
def _merge(ledger: Ledger, weight: float, model: int, vector: int, stands: bool) -> None:
    """Add a hypothesis without a row to its sound one if it stands, and else to the unlisted."""
    ledger.rows[1 + model * ledger.vectors + vector if stands else 0].weight += weight


@subroutine
def _free_row(ledger: Ledger) -> int:
    """The place for a new fault. In a full ledger, the lightest gives way."""
    rows, place = ledger.rows, ledger.used[0]
    if place < len(rows):
        ledger.used[0] += 1
        return int(place)
    place -= 1
    for other in range(1 + MODELS * ledger.vectors, len(rows)):
        if rows[other].weight < rows[place].weight:
            place = other
    row = rows[place]
    _merge(ledger, row.weight, row.model, row.vector, row.stands)
    ledger.least[0] = max(ledger.least[0], row.weight)
    return int(place)


@inlined
def _add(
    ledger: Ledger, weight: float, about: tuple[int, int, int, int, bool], fitted: tuple[float, int]
) -> None:
    """`about` is the model, vector, fault, source and `stands`; `fitted` the norm and degrees."""
    if not weight >= ledger.least[0]:
        _merge(ledger, weight, about[0], about[1], about[4])
        return
    row = ledger.rows[_free_row(ledger)]
    row.model, row.vector, row.fault, row.source, row.stands = about
    row.weight, (row.norm, row.degrees) = weight, fitted
    ledger.least[0] = max(ledger.least[0], weight * ledger.cutoff)


@subroutine
def _reach(density: RecordArray, prior: float, least: float) -> float:
    """The squared norm beyond which a fault of this `prior` weighs less than `least`."""
    return norm_at(density, bounded_log(least) - bounded_log(prior))


@subroutine
def _product(fit: Fit, a: int, b: int) -> float:
    """cᵀC⁻¹c of two signals."""
    total = 0.0
    for k in range(fit.size):
        total += fit.whitened[k, a] * fit.whitened[k, b]
    return total


@subroutine
def _bias_densities(bias: float, spread: float) -> tuple[float, float]:
    """A normal density at an estimated bias, and its sum at whole cycles from it, over its peak."""
    own, others = math.exp(-(bias**2) / (2 * spread)), 0.0
    if spread > 0.25:  # Summed over all integers, a wide normal density is 1.
        return own, math.sqrt(2 * math.pi * spread) - own
    for cycles in range(-1, 2):
        if cycles != np.rint(bias):
            others += math.exp(-((bias - np.rint(bias) + cycles) ** 2) / (2 * spread))
    return own, others


@subroutine
def _is_same_fit(rest: float, other: float, norm: float) -> bool:
    """Vectors that differ only along a fault leave the same norm, and are one hypothesis."""
    return abs(rest - other) <= 1e-9 * (1 + norm)


@subroutine
def _has_nearer_twin(fit: Fit, vector: int, signal: int, variance: float) -> bool:
    product, norm = fit.products[vector, signal], fit.norms[vector]
    for other in range(len(fit.norms)):
        theirs = fit.products[other, signal]
        rests = norm - product**2 * variance, fit.norms[other] - theirs**2 * variance
        if (abs(theirs), other) < (abs(product), vector) and _is_same_fit(rests[0], rests[1], norm):
            return True
    return False


@subroutine
def add_signal_faults(ledger: Ledger, fit: Fit, errors: Errors) -> None:
    """A bias, half a cycle or a quarter on one signal."""
    ledger = borrowed(ledger)
    fit = borrowed(fit)
    size, model, faint = fit.size, fit.model, _FAINT * ledger.least[0]
    whole = make_density(fit.parts, model, size, fit.log_divisor)
    lesser = make_density(fit.parts, model, size - 1, fit.log_divisor)
    shifted_reach = _reach(whole, max(errors.half_cycle, errors.quarter_cycle / 2), faint)
    reach = max(_reach(lesser, errors.bias / math.sqrt(2 * math.pi), faint), shifted_reach)
    for signal, length in enumerate(fit.lengths):
        if not length > 1e-12:
            continue
        variance = 1 / length
        spread = errors.bias_sigma**2 + variance
        peak = errors.bias * math.sqrt(variance / (2 * math.pi * spread))
        for vector, norm in enumerate(fit.norms):
            bias = fit.products[vector, signal] * variance
            rest = max(norm - bias * fit.products[vector, signal], 0.0)
            if rest > reach:
                continue
            quarter = rest + (abs(bias) - 0.25) ** 2 * length
            if quarter < shifted_reach:
                weight = errors.quarter_cycle / 2 * density_at(whole, quarter)
                _add(ledger, weight, (model, vector, BIAS, signal, True), (quarter, size))
            if abs(bias) > 0.499 and _has_nearer_twin(fit, vector, signal, variance):
                continue
            half = rest + (0.5 - abs(bias - np.rint(bias))) ** 2 * length
            if half < shifted_reach:
                weight = errors.half_cycle * density_at(whole, half)
                _add(ledger, weight, (model, vector, HALF_CYCLE, signal, False), (half, size))
            weight = peak * density_at(lesser, rest)
            if weight > faint:
                own, others = _bias_densities(bias, spread)
                _add(ledger, weight * own, (model, vector, BIAS, signal, True), (rest, size - 1))
                _add(
                    ledger, weight * others, (model, vector, BIAS, signal, False), (rest, size - 1)
                )


@subroutine
def _factor_biases(fit: Fit, satellite: int, members: IntArray, root: FloatArray) -> int:
    """Cholesky's `root` of the normal equations of a bias on each of a satellite's signals.

    Returns its rank. Signals that add nothing are left out of the `members`.
    """
    rank = 0
    for signal, length in enumerate(fit.lengths):
        if fit.signals[signal].satellite == satellite and rank < len(members):
            left = length
            for j in range(rank):
                value = _product(fit, signal, members[j])
                for k in range(j):
                    value -= root[rank, k] * root[j, k]
                root[rank, j] = value / root[j, j]
                left -= root[rank, j] ** 2
            if left > 1e-9 * length + 1e-12:
                members[rank], root[rank, rank], rank = signal, math.sqrt(left), rank + 1
    return rank


@subroutine
def add_satellite_faults(ledger: Ledger, fit: Fit, errors: Errors) -> None:
    """Any bias on each of a satellite's signals, if it has several."""
    ledger = borrowed(ledger)
    fit = borrowed(fit)
    most, rests = _MOST_OF_A_SATELLITE, np.empty(ledger.vectors)
    members, root, solved = np.empty(most, np.int64), np.empty((most, most)), np.empty(most)
    density, degrees = make_density(fit.parts[:0], fit.model, 0, 0.0), 0
    for satellite in range(len(fit.signals)):
        rank, prior = _factor_biases(fit, satellite, members, root), errors.satellite
        if not 1 < rank < fit.size:
            continue
        if degrees != fit.size - rank:
            degrees = fit.size - rank
            density = make_density(fit.parts, fit.model, degrees, fit.log_divisor)
        for i in range(rank):
            prior /= root[i, i]
        reach = _reach(density, prior, _FAINT * ledger.least[0])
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
                about = fit.model, vector, SATELLITE, satellite, False
                _add(ledger, prior * density_at(density, rest), about, (rest, degrees))


@subroutine
def best_first(
    gram: FloatArray,
    factor: float,
    gains: FloatArray,
    wanted: int,
    order: IntArray,
    falls: FloatArray,
) -> None:
    """Take signals one at a time, always the one whose shift lowers the squared norm most.

    `gains` has that fall for each by itself. Taking one lowers the others' by `factor` times their
    product in `gram`. Fills the `order`, and the total `falls` after each, for so many `wanted`.
    """
    count = index(len(gram))
    total = 0.0
    for taken in range(wanted):
        chosen = index(0)
        most = -np.inf
        for i in range(count):
            chosen = i if gains[i] > most else chosen
            most = max(most, gains[i])
        total += most
        order[taken] = chosen
        falls[taken] = total
        gains[chosen] = -np.inf
        for i in range(count):
            gains[i] -= factor * gram[chosen, i]


@subroutine
def add_band_faults(ledger: Ledger, fit: Fit, errors: Errors) -> None:
    """A quarter cycle on several signals of a band. All such sets are as likely.

    The sets that fit a vector best are found by adding one signal at a time.
    """
    ledger = borrowed(ledger)
    fit = borrowed(fit)
    size, stop = fit.size, 0
    density = make_density(fit.parts, fit.model, size, fit.log_divisor)
    gains = np.empty(MOST_OF_A_BAND)
    order, falls = np.empty(MOST_OF_A_BAND, np.int64), np.empty(MOST_OF_A_BAND)
    while stop < len(fit.signals):
        start, stop = stop, band_end(fit.signals, stop)
        count = stop - start
        prior = min(errors.band * 0.5**count, errors.quarter_cycle / 2)
        reach = _reach(density, prior, ledger.least[0])
        if not 4 <= count <= MOST_OF_A_BAND or reach == 0:
            continue
        gram = np.empty((count, count))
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
            weight, best = 0.0, np.inf
            # A set that is a quarter up is the rest a quarter down, so each sign covers half.
            for sign in (-1, 1):
                for i in range(count):
                    gains[i] = sign * fit.products[vector, start + i] / 2 - gram[i, i] / 16
                most = (count if sign > 0 else count - 1) // 2
                best_first(gram, 1 / 8, gains, most, order, falls)
                for taken in range(1, most):
                    rest = max(norm - falls[taken], 0.0)
                    if rest < reach:
                        weight, best = weight + density_at(density, rest), min(best, rest)
            if best < reach:
                about = fit.model, vector, BAND, fit.signals[start].band, True
                _add(ledger, prior * weight, about, (best, size))
