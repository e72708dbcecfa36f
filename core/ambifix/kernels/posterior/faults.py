"""The hypotheses that one signal, or one reference, is biased or half a cycle off.

A fault shifts the floats by b·c along a known direction c. For an integer vector with the residual
e, the w-test of Baarda (1968) gives b̂ = cᵀQ⁻¹e / cᵀQ⁻¹c and the squared norm that then remains.
"""

import math

import numpy as np

from ambifix.kernels.posterior.density import log_density
from ambifix.kernels.posterior.listing import is_listed
from ambifix.kernels.search.walk import POINT, next_point, start_walk
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# In cycles. Multipath shifts a carrier phase by up to a quarter cycle, and a filter that missed a
# slip drifts through every fraction, so a bias beyond half a cycle must not be rare.
BIAS_SIGMA = 0.3


@allocating_kernel
def list_half_cycles(
    walk: FloatArray,
    lower: FloatArray,
    floats: FloatArray,
    directions: FloatArray,
    faults: int,
    radius: float,
    points: FloatArray,
    count: int,
    budget: FloatArray,
) -> int:
    """For each of the `faults`, list the vectors on both sides of its best half-cycle fit.

    Their directions are the first columns of `directions`.
    A large fault moves the best integers, so the true ones are found only by searching again.
    Returns the new count of `points`.
    """
    n = index(len(floats))
    shifted, nearest, point = np.empty(len(floats)), np.empty(len(floats)), walk[POINT]
    for c in range(faults):
        for k in range(n):
            shifted[k] = floats[k] - 0.5 * directions[k, c]
        start_walk(walk, shifted)
        least = radius
        while True:
            norm = next_point(walk, lower, least, budget)
            if norm < 0:
                break
            least = norm
            for k in range(n):
                nearest[k] = point[k]
        for _ in range(2 if least < radius else 0):
            if count < len(points) and not is_listed(points, count, nearest):
                for k in range(n):
                    points[count, k] = nearest[k]
                count += 1
            for k in range(n):
                nearest[k] += directions[k, c]
    return count


@kernel
def _bias_densities(bias: float, variance: float, scale: float) -> tuple[float, float]:
    """The prior density of an estimated bias, and the sum of those a whole cycle from it."""
    # The estimate's own variance is not scaled down: a good fit of the other ambiguities does not
    # show that this one is better than stated.
    spread = BIAS_SIGMA**2 + variance * max(scale, 1.0)
    peak = 1 / math.sqrt(2 * np.pi * spread)
    own = peak * math.exp(-(bias**2) / (2 * spread))
    if spread > 0.5:  # Summed over all integers, a wide normal density is 1.
        return own, 1 - own
    below, above = (1 - bias) ** 2 / (2 * spread), (1 + bias) ** 2 / (2 * spread)
    return own, peak * (math.exp(-below) + math.exp(-above))


@kernel
def fault_densities(
    law: FloatArray, lesser_law: FloatArray, n: int, rest: float, bias: float, variance: float
) -> tuple[float, float, float]:
    """Log densities for: a bias with this integer, a bias with its neighbours, and a half cycle.

    `rest` is the squared norm without the bias, whose estimate has the given `variance`.
    `lesser_law` is that of n − 1 ambiguities.
    """
    half = log_density(law, rest + (0.5 - abs(bias)) ** 2 / variance)
    free, sigma = log_density(lesser_law, rest) if n > 1 else 0.0, math.sqrt(variance)
    own, others = _bias_densities(bias, variance, rest / max(n - 1, 1))
    return free + math.log(sigma * own), free + math.log(sigma * others), half


@kernel
def satellite_density(
    law: FloatArray,
    directions: FloatArray,
    products: FloatArray,
    norm: float,
    signals: IntArray,
    normal: FloatArray,
) -> tuple[float, float, int]:
    """For a bias on each of a satellite's k `signals`, which are columns of whitened `directions`.

    `products` are the columns' products with the whitened residual, whose sum of squares is `norm`.
    `law` is that of n − k ambiguities, and `normal` is room for a square matrix of k + 1 rows.

    Returns the log density that some integer of theirs is wrong, the squared norm that remains,
    and the one signal that is clearly biased, or −1 if that is not just one.
    """
    n, k, log_determinant = len(directions), len(signals), 0.0
    # The normal equations, bordered by the residual. Sweeping out each bias inverts them in place.
    normal[k, k] = norm
    for i in range(k):
        normal[i, k] = normal[k, i] = products[signals[i]]
        for j in range(i + 1):
            a, b, total = index(signals[i]), index(signals[j]), 0.0
            for level in range(index(n)):
                total += directions[level, a] * directions[level, b]
            normal[i, j] = normal[j, i] = total
    smallest = 1e-9 * normal[0, 0]  # Below this, the directions are not independent.
    for p in range(k):
        pivot = normal[p, p]
        if not pivot > smallest > 0:
            return -np.inf, 0.0, -1
        log_determinant += math.log(pivot)
        for i in range(k + 1):
            for j in range(k + 1):
                if i != p and j != p:
                    normal[i, j] -= normal[i, p] * normal[p, j] / pivot
        for i in range(k + 1):
            normal[i, p] = normal[p, i] = normal[i, p] / pivot
        normal[p, p] = -1 / pivot
    rest, all_right, some_wrong, clear, which = max(normal[k, k], 0.0), 1.0, 0.0, 0, -1
    for i in range(k):
        own, others = _bias_densities(normal[i, k], -normal[i, i], rest / (n - k))
        all_right, some_wrong = all_right * own, some_wrong * (own + others) + all_right * others
        if abs(normal[i, k]) > BIAS_SIGMA / 2:
            clear, which = clear + 1, signals[i]
    density = log_density(law, rest) - log_determinant / 2
    return density + math.log(max(some_wrong, 1e-300)), rest, which if clear == 1 else -1
