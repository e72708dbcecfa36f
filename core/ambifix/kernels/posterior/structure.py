"""What a covariance shows of the receiver: its satellites, their references, and its noise.

It is all read from the numbers, so that labels change no decision.
"""

import math

import numpy as np

from ambifix.kernels.conditioning import weighted_misfit
from ambifix.kernels.lattice.columns import (
    decorrelated_columns,
    inner_products,
    squared_lengths,
    whiten_columns,
)
from ambifix.kernels.posterior.density import MEAN
from ambifix.kernels.success import UNOBSERVED_VARIANCE
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# A fault shifts the ambiguities from START up to STOP. Those of one SATELLITE share a number.
START, STOP, SATELLITE = range(3)
MOST_SIGNALS = 5
# Up to this size every ambiguity is examined for a fault. In a larger problem one fault hardly
# moves the integers, so it shows in the residuals, and only a few ambiguities need examining.
_ALL_EXAMINED_UP_TO, _FEW_EXAMINED = 96, 32
# The share of a lasting error, such as an orbit's or the troposphere's, that all the signals of a
# satellite have in common.
_COMMON_SHARE = 0.75
# A run of ambiguities counts as sharing a reference if shifting it as a whole is at most this many
# times as visible as shifting one of them. A high reference satellite weighs about twice the mean.
_MOST_REFERENCE_WEIGHT = 3.0


@allocating_kernel
def find_satellites(covariance: FloatArray) -> IntArray:
    """For each ambiguity, the index of one that stands for its satellite.

    A satellite's signals share its range, so they are each other's most correlated ambiguities.
    """
    n = len(covariance)
    partner, closeness, satellite = np.empty(n, np.int64), np.empty(n), np.empty(n, np.int64)
    inverse_sigma = np.empty(n)
    for i in range(n):
        inverse_sigma[i], satellite[i] = 1 / np.sqrt(covariance[i, i]), i
    for i in range(n):
        closest, largest = i, 0.0
        for j in range(index(n)):
            if covariance[i, j] * inverse_sigma[j] > largest and j != index(i):
                closest, largest = int(j), covariance[i, j] * inverse_sigma[j]
        partner[i], closeness[i] = closest, largest * inverse_sigma[i]
    for i in range(n):
        # A third signal is not its partner's closest, so it has to be closer still.
        if closeness[i] > (0.7 if partner[partner[i]] == i else 0.95):
            old, new = satellite[i], satellite[partner[i]]
            for j in range(index(n)):
                satellite[j] = new if satellite[j] == old else satellite[j]
    return satellite


@allocating_kernel
def _paired_runs(satellites: IntArray, runs: IntArray) -> int:
    """Fill `runs` with those whose satellites recur, in the same order, on another signal."""
    n, count, start = len(satellites), 0, 0
    signals = np.zeros(n, np.int64)
    for satellite in satellites:
        signals[satellite] += 1
    for i in range(1, n + 1):
        paired = i < n and signals[satellites[i]] > 1 and signals[satellites[i - 1]] > 1
        if not (paired and satellites[i] == satellites[i - 1] + 1):
            if i - start > 2:
                runs[count, START], runs[count, STOP], count = start, i, count + 1
            start = i
    return count


@allocating_kernel
def _add_short_runs(whitened: FloatArray, runs: IntArray, count: int) -> int:
    """Add more runs of ambiguities that seem to share a reference, and return the new count.

    Engines list each system's and signal's ambiguities together. An error of their reference
    shifts the run c as a whole, and cᵀQ⁻¹c is then as small as for one ambiguity, and smaller
    than for a run that is one longer or shorter. Any such run is worth examining, since a shift
    along it is hard to see.
    """
    n = len(whitened)
    weight = inner_products(whitened, n, whitened)
    length = np.full((n + 2, n + 2), np.inf)  # length[i + 1, j] is that of the run i..j − 1.
    above, diagonal = np.zeros(n), np.zeros(n + 1)
    for i in range(n - 1, -1, -1):
        total, diagonal[i] = 0.0, diagonal[i + 1] + weight[i, i]
        for j in range(i, n):
            above[j] += weight[i, j]
            total += 2 * above[j] - weight[j, j]
            length[i + 1, j + 1] = total
    shortness = np.zeros(len(runs))
    for c in range(count):
        length[runs[c, START] + 1, runs[c, STOP]] *= -1  # So that it is not found again.
    for i in range(n):
        for j in range(i + 2, n + (i > 0)):
            here = length[i + 1, j]
            shorter = min(length[i + 2, j], length[i + 1, j - 1])
            if not 0 < here <= min(shorter, length[i, j], length[i + 1, j + 1]):
                continue
            relative = here * (j - i) / (diagonal[i] - diagonal[j])
            slot = count if count < len(runs) else int(shortness.argmax())
            if relative < (_MOST_REFERENCE_WEIGHT if slot == count else shortness[slot]):
                runs[slot, START], runs[slot, STOP], shortness[slot] = i, j, relative
                count = max(count, slot + 1)
    return count


