"""Depth-first walk over the integer vectors inside an ellipsoid (Schnorr and Euchner 1994).

Every search is a loop around `next_point`, and may shrink the radius between calls.
"""

import numpy as np

from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray

# The walk's state is one array. The running sums of the conditional floats come first, and these
# rows follow. POINT is the integer vector, and RESIDUAL its conditional residuals. RESERVE is the
# part of the radius that each level must leave for the later ones: zero in an exact search.
POINT, RESIDUAL, RESERVE = range(-8, -5)
# At each level: the step to the next integer, the squared norm of the levels before, that norm with
# the next integer, the inverse variance, and the first of the running sums that is out of date.
_STEP, _PARTIAL, _NEXT, _WEIGHT, _STALE = range(-5, 0)
FINISHED, CUT_SHORT = -1.0, -2.0
_NODES_PER_CHARGE = 256


@kernel
def new_walk(variances: FloatArray) -> FloatArray:
    n = len(variances)
    walk = np.empty(((n + 1) // 2 + 8, n + 1))
    for k in range(n):
        walk[_WEIGHT, k], walk[RESERVE, k] = 1 / variances[k], 0.0
    return walk


@kernel
def _sums(level: int, n: int) -> tuple[int, int]:
    """The row and the column at which a level's running sums start.

    Level k has k + 1 sums, so a long and a short run can share a row, which halves the memory.
    """
    mirror = n - 1 - level
    return (index(mirror), index(0)) if mirror <= level else (index(level), index(mirror + 1))


@kernel
def start_walk(walk: FloatArray, floats: FloatArray) -> None:
    """Centre the ellipsoid on `floats`."""
    n = len(floats)
    for k in range(n):
        row, start = _sums(k, n)
        walk[row, start] = floats[k]
        walk[_STALE, k] = 0
    walk[_STALE, n] = 0
    walk[POINT, n] = -1  # The level to resume at.


@kernel
def _arrive(point: FloatArray, norm: float, radius: float, nodes: int, budget: FloatArray) -> float:
    """Note that the walk is to resume at the last level, and charge its work."""
    point[len(point) - 1] = len(point) - 2
    return CUT_SHORT if exhausted(budget, float(nodes)) and radius < np.inf else float(norm)


@kernel
def next_point(walk: FloatArray, lower: FloatArray, radius: float, budget: FloatArray) -> float:
    """Move to the next point whose squared norm is below `radius`, and return that norm.

    Returns FINISHED or CUT_SHORT when there is none. With an infinite radius the first point is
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
                    return FINISHED if level == 0 else CUT_SHORT
                nodes = 0
            level -= 1
        k, nodes, descend = index(level), nodes + 1, True
        offset, side = residual[k] - step[k], -step[k] - np.copysign(1.0, step[k])
        point[k], residual[k], step[k] = point[k] + step[k], offset, side
        norm, upcoming[k] = upcoming[k], partial[k] + (offset - side) ** 2 * weight[k]
        if level == last:
            return _arrive(point, norm, radius, nodes, budget)
