"""Simulated floats, scored by an acceptance test, and the failure rates that follow."""

import numpy as np

from ambifix.numerics.apertures import INSIDE, Aperture, score
from ambifix.numerics.importance import (
    Stream,
    Tilt,
    chi_squared,
    draw_integer,
    fill_normal,
    level_shape,
    log_normalizer,
    log_untilt,
    mass_off_zero,
    open_stream,
    uniform,
)
from ambifix.numerics.search import new_walk
from ambifix.runtime.clock import ALLOWANCE, exhausted, restrict
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray

# The columns of a table of samples. From FEATURES on, three are for `log_untilt`.
SCORE, WEIGHT, FEATURES = range(3)
COLUMNS = 5
_SHIFT, _SIGMA, _PRECISION, _MASS, _TAIL = range(5)


@subroutine
def _levels(tilt: Tilt, variances: FloatArray) -> FloatArray:
    """A row of constants for each level, from which the tilted samples are drawn.

    The column _TAIL is the logarithm of the discrete Gaussians' mass from that level on.
    """
    n = len(variances)
    levels = np.zeros((n + 1, 5))
    for k in range(n - 1, -1, -1):
        growth, precision = level_shape(tilt, variances[k])
        mass = mass_off_zero(precision) if precision > 0 else 0.0
        levels[k, _SHIFT], levels[k, _SIGMA] = (
            (1 - tilt.t) / growth,
            np.sqrt(variances[k] / growth),
        )
        levels[k, _PRECISION], levels[k, _MASS] = precision, 1 + mass
        levels[k, _TAIL] = levels[k + 1, _TAIL] + np.log1p(mass)
    return levels


@subroutine
def _draw_truth(stream: Stream, lower: FloatArray, levels: FloatArray, truth: FloatArray) -> float:
    """Fill `truth` with L⁻¹u for some u ≠ 0. Return its mass relative to the case L = I."""
    n = len(truth)
    # P(u is zero before level k) = expm1(tail k) / expm1(tail 0), kept in logarithms.
    chance, whole = uniform(stream), levels[0, _TAIL]
    bar = np.log1p(chance * np.expm1(whole)) if whole < 500 else whole + np.log(chance)
    first = 0
    while first < n - 1 and levels[first + 1, _TAIL] > bar:
        truth[first] = 0.0
        first += 1
    mass = 1.0
    for level in range(first, n):
        k, centre = index(level), 0.0
        for j in range(index(first), k):
            centre += lower[k, j] * truth[j]
        u, total = draw_integer(stream, levels[k, _PRECISION], centre, level == first)
        truth[k] = u - centre
        if level > first:
            mass *= total / levels[k, _MASS]
    return mass


