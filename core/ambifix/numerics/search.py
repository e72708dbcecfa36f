"""Depth-first walk over the integer vectors inside an ellipsoid (Schnorr and Euchner 1994).

Every search is a loop around `next_point`, and may shrink the radius between calls.
"""

import numpy as np

from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray

# The walk's state is one array. The running sums of the conditional floats come first, and these
# rows follow. POINT is the integer vector, and RESIDUAL its conditional residuals. RESERVE is the
# part of the radius that each level must leave for the later ones: zero in an exact search.
POINT, RESIDUAL, RESERVE = range(-8, -5)
# At each level: the step to the next integer, the squared norm of the levels before, that norm with
# the next integer, the inverse variance, and the first of the running sums that is out of date.
_STEP, _PARTIAL, _NEXT, _WEIGHT, _STALE = range(-5, 0)
FINISHED, STOPPED = -1.0, -2.0
_NODES_PER_CHARGE = 256


@subroutine
def new_walk(variances: FloatArray) -> FloatArray:
    n = len(variances)
    walk = np.empty(((n + 1) // 2 + 8, n + 1))
    for k in range(n):
        walk[_WEIGHT, k], walk[RESERVE, k] = 1 / variances[k], 0.0
    return walk


@subroutine
def _sums(level: int, n: int) -> tuple[int, int]:
    """The row and the column at which a level's running sums start.

    Level k has k + 1 sums, so a long and a short run can share a row, which halves the memory.
    """
    mirror = n - 1 - level
    return (index(mirror), index(0)) if mirror <= level else (index(level), index(mirror + 1))


@subroutine
def start_walk(walk: FloatArray, floats: FloatArray) -> None:
    """Centre the ellipsoid on `floats`."""
    n = len(floats)
    for k in range(n):
        row, start = _sums(k, n)
        walk[row, start] = floats[k]
        walk[_STALE, k] = 0
    walk[_STALE, n] = 0
    walk[POINT, n] = -1  # The level to resume at.


@subroutine
def _arrive(point: FloatArray, norm: float, radius: float, nodes: int, budget: FloatArray) -> float:
    """Note that the walk is to resume at the last level, and charge its work."""
    point[len(point) - 1] = len(point) - 2
    return STOPPED if exhausted(budget, float(nodes)) and radius < np.inf else float(norm)


@subroutine
def next_point(walk: FloatArray, lower: FloatArray, radius: float, budget: FloatArray) -> float:
    """Move to the next point whose squared norm is below `radius`, and return that norm.

    Returns FINISHED or STOPPED when there is none. With an infinite radius the first point is
    the bootstrapped one, and no budget stops the walk from reaching it.
    """
    point, residual, reserve, step = walk[POINT], walk[RESIDUAL], walk[RESERVE], walk[_STEP]
    partial, upcoming, weight = walk[_PARTIAL], walk[_NEXT], walk[_WEIGHT]
    stale, last = walk[_STALE].view(np.int64), len(lower) - 1
    level, norm, nodes = int(point[last + 1]), 0.0, 0
    descend = level < 0
    while True:
        while descend:  # Take the nearest integer at each further level, while it lies inside.
            level += 1
            k, below = index(level), index(level + 1)
            # Only the terms from the shallowest level that changed are summed again
            # (Ghasemmehdi and Agrell 2011).
            first = max(min(stale[k], level - 1), 0)
            row, start = _sums(level, last + 1)
            centre = walk[row, start + index(first)]
            for j in range(index(first), k):
                centre -= lower[k, j] * residual[j]
                walk[row, start + j + index(1)] = centre
            stale[below], stale[k] = min(stale[below], first), level
            offset = centre - np.rint(centre)
            side = np.copysign(1.0, offset)
            point[k], residual[k], step[k], partial[k] = np.rint(centre), offset, side, norm
            norm, upcoming[k] = (
                norm + offset**2 * weight[k],
                norm + (offset - side) ** 2 * weight[k],
            )
            if not norm + reserve[k] < radius:
                break  # The next integer lies outside too, and the loop below counts this node.
            nodes += 1
            if level == last:
                return _arrive(point, norm, radius, nodes, budget)

        # Go back to the last level whose next integer lies inside, and take that.
        while not upcoming[index(level)] + reserve[index(level)] < radius:
            nodes += 1
            if level == 0 or nodes >= _NODES_PER_CHARGE:
                if exhausted(budget, float(nodes)) or level == 0:
                    return FINISHED if level == 0 else STOPPED
                nodes = 0
            level -= 1
        k, nodes, descend = index(level), nodes + 1, True
        offset, side = residual[k] - step[k], -step[k] - np.copysign(1.0, step[k])
        point[k], residual[k], step[k] = point[k] + step[k], offset, side
        norm, upcoming[k] = upcoming[k], partial[k] + (offset - side) ** 2 * weight[k]
        if level == last:
            return _arrive(point, norm, radius, nodes, budget)


# The integer vectors nearest to a float vector (de Jonge and Tiberius 1996).


@kernel
def nearest(
    lower: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    radius: float,
    shrink: bool,
    points: FloatArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool]:
    """Fill `points` and `norms`, best first, from inside `radius`.

    With `shrink` the radius follows the worst candidate kept (Chang, Yang and Zhou 2005).
    Returns how many were found, and whether the search was exhaustive.
    """
    n, wanted = len(floats), len(norms)
    walk = new_walk(variances)
    start_walk(walk, floats)
    kept, slots = np.empty((wanted, n)), np.empty(wanted, np.int64)
    found = 0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            break
        if found < wanted:
            slots[found] = found
            found += 1
        elif norm >= norms[found - 1]:
            continue
        rank, slot = found - 1, slots[found - 1]
        while rank > 0 and norms[rank - 1] > norm:
            norms[rank], slots[rank] = norms[rank - 1], slots[rank - 1]
            rank -= 1
        norms[rank], slots[rank] = norm, slot
        for i in range(n):
            kept[slot, i] = walk[POINT, i]
        exhausted(budget, (n + found - rank) / 16)
        if shrink and found == wanted:
            radius = norms[found - 1]
    for rank in range(found):
        for i in range(n):
            points[rank, i] = kept[slots[rank], i]
    return found, norm == FINISHED


@kernel
def bootstrapped_norms(
    lower: FloatArray, variances: FloatArray, floats: FloatArray, budget: FloatArray
) -> FloatArray:
    """Squared norms of the bootstrapped vector and of the n with one second-nearest integer."""
    n = len(floats)
    norms, residual = np.zeros(n + 1), np.empty(n)
    # Variant v deviates at level v. Going downward, the levels before v are those of variant n.
    for variant in range(n, -1, -1):
        for k in range(0 if variant == n else variant, n):
            centre, links = floats[k], lower[k]
            for j in range(k):
                centre -= links[j] * residual[j]
            residual[k] = centre - np.rint(centre)
            if k == variant:
                residual[k] -= np.copysign(1.0, residual[k])
        for k in range(n):
            norms[variant] += residual[k] ** 2 / variances[k]
        if exhausted(budget, n * (n - variant) / 64):
            break
    return norms


# Sums over integer vectors z with the Gaussian weights exp(−½ ‖ẑ − z‖²).


@kernel
def weighted_moments(
    lower: FloatArray,
    variances: FloatArray,
    residuals: FloatArray,
    best_norm: float,
    radius: float,
    first: FloatArray,
    second: FloatArray,
    budget: FloatArray,
) -> tuple[float, bool]:
    """Add Σwz to `first` and Σwzzᵀ to `second`. Return Σw, and whether the sum was finished.

    `residuals` are the floats minus the best integers, so z = 0 has w = 1 and nothing underflows.
    """
    n = len(residuals)
    walk = new_walk(variances)
    start_walk(walk, residuals)
    point, total = walk[POINT], 0.0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            return total, norm == FINISHED
        weight = np.exp(0.5 * (best_norm - norm))
        total += weight
        nonzero = 1
        for i in range(n):
            if point[i] != 0:
                term, row = weight * point[i], second[i]
                first[i] += term
                for j in range(n):
                    row[j] += term * point[j]
                nonzero += 1
        exhausted(budget, nonzero * n / 64)


# The kernels of `ambifix.relaxation`. A form is a sparse row t of integers, read as tᵀu.

# Compressed rows: where each form starts, then the columns and values of all of them.
Forms = tuple[IntArray, IntArray, FloatArray]


@kernel
def subtract_squares(matrix: FloatArray, forms: Forms, weights: FloatArray) -> None:
    """matrix −= Σ weight · t tᵀ."""
    starts, columns, values = forms
    for f in range(len(weights)):
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                matrix[columns[a], columns[b]] -= weights[f] * values[a] * values[b]


@kernel
def quadratic_forms(matrix: FloatArray, forms: Forms, out: FloatArray) -> None:
    """tᵀ matrix t for each form."""
    starts, columns, values = forms
    for f in range(len(out)):
        total = 0.0
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                total += values[a] * values[b] * matrix[columns[a], columns[b]]
        out[f] = total


@kernel
def nearest_through(
    lower: FloatArray,
    variances: FloatArray,
    centre: FloatArray,
    slack: float,
    weight_matrix: FloatArray,
    gradient: FloatArray,
    points: FloatArray,
    excesses: FloatArray,
    budget: FloatArray,
) -> bool:
    """Keep in `points` the u with the least uᵀWu − 2gᵀu, and those values in `excesses`.

    They start as the best known, in any order. The walk is over a lower bound on that excess:
    the squared norm about `centre`, less `slack`. Returns whether it finished.
    """
    n = len(centre)
    walk, used = new_walk(variances), np.empty(n, np.int64)
    start_walk(walk, centre)
    point, worst = walk[POINT], 0
    while True:
        for c in range(len(excesses)):
            if excesses[c] > excesses[worst]:
                worst = c
        norm = next_point(walk, lower, (slack + excesses[worst]) * (1 + 1e-9), budget)
        if norm < 0:
            return norm == FINISHED
        count, excess = 0, 0.0
        for i in range(n):
            if point[i] != 0:
                excess += point[i] * (point[i] * weight_matrix[i, i] - 2 * gradient[i])
                for j in used[:count]:
                    excess += 2 * point[i] * point[j] * weight_matrix[i, j]
                used[count] = i
                count += 1
        exhausted(budget, (n + count * count + len(excesses)) / 16)
        new = excess < excesses[worst]
        for c in range(len(excesses) if new else 0):
            i = 0
            while i < n and points[c, i] == point[i]:
                i += 1
            new &= i < n
        if new:
            excesses[worst] = excess
            for i in range(n):
                points[worst, i] = point[i]
