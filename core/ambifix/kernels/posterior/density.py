"""The density of the floats about an integer vector, when the covariance's scale is unknown.

If the true covariance is s times the assumed one, the squared norm R is s·χ²ₙ. With ln s normal,
ln R is very nearly normal too, with the mean and variance of ln χ²ₙ added. All directions are
equally likely, so the density in whitened space is p(ln R) · Γ(n/2) / (πR)^(n/2). Like the
multivariate t of Teunissen (2020), it is elliptical and heavy-tailed, and it needs no integration.

A scale prior has a row (weight, mean of ln s, variance of ln s) for each part of its mixture. A
`law` is that prior worked out for one number of ambiguities and one determinant.
"""

import math

import numpy as np

from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray

WEIGHT, MEAN, VARIANCE = range(3)
_LOG_FACTOR, _FLAT_BELOW, _HALF_N = range(3, 6)
# Floats that fit ten times better than their sigmas promise were rounded or constrained. A still
# better fit is therefore no further evidence.
LEAST_SCALE = 0.01


@kernel
def log_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ), without overflow."""
    high, low = max(a, b), min(a, b)
    return high + math.log(1 + math.exp(low - high)) if low > high - 30 else high


@kernel
def log_chi_squared(n: float) -> tuple[float, float]:
    """The mean and variance of ln χ²ₙ, by the asymptotic series of ψ and ψ′."""
    return math.log(n) - 1 / n - 1 / (3 * n * n), 2 / n + 2 / n**2 + 1 / n**3


@allocating_kernel
def new_law(prior: FloatArray, n: int, log_determinant: float) -> FloatArray:
    law = np.empty((len(prior), 6))
    mean, variance = log_chi_squared(float(n))
    sphere = math.lgamma(n / 2) - n / 2 * math.log(math.pi) - log_determinant / 2
    for c in range(len(prior)):
        part = law[c]
        part[WEIGHT], part[_HALF_N] = prior[c, WEIGHT], n / 2
        part[MEAN], part[VARIANCE] = prior[c, MEAN] + mean, prior[c, VARIANCE] + variance
        part[_LOG_FACTOR] = sphere + math.log(part[WEIGHT] / math.sqrt(2 * np.pi * part[VARIANCE]))
        # Below its peak the formula falls to zero, as no true density does, so it is held level.
        part[_FLAT_BELOW] = max(part[MEAN] - n / 2 * part[VARIANCE], math.log(n * LEAST_SCALE))
    return law


@kernel
def log_density(law: FloatArray, norm: float) -> float:
    """ln of the floats' density at the squared `norm`, times the model's prior weight.

    On this scale, floats that mean nothing have a density of 1.
    """
    total, log_norm = -np.inf, math.log(max(norm, 1e-300))
    for c in range(len(law)):
        x = max(log_norm, law[c, _FLAT_BELOW])
        misfit = (x - law[c, MEAN]) ** 2 / (2 * law[c, VARIANCE])
        total = log_sum(total, law[c, _LOG_FACTOR] - law[c, _HALF_N] * x - misfit)
    return total


@kernel
def norm_at(law: FloatArray, least: float) -> float:
    """The squared norm beyond which every part's log density is below `least`."""
    norm = 0.0
    for c in range(len(law)):
        half_n, variance = law[c, _HALF_N], law[c, VARIANCE]
        peak = law[c, MEAN] - half_n * variance
        height = law[c, _LOG_FACTOR] - half_n * (peak + half_n * variance / 2)
        if height > least:
            x = peak + math.sqrt(2 * variance * (height - least))
            if x > law[c, _FLAT_BELOW]:
                norm = max(norm, math.exp(min(x, 700.0)))
    return norm


@kernel
def mass_beyond(law: FloatArray, norm: float) -> float:
    """P(R > norm), which is also the expected summed density of the integers out there."""
    mass, log_norm = 0.0, math.log(max(norm, 1e-300))
    for c in range(len(law)):
        sigmas = (log_norm - law[c, MEAN]) / math.sqrt(law[c, VARIANCE])
        mass += law[c, WEIGHT] * 0.5 * math.erfc(sigmas / math.sqrt(2))
    return mass


@kernel
def log_volume(n: int, log_determinant: float, norm: float) -> float:
    """ln of the ellipsoid's volume out to `norm`.

    The volume bounds the probability that meaningless floats fit some integers so well.
    """
    ball = n / 2 * math.log(math.pi * max(norm, 1e-300)) - math.lgamma(n / 2 + 1)
    return ball + log_determinant / 2
