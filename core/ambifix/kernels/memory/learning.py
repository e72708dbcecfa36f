"""What earlier epochs showed of a rover's errors, as a narrower prior on the models and scales.

The prior has three parts: the USUAL one, a STEADY one in which the scale is what was learned, and
an UNSTEADY one in which it scatters about that from epoch to epoch.
"""

import math

import numpy as np

from ambifix.kernels.memory.codec import EXPERIENCE, MOST_EXPERIENCE, SCALES, STEADINESS
from ambifix.kernels.posterior import density
from ambifix.kernels.posterior.density import MEAN, VARIANCE, log_density, log_sum, new_law
from ambifix.kernels.posterior.hypotheses import (
    CROWDED,
    DEGREES,
    LOG_WEIGHT,
    LUCK,
    MODEL,
    NORM,
    RADIUS,
    UNLISTED,
    VECTOR,
)
from ambifix.kernels.posterior.scales import conclude
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray

# The shape and the scale of the inverse gamma distribution of s, and the logarithm of the density's
# constant factor, which includes the part's weight.
Student = tuple[float, float, float]

USUAL, STEADY, UNSTEADY = range(3)
# The variance of an unsteady ln s about its mean: s then changes by a factor of two or so.
_SCATTER = 0.5
# Either model may take over at any epoch, with this probability.
_SWITCH = 0.001

# The variance of ln s grows by 0.1 in an hour, and experience fades over two.
_DRIFT_A_SECOND, _FADING_S = 3e-5, 7200.0

# However long the errors have been alike, the next epoch's may be anything with this probability.
_LEAST_DOUBT = 0.003


@kernel
def _student(part: FloatArray, n: int) -> Student:
    """The multivariate t whose ln s has the moments of this part of a prior.

    For a narrow prior this is exact where the form in `density` is too heavy in the tail.
    """
    a = 1 / part[VARIANCE] + 0.5
    b = a * math.exp(part[MEAN] - 0.5 / a)
    log_factor = math.lgamma(a + n / 2) - math.lgamma(a) - n / 2 * math.log(2 * np.pi * b)
    return a, b, log_factor + math.log(part[density.WEIGHT])


@kernel
def _student_log_density(student: Student, n: int, norm: float) -> float:
    a, b, log_factor = student
    return log_factor - (a + n / 2) * math.log1p(norm / (2 * b))


@kernel
def _student_tail(student: Student, n: int, norm: float) -> float:
    """P(R > norm). It is Fisher's F, by the approximation of Paulson (1942)."""
    a, b, _ = student
    root, top, bottom = (norm * a / (n * b)) ** (1 / 3), 2 / (9 * n), 1 / (9 * a)
    sigmas = ((1 - bottom) * root - (1 - top)) / math.sqrt(top + bottom * root**2)
    return math.erfc(sigmas / 2**0.5) / 2


@allocating_kernel
def mixed_priors(
    usual: FloatArray, scales: FloatArray, shares: FloatArray, drift: float
) -> FloatArray:
    """The `usual` parts of each model's prior, and then its steady and its unsteady one.

    The means in `scales` are relative to the usual ones, which follow the stated noise.
    """
    parts = usual.shape[1]
    priors = np.empty((len(usual), parts + 2, 3))
    for model in range(len(usual)):
        for c in range(parts + 2):
            part, scale = priors[model, c], scales[model]
            if c < parts:
                part[density.WEIGHT] = shares[USUAL] * usual[model, c, density.WEIGHT]
                part[MEAN], part[VARIANCE] = usual[model, c, MEAN], usual[model, c, VARIANCE]
            else:
                weight = (1 - 2 * _SWITCH) * scale[density.WEIGHT] + _SWITCH
                part[density.WEIGHT] = shares[STEADY + c - parts] * weight
                part[MEAN] = usual[model, 0, MEAN] + scale[MEAN]
                part[VARIANCE] = scale[VARIANCE] + drift + (c - parts) * _SCATTER
    return priors


