"""Integer least squares with a known length of the position vector (Teunissen 2010).

The cost of an integer vector is its squared norm, plus the least that it takes to move its fixed
position onto the sphere: min over b of ‖b̂(a) − b‖²_Q + (|b| − L)² / σ². Positions are given about
the sphere's centre, along the axes of their fixed covariance, whose `eigenvalues` are in order.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import eigen
from ambifix.numerics.faults import normalise
from ambifix.numerics.lattice import FLOATS, VARIANCES, restore
from ambifix.numerics.priors import Errors
from ambifix.numerics.protection import Mixture, Place
from ambifix.runtime.clock import ALLOWANCE, exhausted, restrict
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray


class KnownLength(NamedTuple):
    """The position lies `length` from `origin`, give or take `sigma`."""

    length: float
    sigma: float
    origin: FloatArray


NO_LENGTH = KnownLength(0.0, 0.0, np.empty(0))
# In metres. An antenna's phase centre wanders by this much, so no length counts as more exact when
# integers are weighed. Otherwise wrong ones that hit it by chance would outweigh the true ones.
_LEAST_SIGMA = 0.01
_LISTED = 24


@subroutine
def loosen(known: KnownLength) -> KnownLength:
    """The length as it weighs integers."""
    return KnownLength(known.length, max(known.sigma, _LEAST_SIGMA), known.origin)


class Sphere(NamedTuple):
    """The float position about the sphere's centre, along the axes of its fixed covariance."""

    position: FloatArray
    gain: FloatArray  # (axes, n): its covariance with the whitened ambiguities.
    eigenvalues: FloatArray
    directions: FloatArray  # Those axes, as rows.
    length: float
    variance: float  # Of the length.


@kernel
def make_sphere(
    values: FloatArray,
    gain: FloatArray,
    fixed_covariance: FloatArray,
    axes: IntArray,
    known: KnownLength,
) -> Sphere:
    """The first three are of all the parameters, and `axes` picks the position among them."""
    count = len(axes)
    block = np.empty((count, count))
    for i, a in enumerate(axes):
        for j, b in enumerate(axes):
            block[i, j] = 0.5 * (fixed_covariance[a, b] + fixed_covariance[b, a])
    eigenvalues, directions = eigen(block)
    # Round-off may have made an eigenvalue negative.
    least = max(1e-6 * eigenvalues[-1], (1e-9 * known.length) ** 2)
    position = np.zeros(count)
    turned = np.zeros((count, gain.shape[1]))
    for i in range(count):
        eigenvalues[i] = max(eigenvalues[i], least)
        for j, axis in enumerate(axes):
            position[i] += directions[i, j] * (values[axis] - known.origin[j])
            for k in range(gain.shape[1]):
                turned[i, k] += directions[i, j] * gain[axis, k]
    return Sphere(position, turned, eigenvalues, directions, known.length, known.sigma**2)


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


