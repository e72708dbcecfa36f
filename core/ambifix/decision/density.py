"""The density of the floats about an integer vector, when the covariance's scale is unknown.

An inverse gamma prior on the scale makes it a multivariate t (Teunissen 2020). For the squared norm
R of n ambiguities, a part of shape a and b = a · scale has the density
Γ(a + n/2) / Γ(a) · (2πb)^(−n/2) · |C|^(−½) · (1 + R/2b)^(−a − n/2).
"""

import math

import numpy as np

from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import RecordArray, record_type

# A part of a model's prior, worked out for one number of ambiguities and one determinant.
TERM = record_type(log_factor=float, power=float, width=float, weight=float, alpha=int, regime=int)


@kernel
def log_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ), without overflow."""
    high, low = max(a, b), min(a, b)
    return high + math.log(1 + math.exp(low - high)) if low > high - 20 else high


@kernel
def log_of(value: float) -> float:
    """A logarithm that is finite at 0."""
    return math.log(max(value, 1e-300))


@allocating_kernel
def density_of(parts: RecordArray, model: int, n: int, log_determinant: float) -> RecordArray:
    terms, count = np.empty(len(parts), TERM), 0
    for part in parts:
        if part.model == model and part.weight > 0:
            term, count = terms[count], count + 1
            term.power, term.width = part.alpha + n / 2, 2 * part.alpha * part.scale
            term.weight, term.alpha, term.regime = part.weight, part.alpha, part.regime
            volume = n / 2 * math.log(math.pi * term.width) + log_determinant / 2
            gammas = math.lgamma(term.power) - math.lgamma(part.alpha)
            term.log_factor = math.log(part.weight) + gammas - volume
    return terms[:count]


@kernel
def log_term(term: RecordArray, norm: float) -> float:
    return float(term.log_factor - term.power * math.log(1 + norm / term.width))


@kernel
def log_density(density: RecordArray, norm: float) -> float:
    """ln of the density at the squared `norm`, times the model's prior weight.

    On this scale, floats that mean nothing have a density of 1.
    """
    total = -np.inf
    for term in density:
        total = log_sum(total, log_term(term, norm))
    return total


@kernel
def norm_at(density: RecordArray, least: float) -> float:
    """The squared norm beyond which every part's log density is below `least`."""
    norm = 0.0
    for term in density:
        growth = min((term.log_factor - least) / term.power, 600.0)
        norm = max(norm, term.width * math.expm1(growth))
    return norm


@kernel
def mass_beyond(term: RecordArray, norm: float) -> float:
    """P(R > norm) times the weight. It is also the expected density of all the integers out there.

    For a whole shape, the incomplete beta function is a sum of as many terms.
    """
    half_n, rest = term.power - term.alpha, term.width / (norm + term.width)
    step, within = (1 - rest) ** half_n, 0.0
    for j in range(term.alpha):
        within, step = within + step, step * rest * (half_n + j) / (j + 1)
    return float(term.weight * max(1 - within, 0.0))


@kernel
def scale_given(density: RecordArray, norm: float) -> tuple[float, float]:
    """The shape and the typical value of the scale's posterior, with the parts merged."""
    total, shape, precision = log_density(density, norm), 0.0, 0.0
    for term in density:
        share = math.exp(log_term(term, norm) - total)
        shape += share * term.power
        precision += share * 2 * term.power / (term.width + norm)
    return shape, 1 / precision
