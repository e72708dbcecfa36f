"""Simulated floats, scored by an acceptance test."""

import numpy as np

from ambifix.kernels.sampling.aperture import Aperture, score
from ambifix.kernels.sampling.random_numbers import (
    Stream,
    chi_squared,
    fill_normal,
    open_stream,
    uniform,
)
from ambifix.kernels.sampling.tilt import (
    Tilt,
    draw_integer,
    level_shape,
    log_normalizer,
    log_untilt,
    mass_off_zero,
)
from ambifix.kernels.search.walk import new_walk
from ambifix.runtime.clock import ALLOWANCE, exhausted, restrict
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray

# The columns of a table of samples. From FEATURES on, three are for `log_untilt`.
SCORE, WEIGHT, FEATURES = range(3)
COLUMNS = 5
_SHIFT, _SIGMA, _PRECISION, _MASS, _TAIL = range(5)


@kernel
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


@kernel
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