@subroutine
def _nearest_with_length(
    table: FloatArray,
    sphere: Sphere,
    spreads: FloatArray,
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
    position, gain, eigenvalues, _, length, variance = sphere
    variances = table[VARIANCES]
    floats = table[FLOATS]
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
                centre -= table[level, j] * residual[j]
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


@kernel
def search_sphere(
    table: FloatArray, steps: IntArray, sphere: Sphere, count: int, budget: FloatArray
) -> tuple[IntArray, FloatArray, bool]:
    """Up to `count` integer vectors that cost least, their costs, and whether that is proven."""
    n = table.shape[1]
    spreads = np.empty(n)
    spread = sphere.eigenvalues[-1]
    for level in range(n - 1, -1, -1):
        spreads[level] = spread
        for axis in range(len(sphere.gain)):
            spread += sphere.gain[axis, level] ** 2

    points = np.empty((count, n))
    costs = np.empty(count)
    radius = n / 8
    found = 0
    finished = True
    while finished and found < count:
        # Each round lists a few times as many vectors as the one before.
        radius *= max(4 ** (2 / n), 1.5)
        found, finished = _nearest_with_length(
            table, sphere, spreads, radius, points, costs, budget
        )
    integers = np.empty((found, n), np.int64)
    if not restore(table, steps, points[:found], integers):
        return integers[:0], costs[:0], False
    return integers, costs[:found], finished


@kernel
def list_near_length(
    table: FloatArray, steps: IntArray, sphere: Sphere, budget: FloatArray
) -> IntArray:
    """Some vectors that agree with the known length, as far as a short search finds them."""
    outer = restrict(budget, 100_000.0 + 300 * table.shape[1] ** 2)
    integers, _, _ = search_sphere(table, steps, sphere, int(_LISTED), budget)
    budget[ALLOWANCE] = outer
    return integers


@kernel
def constrain(
    values: FloatArray, covariance: FloatArray, axes: IntArray, known: KnownLength
) -> tuple[FloatArray, FloatArray]:
    """The parameters and their covariance, given the length as well."""
    p = len(values)
    sphere = make_sphere(values, np.empty((p, 0)), covariance, axes, known)
    nearest = np.empty(len(axes))
    onto_sphere(sphere.position, sphere.eigenvalues, sphere.length, sphere.variance, nearest)
    length = 0.0
    for coordinate in nearest:
        length += coordinate**2
    length = max(math.sqrt(length), 1e-300)

    # About the nearest point, the length is one more linear observation, along the unit vector u.
    along = np.zeros(p)  # Q u
    variance = 0.0  # uᵀ Q u
    innovation = 0.0
    for i, coordinate in enumerate(nearest):
        unit = coordinate / length
        variance += sphere.eigenvalues[i] * unit**2
        innovation += (coordinate - sphere.position[i]) * unit
        for j, axis in enumerate(axes):
            for a in range(p):
                along[a] += covariance[a, axis] * sphere.directions[i, j] * unit
    moved = np.empty(p)
    for a in range(p):
        moved[a] = values[a] + along[a] * innovation / variance
    for j, axis in enumerate(axes):
        along[axis] = 0.0
        moved[axis] = known.origin[j]
        for i, coordinate in enumerate(nearest):
            along[axis] += sphere.eigenvalues[i] * coordinate / length * sphere.directions[i, j]
            moved[axis] += coordinate * sphere.directions[i, j]
    narrowed = np.empty((p, p))
    for a in range(p):
        for b in range(p):
            narrowed[a, b] = covariance[a, b] - along[a] * along[b] / (variance + sphere.variance)
    return moved, narrowed


@subroutine
def weigh_length(
    hypotheses: RecordArray,
    mixture: Mixture,
    place: Place,
    known: KnownLength,
    is_proven: bool,
    errors: Errors,
) -> tuple[float, float]:
    """Multiply each weight by the density of the length at its position (model.md, section 4).

    Returns the factor by which the weight of the unlisted vectors changed, and the probability
    that the length is wrong.
    """
    if_right = np.zeros(len(hypotheses))
    if_wrong = np.zeros(len(hypotheses))
    factors = np.zeros(len(hypotheses))
    rough = 0.0 if is_proven else errors.unproven_length * known.length
    vector = np.empty(len(place.axes))
    for c, degrees in enumerate(mixture.degrees):
        square = 1e-300
        for i, axis in enumerate(place.axes):
            vector[i] = place.values[axis] + mixture.shifts[c, axis] - known.origin[i]
            square += vector[i] ** 2
        variance = 0.0
        for i in range(len(vector)):
            for j in range(len(vector)):
                variance += vector[i] * mixture.blocks[c, i, j] * vector[j] / square
        variance = max(variance, 0.0) + known.sigma**2 + (1e-9 * known.length) ** 2
        misfit = (math.sqrt(square) - known.length) ** 2
        h = mixture.hypotheses[c]
        if_right[h] = (1 - errors.wrong_length) * _t_density(misfit, variance, degrees)
        if_wrong[h] = errors.wrong_length * _t_density(
            misfit, variance + errors.length_error**2, 1.0
        )
        factors[h] = if_right[h] + if_wrong[h]
        if rough > 0:
            factors[h] = _t_density(misfit, variance + rough**2, 1.0)

    right = 1e-300
    wrong = 0.0
    for h, each in enumerate(hypotheses):
        right += each.weight * if_right[h]
        wrong += each.weight * if_wrong[h]
        each.weight *= factors[h]
    return factors[-1] / normalise(hypotheses), wrong / (right + wrong)


@subroutine
def _t_density(square: float, variance: float, degrees: float) -> float:
    log = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)
    log -= math.log(math.pi * degrees * variance) / 2
    return math.exp(log - (degrees + 1) / 2 * math.log1p(square / variance / degrees))
