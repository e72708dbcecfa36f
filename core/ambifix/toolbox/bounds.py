"""Bounds on the search's success rate from regions that are easy to integrate over.

See Verhagen (2005), section 3.2.2. Where the integer vectors that define a region are too costly
to list, a looser region is used, so each figure is a true bound at any size.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri, erf, erfc, ndtr

from ambifix.lattice import Lattice
from ambifix.numerics.search import nearest
from ambifix.results.rates import Baseline, BaselineBound
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.toolbox.estimators import short_vectors
from ambifix.types import FloatArray

_MOST_VECTORS = 1000
_ALL_FACETS_UP_TO = 12
_TIE = 1 + 1e-9
# The band for a longer vector holds all the probability that a float64 can show.
_HARMLESS_NORM = 300.0


class ShortVectors(NamedTuple):
    points: FloatArray
    norms: FloatArray
    shortest: float  # No vector but 0 has a smaller squared norm.
    listed_up_to: float  # Every vector with a smaller squared norm is listed.


def list_short_vectors(lattice: Lattice, work: float, budget: Budget) -> ShortVectors:
    # The first nonzero element of a vector alone contributes this much.
    shortest = listed_up_to = 1 / float(lattice.variances.max())
    points, norms = np.empty((0, lattice.n)), np.empty(0)
    for count in (1, 30, _MOST_VECTORS):
        with allowance(budget, work / 2):
            *found, finished = short_vectors(lattice, count, budget)
        if not finished:
            break
        points, norms = found
        shortest, listed_up_to = float(norms[0]), float(norms[-1])
    return ShortVectors(points, norms, shortest, listed_up_to)


def lower_bound(n: int, short: ShortVectors) -> float:
    """P(χ²ₙ ≤ ¼ min ‖u‖²) (Teunissen 1998)."""
    return float(chdtr(n, short.shortest / 4))


def upper_bound(lattice: Lattice, short: ShortVectors, budget: Budget) -> float:
    """Conditional rounding of the projections on the shortest independent vectors (3.41)."""
    vectors = lattice.whiten(np.vstack([short.points, np.eye(lattice.n)]))
    norms = (vectors**2).sum(axis=1)
    basis, rank, bound = np.empty((lattice.n, lattice.n)), 0, 1.0
    for i in norms.argsort(kind="stable"):
        if rank == lattice.n or norms[i] > _HARMLESS_NORM or expired(budget):
            break
        rest = vectors[i] - (basis[:rank] @ vectors[i]) @ basis[:rank]
        if (distance := math.sqrt(rest @ rest)) > 1e-6 * math.sqrt(norms[i]):
            bound *= math.erf(norms[i] / distance / math.sqrt(8))
            basis[rank] = rest / distance
            rank += 1
    return bound


def kondo_bound(lattice: Lattice, short: ShortVectors, budget: Budget) -> float | None:
    """The product of the probabilities of the bands between opposite facets (3.42).

    ±u are facets if they alone are shortest among the vectors of their parity (Voronoi 1908).
    """
    if lattice.n <= _ALL_FACETS_UP_TO:
        norms = _all_facets(lattice, budget)
        return None if norms is None else float(erf(np.sqrt(norms / 8)).prod())
    classes: dict[bytes, list[float]] = {}
    for parity, norm in zip(short.points % 2 == 1, short.norms.tolist(), strict=True):
        if parity.any():
            classes.setdefault(parity.tobytes(), []).append(norm)
    facets = [own[0] for own in classes.values() if len(own) == 1 or own[1] > _TIE * own[0]]
    listed = float(erf(np.sqrt(np.array(facets) / 8)).prod())
    # Each of the other facets, one for each parity at most, lies beyond the list.
    others = 2.0 ** min(lattice.n, 1023) * float(erfc(math.sqrt(short.listed_up_to / 8)))
    beyond = float(chdtrc(lattice.n, short.listed_up_to / 4))
    return max(listed - min(others, beyond), 0.0)


def _all_facets(lattice: Lattice, budget: Budget) -> FloatArray | None:
    points, norms, facets = np.empty((3, lattice.n)), np.empty(3), []
    fixed = (np.inf, True, points, norms, budget)
    for half in np.array(list(itertools.product((0.0, 0.5), repeat=lattice.n)))[1:]:
        if not nearest(lattice.lower, lattice.variances, half, *fixed)[1]:
            return None
        if norms[2] > _TIE * norms[0]:
            facets.append(4 * norms[0])
    return np.array(facets)


# Rates and bounds that are products of one-dimensional rounding probabilities.


def rounding_rate(variances: FloatArray) -> FloatArray:
    """2Φ(1 / 2σ) − 1."""
    return np.asarray(erf(1 / np.sqrt(8 * variances)), np.float64)


def rounding_lower_bound(lattice: Lattice) -> float:
    """Correlation only helps rounding (Teunissen 1998)."""
    return float(rounding_rate(lattice.lower**2 @ lattice.variances).prod())


def eigenvalue_bounds(lattice: Lattice) -> tuple[float, float]:
    """λmin I ≤ Q ≤ λmax I, and a more precise model has a higher rate (Teunissen 2000)."""
    eigenvalues = np.linalg.eigvalsh(lattice.covariance())
    smallest = eigenvalues[0] - 1e-14 * eigenvalues[-1]  # Round-off must not tighten the bound.
    low, high = rounding_rate(np.array([eigenvalues[-1], max(smallest, 1e-300)])) ** lattice.n
    return float(low), float(high)


def whitened_biases(lattice: Lattice, biases: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ Zᵀ∇ for each row ∇."""
    return lattice.whiten(lattice.forward(biases))


def bias_affected(lattice: Lattice, biases: FloatArray) -> FloatArray:
    """The bootstrapped success rate under each row of biases (Verhagen 2005, 3.46)."""
    shifts, half = np.abs(whitened_biases(lattice, biases)), 0.5 / np.sqrt(lattice.variances)
    return np.asarray((ndtr(half - shifts) - ndtr(-half - shifts)).prod(axis=1), np.float64)


# Probability bounds for the fixed parameters (Verhagen 2005, 3.68).


def baseline_bounds(
    covariance: FloatArray, success: float, betas: Sequence[float], confidence: float
) -> Baseline:
    """P(χ²ₚ ≤ β²) holds given the right integers, and they come at least at the rate `success`."""
    p = len(covariance)
    highs = [float(chdtr(p, beta**2)) for beta in betas]
    needed = math.sqrt(chdtri(p, 1 - confidence / success)) if success > confidence else None
    return Baseline(
        covariance=covariance,
        bounds=tuple(
            BaselineBound(beta=beta, low=success * high, high=high)
            for beta, high in zip(betas, highs, strict=True)
        ),
        beta_at_confidence=needed,
    )