@kernel
def draw(
    test: Aperture,
    lower: FloatArray,
    variances: FloatArray,
    tilt: Tilt,
    wrong: bool,
    cap: float,
    lightest: float,
    most_work: float,
    seed: int,
    first: int,
    samples: FloatArray,
    budget: FloatArray,
) -> bool:
    """Fill `samples`, and return False if the time ran out.

    The mean of WEIGHT · [SCORE ≤ threshold] estimates the failure rate, or without `wrong` the
    success rate. A sample that needs more than `most_work` scores −∞: it counts as accepted. One
    below the `lightest` weight is dropped or raised to it at random, which saves its search.
    """
    n = len(variances)
    levels, walk, stream = _levels(tilt, variances), new_walk(variances), np.empty(1, np.uint64)
    x, conditional, truth = np.empty(n), np.empty(n), np.zeros(n)
    log_mass = log_normalizer(tilt, variances) if wrong else 0.0
    for k in range(0 if wrong else n):
        log_mass += np.log(levels[k, _SIGMA] ** 2 / variances[k]) / 2
    for i in range(len(samples)):
        open_stream(stream, seed, first + i)
        mass = _draw_truth(stream, lower, levels, truth) if wrong else 1.0
        fill_normal(stream, conditional)
        gap = norm = cycles = 0.0
        for k in range(index(n)):
            value = levels[k, _SIGMA] * conditional[k] + levels[k, _SHIFT] * truth[k]
            gap += truth[k] * (truth[k] - 2 * value) / variances[k]
            norm += value * value / variances[k]
            cycles += value * value
            conditional[k] = value
        sample = samples[i]
        sample[FEATURES], sample[FEATURES + 1], sample[FEATURES + 2] = gap, norm, cycles
        sample[WEIGHT] = mass * np.exp(min(log_mass + log_untilt(tilt, sample[FEATURES:]), 300))
        sample[SCORE] = np.inf
        if sample[WEIGHT] >= lightest * uniform(stream):
            sample[WEIGHT] = max(sample[WEIGHT], lightest)
            for k in range(index(n)):
                value = conditional[k]
                for j in range(k):
                    value += lower[k, j] * conditional[j]
                x[k] = value
            offset = chi_squared(stream, test.redundancy) if test.redundancy > 0 else 0.0
            outer = restrict(budget, most_work)
            value = score(test, lower, variances, x, conditional, offset, cap, walk, budget)
            sample[SCORE] = -np.inf if np.isnan(value) else value
            budget[ALLOWANCE] = outer
        if exhausted(budget, 3.0 * n + n * n / 32):
            return False
    return True


# The failure rate as a function of the threshold, from weighted samples.

# With fewer effective samples, (Σw)² / Σw², a standard error is itself unreliable. This also
# catches a badly aimed sample, whose total is one or two weights and far too low.
FEWEST = 12


@kernel
def bracket(
    samples: FloatArray, order: IntArray, rate: float, sigmas: float, ceiling: float
) -> tuple[float, float, float, int]:
    """Walk up the scores, which `order` sorts.

    Returns the highest threshold that is within `rate` by `sigmas` standard errors, the lowest
    that is as surely beyond it, the relative error at `rate`, and how many samples lie below it.
    """
    safe, error, below = -np.inf, np.inf, 0
    reliable = False
    total = squares = heaviest = 0.0
    target = rate * len(samples)
    for rank, i in enumerate(order):
        score, weight = samples[i, SCORE], samples[i, WEIGHT]
        if score > ceiling:
            break
        crossed = total > target
        total += weight
        squares += weight * weight
        if not crossed:
            # Allow for one more failure, as heavy as any so far, that the sample missed.
            heaviest, below = max(heaviest, weight), rank + 1
            error = np.sqrt(squares + heaviest**2)
            reliable = total * total >= FEWEST * squares > 0
            if reliable and total + sigmas * (error + heaviest) <= target:
                safe = score
        # The square root of a sum of rare positive terms is nearly normal.
        root = total - 0.5 * sigmas * np.sqrt(squares)
        if root > 0 and root * root > target * total:
            return safe, score, error / target if reliable else np.inf, below
    if reliable and total + sigmas * (error + heaviest) <= target:
        return ceiling, np.inf, 0.0, below
    return safe, np.inf, error / target if reliable else np.inf, below


# Choosing the next stage's tilt from the last stage's samples.

_TUNING_SAMPLES = 512
# Dropping the samples this much lighter than those that matter adds little variance.
_LIGHTEST = 0.1


@subroutine
def _second_moment(
    tilt: Tilt, variances: FloatArray, features: FloatArray, weights: FloatArray
) -> float:
    log_mass = log_normalizer(tilt, variances)
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * np.exp(log_mass + log_untilt(tilt, features[i]))
    return total


@subroutine
def _tilt_at(position: FloatArray) -> Tilt:
    return Tilt(0.25 * position[0], np.expm1(0.5 * position[1]), 8 * np.expm1(position[2]))


