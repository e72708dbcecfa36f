"""The density of the floats about an integer vector, when the covariance's scale is unknown.

An inverse gamma prior on the scale makes it a multivariate t (Teunissen 2020). For the squared norm
R of n ambiguities, a part of shape a and b = a · scale has the density
Γ(a + n/2) / Γ(a) · (2πb)^(−n/2) · |C|^(−½) · (1 + R/2b)^(−a − n/2).
"""

import math

import numpy as np

from ambifix.runtime.jit import inlined_kernel, kernel
from ambifix.types import RecordArray, record_type

# A part of a model's prior, worked out for one number of ambiguities and one determinant. Its
# density is (height / (width + R)) ^ power.
TERM = record_type(height=float, width=float, power=float, weight=float, alpha=int, regime=int)
# A density that would overflow is held at this.
HEAVIEST = 1e280


@kernel
def log_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ), without overflow."""
    high, low = max(a, b), min(a, b)
    return high + math.log(1 + math.exp(low - high)) if low > high - 20 else high


@kernel
def log_of(value: float) -> float:
    """A logarithm that is finite at 0."""
    return math.log(max(value, 1e-300))


@kernel
def density_of(parts: RecordArray, model: int, n: int, log_divisor: float) -> RecordArray:
    """The model's parts, each times its weight. The divisor is √|C|, times any unit of weight."""
    terms, count = np.empty(len(parts), TERM), 0
    for part in parts:
        if part.model == model and part.weight > 0:
            term, count = terms[count], count + 1
            term.power, term.width = part.alpha + n / 2, 2 * part.alpha * part.scale
            term.weight, term.alpha, term.regime = part.weight, part.alpha, part.regime
            volume = n / 2 * math.log(math.pi * term.width) + log_divisor
            factor = math.log(part.weight) + math.lgamma(term.power) - math.lgamma(part.alpha)
            term.height = term.width * math.exp((factor - volume) / term.power)
    return terms[:count]


@inlined_kernel
def density_at(density: RecordArray, norm: float) -> float:
    """The density at the squared `norm`. Twice each power is whole, which spares a logarithm."""
    total = 0.0
    for term in density:
        total += np.sqrt(term.height / (term.width + norm)) ** int(2 * term.power)
    return min(total, HEAVIEST)


@kernel
def log_term(term: RecordArray, norm: float) -> float:
    return float(term.power * log_of(term.height / (term.width + norm)))


@kernel
def log_density(density: RecordArray, norm: float) -> float:
    """ln of `density_at`, for any size of it. Floats that mean nothing have a density of 1."""
    total = -np.inf
    for term in density:
        total = log_sum(total, log_term(term, norm))
    return total


@kernel
def norm_at(density: RecordArray, least: float) -> float:
    """The squared norm beyond which every part's log density is below `least`."""
    norm = 0.0
    for term in density:
        norm = max(norm, term.height * math.exp(min(-least / term.power, 400.0)) - term.width)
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
    top, total, shape, precision = -np.inf, 0.0, 0.0, 0.0
    for term in density:
        top = max(top, log_term(term, norm))
    for term in density:
        share = math.exp(log_term(term, norm) - top)
        total, shape = total + share, shape + share * term.power
        precision += share * 2 * term.power / (term.width + norm)
    return shape / total, total / precision