@allocating_kernel
def apply_learned_prior(
    rows: FloatArray, sums: FloatArray, usual: FloatArray, mixed: FloatArray, doubt: float, n: int
) -> FloatArray:
    """Change the log weights to those under the `mixed` priors. Returns each part's probability.

    `doubt` is the share of the `usual` priors. A row's weight changes by the ratio of the two
    priors' densities at its squared norm, so nothing has to be searched again.
    """
    parts = np.empty(3)
    log_doubt, last = math.log(doubt), mixed.shape[1] - 2
    at_best = at_edge = log_doubt
    sums[LUCK] += log_doubt
    sums[UNLISTED] += log_doubt
    parts[USUAL], parts[STEADY], parts[UNSTEADY] = sums[UNLISTED], -np.inf, -np.inf
    for model in range(len(usual)):
        law = new_law(usual[model], n, 0.0)
        radius = sums[RADIUS + model]
        students = _student(mixed[model, last], n), _student(mixed[model, last + 1], n)
        for c in range(2):
            if radius > 0:
                edge = _student_log_density(students[c], n, radius)
                at_edge = log_sum(at_edge, edge - log_density(law, radius))
            tail = math.log(max(_student_tail(students[c], n, radius), 1e-300))
            tail += math.log(mixed[model, last + c, density.WEIGHT])
            sums[UNLISTED] = log_sum(sums[UNLISTED], tail)
            parts[STEADY + c] = log_sum(parts[STEADY + c], tail)
        for row in rows:
            if row[MODEL] != model:
                continue
            # With fewer degrees of freedom, this norm shows the same scale.
            norm = max(row[NORM] / max(row[DEGREES], 1.0), density.LEAST_SCALE) * n
            old, base = row[LOG_WEIGHT], row[LOG_WEIGHT] - log_density(law, norm)
            row[LOG_WEIGHT] += log_doubt
            parts[USUAL] = log_sum(parts[USUAL], row[LOG_WEIGHT])
            for c in range(2):
                weight = base + _student_log_density(students[c], n, norm)
                row[LOG_WEIGHT] = log_sum(row[LOG_WEIGHT], weight)
                parts[STEADY + c] = log_sum(parts[STEADY + c], weight)
            if radius == 0:
                at_best = max(at_best, row[LOG_WEIGHT] - old)
    # What was crowded out lies at the edge of the list, unless a walk was cut short.
    sums[CROWDED] += max(at_edge, at_best)
    total = log_sum(log_sum(parts[USUAL], parts[STEADY]), parts[UNSTEADY])
    for c in range(3):
        parts[c] = math.exp(parts[c] - total)
    return parts


@allocating_kernel
def updated_scales(
    old: FloatArray, seen: FloatArray, usual: FloatArray, gain: float, drift: float
) -> FloatArray:
    """The mixture of the `old` scales and, with the weight `gain`, those `seen` at this epoch."""
    new, total, seen_total = np.empty(old.shape), 0.0, 1e-300
    for scale in seen:
        seen_total += scale[density.WEIGHT]
    for model in range(len(old)):
        kept = (1 - gain) * old[model, density.WEIGHT]
        taken = gain * seen[model, density.WEIGHT] / seen_total
        # A model that this epoch all but rules out has learned nothing about its scale.
        share = taken / (kept + taken) if taken > 1e-3 else 0.0
        step = seen[model, MEAN] - usual[model, 0, MEAN] - old[model, MEAN]
        variance = (1 - share) * (old[model, VARIANCE] + drift + share * step**2)
        variance += share * seen[model, VARIANCE]
        new[model, density.WEIGHT] = kept + taken + 1e-30
        new[model, MEAN] = max(min(old[model, MEAN] + share * step, 50.0), -50.0)
        new[model, VARIANCE] = max(min(variance, 4.0), 1e-3)
        total += new[model, density.WEIGHT]
    for model in range(len(old)):
        new[model, density.WEIGHT] /= total
    return new


@allocating_kernel
def use_and_learn(
    header: FloatArray,
    elapsed: float,
    novelty: float,
    usual: FloatArray,
    rows: FloatArray,
    sums: FloatArray,
    scales: FloatArray,
    unlisted: float,
) -> tuple[float, FloatArray]:
    """Apply what a memory's `header` has learned to the posterior, and let it learn from this one.

    `novelty` is 1 if the epoch's errors are new. It is 0 for a filter's, which are those that
    taught the memory, and so neither use nor teach it. Returns the new probability of the
    `unlisted` vectors, and the priors that now hold.
    """
    learned, priors = np.empty((len(usual), 3)), usual
    for i in range(learned.size):
        learned[i // 3, i % 3] = header[SCALES + i]
    experience = header[EXPERIENCE] * math.exp(-elapsed / _FADING_S)
    steadiness, drift = header[STEADINESS], _DRIFT_A_SECOND * elapsed
    doubt = max((1 + experience) ** -1.5, 1 - novelty, _LEAST_DOUBT)
    if doubt < 0.99:
        shares = np.empty(3)
        shares[USUAL], shares[STEADY] = doubt, (1 - doubt) * steadiness
        shares[UNSTEADY] = (1 - doubt) * (1 - steadiness)
        priors = mixed_priors(usual, learned, shares, drift)
        parts = apply_learned_prior(rows, sums, usual, priors, doubt, rows.shape[1] - VECTOR)
        unlisted = conclude(rows, sums, priors, scales)
        steady = (parts[STEADY] + 1e-12) / (parts[STEADY] + parts[UNSTEADY] + 2e-12)
        header[STEADINESS] = min(max(steady, _LEAST_DOUBT), 1 - _LEAST_DOUBT)
        # An epoch that only the usual prior explains undoes the experience.
        experience *= min((1 - parts[USUAL]) / (1 - doubt), 1.0)
    gain = novelty * (1 - unlisted)
    header[EXPERIENCE] = min(experience + gain, MOST_EXPERIENCE)
    learned = updated_scales(learned, scales, usual, gain, drift)
    for i in range(learned.size):
        header[SCALES + i] = learned[i // 3, i % 3]
    return unlisted, priors