@allocating_kernel
def _examined(table: FloatArray, steps: IntArray, integers: IntArray) -> IntArray:
    """The ambiguities to examine for a fault.

    In a large problem, they are those with the largest residuals, and an even sample of the rest.
    """
    n = table.shape[1]
    chosen = np.empty(n if n <= _ALL_EXAMINED_UP_TO else _FEW_EXAMINED, np.int64)
    if len(chosen) == n:
        for i in range(n):
            chosen[i] = i
        return chosen
    pull = weighted_misfit(table, steps, integers)
    for i in range(n):
        pull[i] = abs(pull[i])
    for c in range(_FEW_EXAMINED):
        sampled = 2 * c < _FEW_EXAMINED
        chosen[c] = 2 * c * n // _FEW_EXAMINED if sampled else pull.argmax()
        pull[chosen[c]] = -1.0
    return chosen


@allocating_kernel
def _median_observed(variances: FloatArray) -> float:
    """The median of the variances that count as observed, or the least if none does."""
    observed = 0
    for variance in variances:
        observed += variance <= UNOBSERVED_VARIANCE
    median = np.inf
    for variance in variances:
        at_most = 0
        for other in variances:
            at_most += other <= variance
        if 2 * at_most > observed:
            median = min(median, variance)
    return median


@allocating_kernel
def _whitened_units(table: FloatArray, steps: IntArray, examined: IntArray) -> FloatArray:
    """A column for each examined ambiguity. Their inner products are the entries of Q⁻¹."""
    units = np.zeros((len(examined), table.shape[1]))
    for c in range(len(examined)):
        units[c, examined[c]] = 1.0
    whitened = decorrelated_columns(table, steps, units)
    whiten_columns(table, whitened)
    return whitened


@allocating_kernel
def describe(
    table: FloatArray,
    steps: IntArray,
    covariance: FloatArray,
    integers: IntArray,
    known_runs: IntArray,
    floor: float,
    typical_noise: float,
    pull: float,
    covariances: FloatArray,
    priors: FloatArray,
) -> tuple[float, FloatArray, IntArray, IntArray]:
    """Fill the two error models' `covariances`. Returns the noise, faults, sources and satellites.

    The noise is the median variance of an ambiguity given all the others. The second covariance
    adds `floor` times the noise to each double difference, as lasting errors of its two satellites.
    A fault is a row of zeros and ones. Its source has the columns START, STOP and SATELLITE.

    The first part of each model's prior in `priors` is pulled toward the `typical_noise`.
    """
    n = len(covariance)
    examined, satellites = _examined(table, steps, integers), find_satellites(covariance)
    count, whitened = len(examined), _whitened_units(table, steps, examined)
    alone = squared_lengths(whitened)[:count]
    for c in range(count):
        alone[c] = 1 / alone[c]
    noise = _median_observed(alone)
    for model in range(len(priors)):
        priors[model, 0, MEAN] += pull * math.log(typical_noise / noise)

    runs = np.empty((max(n // 3 + 2, len(known_runs)), 2), np.int64)
    paired = len(known_runs) if len(known_runs) else _paired_runs(satellites, runs)
    for c in range(len(known_runs)):
        runs[c, START], runs[c, STOP] = known_runs[c, START], known_runs[c, STOP]
    guessing = count == n and len(known_runs) == 0
    runs = runs[: _add_short_runs(whitened, runs, paired) if guessing else min(paired, count)]
    paired = min(paired, len(runs))
    sources = np.empty((count + len(runs) + (n > 1), 3), np.int64)
    faults = np.zeros((len(sources), n))
    for c in range(len(sources)):
        if c < count:
            start, stop, satellite = examined[c], examined[c] + 1, satellites[examined[c]]
        elif c < count + len(runs):
            # The signals of one reference have runs that begin with the same satellite.
            start, stop = runs[c - count, 0], runs[c - count, 1]
            satellite = n + satellites[start]
        else:
            start, stop, satellite = 0, n, 2 * n
        sources[c, START], sources[c, STOP], sources[c, SATELLITE] = start, stop, satellite
        for i in range(start, stop):
            faults[c, i] = 1.0

    # Where the runs are not certain, half of a reference's error is taken as common to all.
    reference = np.full(n, -1)
    for c in range(paired):
        for i in range(runs[c, START], runs[c, STOP]):
            reference[i] = c
    each = 0.5 * floor * noise
    for i in range(index(n)):
        for j in range(index(n)):
            stated = covariances[0, i, j] = 0.5 * (covariance[i, j] + covariance[j, i])
            shared = 0.5 + 0.5 * (reference[i] == reference[j])
            shared += _COMMON_SHARE * (satellites[i] == satellites[j])
            covariances[1, i, j] = stated + each * shared
        covariances[1, i, i] = covariance[i, i] + 2 * each
    return noise, faults, sources, satellites


@kernel
def signals_of(sources: IntArray, first: int, n: int, signals: IntArray) -> int:
    """List the faults of the satellite whose first fault is `first`, and return their count.

    It is 0 unless there are several, and leaving them all free still leaves half of n ambiguities.
    """
    count = 0
    for c in range(len(sources)):
        if sources[c, SATELLITE] == sources[first, SATELLITE]:
            if c < first or count == min(len(signals), n // 2):
                return 0
            signals[count], count = c, count + 1
    return count if count > 1 else 0
