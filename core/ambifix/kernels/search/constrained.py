"""Integer least squares with a known length of the position vector (Teunissen 2010).

The cost of an integer vector is its squared norm, plus the least that it takes to move its fixed
position onto the sphere: min over b of ‖b̂(a) − b‖²_Q + (|b| − L)² / σ². Positions are given about
the sphere's centre, along the axes of their fixed covariance, whose `eigenvalues` are in order.
"""

import math

import numpy as np

from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray


@kernel
def onto_sphere(
    position: FloatArray,
    eigenvalues: FloatArray,
    length: float,
    variance: float,
    nearest: FloatArray,
) -> float:
    """Fill `nearest` with the minimising b, and return the minimum.

    It has bᵢ = b̂ᵢ / (1 + μλᵢ), where |b| (1 − μσ²) = L. The left side falls as μ rises, so
    bisection finds it. The unknown is t = 1 + μλ for the largest λ, which runs over all t > 0.
    """
    last = len(position) - 1
    low, high = 1e-30, 1e30
    for _ in range(60):
        t, squares = math.sqrt(low * high), 0.0
        for i in range(last + 1):
            share = eigenvalues[i] / eigenvalues[last]
            # At the very centre every direction is as near, and the least certain axis is taken.
            coordinate = position[i] if i < last or position[i] != 0 else 1e-20 * length
            nearest[i] = coordinate / (1 - share + t * share)
            squares += nearest[i] ** 2
        if math.sqrt(squares) * (1 - (t - 1) / eigenvalues[last] * variance) > length:
            low = t
        else:
            high = t
    mu = (t - 1) / eigenvalues[last]
    cost = variance * squares
    for i in range(last + 1):
        cost += eigenvalues[i] * nearest[i] ** 2
    return float(mu * mu * cost)


@kernel
def nearest_with_length(
    lower: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    position: FloatArray,
    gain: FloatArray,
    eigenvalues: FloatArray,
    spreads: FloatArray,
    length: float,
    variance: float,
    radius: float,
    points: FloatArray,
    costs: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool]:
    """Fill `points` and `costs`, best first, from below `radius`. Returns their count, and whether
    the search was exhaustive.

    `spreads[k]` bounds the position's variance in any direction once level k is fixed. The squared
    distance to the sphere over that variance then bounds what the later levels and the constraint
    must add, so that whole branches are skipped.
    """
    n, axes, wanted = len(floats), len(position), len(costs)
    point, residual, step = np.empty(n), np.empty(n), np.empty(n)
    partial, positions, nearest = np.zeros(n + 1), np.empty((n + 1, axes)), np.empty(axes)
    for i in range(axes):
        positions[0, i] = position[i]
    level, descend, found = 0, True, 0
    while not exhausted(budget, 2.0 + level / 8):
        if descend:
            centre = floats[level]
            for j in range(index(level)):
                centre -= lower[level, j] * residual[j]
            point[level] = np.rint(centre)
            residual[level] = centre - point[level]
            step[level] = math.copysign(1.0, residual[level])
        else:
            point[level] += step[level]
            residual[level] -= step[level]
            step[level] = -step[level] - math.copysign(1.0, step[level])
        whitened, squares, descend = residual[level] / math.sqrt(variances[level]), 0.0, False
        norm = partial[level] + whitened**2
        if norm >= radius:
            if level == 0:
                return found, True
            level -= 1
            continue
        for i in range(axes):
            positions[level + 1, i] = positions[level, i] - gain[i, level] * whitened
            squares += positions[level + 1, i] ** 2
        if norm + (math.sqrt(squares) - length) ** 2 / (spreads[level] + variance) >= radius:
            continue
        if level < n - 1:
            level, descend = level + 1, True
            partial[level] = norm
            continue
        exhausted(budget, 40.0)
        cost = norm + onto_sphere(positions[n], eigenvalues, length, variance, nearest)
        if cost < radius:
            found = min(found + 1, wanted)
            rank = found - 1
            while rank > 0 and costs[rank - 1] > cost:
                costs[rank] = costs[rank - 1]
                for k in range(n):
                    points[rank, k] = points[rank - 1, k]
                rank -= 1
            costs[rank] = cost
            for k in range(n):
                points[rank, k] = point[k]
            radius = costs[found - 1] if found == wanted else radius
    return found, False
