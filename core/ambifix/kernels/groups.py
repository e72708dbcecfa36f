"""Ambiguities that share biases: their integer combinations, and what fixing those tells."""

import numpy as np

from ambifix.kernels.subsets import free_moves, move_alike, project_problem, stands_still
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import BoolArray, FloatArray, IntArray

NO_GROUP = 0


@allocating_kernel
def most_central(members: IntArray, covariance: FloatArray) -> int:
    """The member whose differences from the others are most precise. No datum changes those."""
    sums, least, largest = np.zeros(len(members)), np.inf, 0.0
    for k, i in enumerate(members):
        for j in members:
            sums[k] += covariance[i, i] - covariance[i, j] - covariance[j, i] + covariance[j, j]
            largest = max(largest, abs(covariance[i, j]))
        least = min(least, sums[k])
    # A large datum leaves round-off, which must not choose among equals.
    tie, k = 1e-6 * abs(least) + 1e-14 * len(members) * largest, 0
    while sums[k] > least + tie:
        k += 1
    return int(members[k])


@allocating_kernel
def combined(
    rows: IntArray, ambiguities: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The floats and the covariance of these combinations, and which of them are unknown.

    One is known if it is whole and has no variance. Whole cycles are added last, to stay exact.
    """
    size, n = rows.shape
    fractions, floats, projected = np.empty(n), np.empty(size), np.empty((size, size))
    for i in range(n):
        fractions[i] = ambiguities[i] - np.rint(ambiguities[i])
    project_problem(rows, fractions, covariance, floats, projected)
    unknown = np.empty(size, np.bool_)
    for k in range(size):
        whole = 0
        for i in range(n):
            whole += rows[k, i] * int(np.rint(ambiguities[i]))
        floats[k] += whole
        unknown[k] = floats[k] != np.rint(floats[k])
        for entry in projected[k]:
            unknown[k] |= entry != 0
    return floats, projected, unknown


@kernel
def _is_fixed(moves: FloatArray, members: tuple[int, int, int], a: int, b: int) -> bool:
    """Whether a·(Nᵢ − Nₖ) + b·(Nⱼ − Nₖ) stands still, for the `members` i, j and k."""
    i, j, k = members
    for c in range(moves.shape[1]):
        if abs(a * (moves[i, c] - moves[k, c]) + b * (moves[j, c] - moves[k, c])) > 1e-6:
            return False
    return True


@allocating_kernel
def fixed_by(rows: IntArray, groups: IntArray, channels: IntArray) -> tuple[BoolArray, BoolArray]:
    """Which ambiguities these combinations determine, and which up to their group's biases.

    A member is, if its difference from another is fixed, or for GLONASS a combination of three.
    """
    moves, n = free_moves(rows), len(groups)
    determined, tied = np.empty(n, np.bool_), np.zeros(n, np.bool_)
    for i in range(n):
        determined[i] = tied[i] = stands_still(moves[i])
        for j in range(i):
            if groups[i] == NO_GROUP or groups[j] != groups[i]:
                continue
            if channels[j] == channels[i]:
                if move_alike(moves, i, j):
                    tied[i] = tied[j] = True
                continue
            for k in range(j):
                a, b = channels[j] - channels[k], channels[k] - channels[i]
                if groups[k] == groups[i] and a * b != 0 and _is_fixed(moves, (i, j, k), a, b):
                    tied[i] = tied[j] = tied[k] = True
    return determined, tied