@subroutine
def _tune(tilt: Tilt, variances: FloatArray, features: FloatArray, weights: FloatArray) -> Tilt:
    """The tilt that would have given these wrong fixes the least variance, by compass search."""
    position = np.empty(3)
    position[0], position[1] = 4 * tilt.t, 2 * np.log1p(tilt.kappa)
    position[2] = np.log1p(tilt.tau / 8)
    least = _second_moment(_tilt_at(position), variances, features, weights)
    for step in (1.0, 0.5, 0.25):
        for axis in range(2, -1, -1):
            for direction in (step, -step):
                moves = 0
                while moves < 2:
                    before = position[axis]
                    position[axis] = min(max(before + direction, 0.0), 40.0 if axis else 3.6)
                    if position[axis] == before:
                        break
                    moment = _second_moment(_tilt_at(position), variances, features, weights)
                    if not moment < least:
                        position[axis] = before
                        break
                    least = moment
                    moves += 1
                if moves:
                    break
    return _tilt_at(position)


@kernel
def next_tilt(
    tilt: Tilt,
    lightest: float,
    variances: FloatArray,
    samples: FloatArray,
    order: IntArray,
    accepted: int,
) -> tuple[Tilt, float]:
    """The tilt and the lightest useful weight for the `accepted` lowest scores, or near them."""
    unscored = inside = 0
    for i in range(len(samples)):
        unscored += samples[i, SCORE] < -1e300
        inside += samples[i, SCORE] < 1e300
    stop = min(max(accepted, unscored + 10), inside)
    if stop - unscored < 5:
        if unscored < inside / 2 or inside == 0:
            # Nearly every sample was refused or left the pull-in region: narrow them.
            return Tilt(tilt.t, tilt.kappa, 4 * tilt.tau + 4), lightest
        return tilt, lightest
    chosen = order[unscored : stop : 1 + (stop - unscored) // _TUNING_SAMPLES]
    features, weights = np.empty((len(chosen), 3)), np.empty(len(chosen))
    total = squares = 0.0
    for k in range(len(chosen)):
        weights[k] = samples[chosen[k], WEIGHT]
        total, squares = total + weights[k], squares + weights[k] ** 2
        for j in range(3):
            features[k, j] = samples[chosen[k], FEATURES + j]
    return _tune(tilt, variances, features, weights), _LIGHTEST * squares / max(total, 1e-300)


# Plain simulation of rounding, bootstrapping and the search.


@kernel
def count_successes(
    lower: FloatArray,
    variances: FloatArray,
    shift: FloatArray,
    surely_inside: float,
    seed: int,
    first: int,
    count: int,
    budget: FloatArray,
) -> tuple[int, int, int, int]:
    """How many samples were done in time, and how many the three estimators took to 0.

    A squared norm below `surely_inside` needs no search.
    """
    n = len(variances)
    walk, stream = new_walk(variances), np.empty(1, np.uint64)
    x, conditional = np.empty(n), np.empty(n)
    done = searched = bootstrapped = rounded = 0
    while done < count and not exhausted(budget, n + n * n / 64):
        open_stream(stream, seed, first + done)
        fill_normal(stream, conditional)
        norm = widest = widest_conditional = 0.0
        for k in range(index(n)):
            norm += (conditional[k] + shift[k]) ** 2
            value = conditional[k] = (conditional[k] + shift[k]) * np.sqrt(variances[k])
            widest_conditional = max(widest_conditional, abs(value))
            for j in range(k):
                value += lower[k, j] * conditional[j]
            x[k], widest = value, max(widest, abs(value))
        outside = 0.0
        if norm >= surely_inside:
            test = Aperture(INSIDE, 0.0, 0.0, 0.0)
            outside = score(test, lower, variances, x, conditional, 0.0, 0.0, walk, budget)
        if np.isnan(outside):
            break
        done += 1
        searched += outside == 0
        bootstrapped += widest_conditional <= 0.5
        rounded += widest <= 0.5
    return done, searched, bootstrapped, rounded
