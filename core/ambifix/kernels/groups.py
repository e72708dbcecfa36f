"""Ambiguities that share biases: their integer combinations, and what fixing those tells."""

import numpy as np

from ambifix.kernels.combinations import (
    combine,
    free_moves,
    move_alike,
    project_problem,
    split_whole_cycles,
)
from ambifix.kernels.conditioning import weighted_misfit
from ambifix.runtime.jit import index, kernel
from ambifix.types import BoolArray, FloatArray, IntArray

NO_GROUP, NO_CHANNEL = 0, -99


@kernel
def _most_central(members: IntArray, covariance: FloatArray) -> int:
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


@kernel
def _reference(
    members: IntArray, scales: IntArray, preferred: IntArray, covariance: FloatArray
) -> int:
    """A half-cycle reference would make every difference a multiple of a half, so it comes last."""
    least_scale = 2
    for i in members:
        least_scale = min(least_scale, scales[i])
    eligible, count = np.empty(len(members), np.int64), 0
    for i in members:
        eligible[count] = i
        count += scales[i] == least_scale
    for choice in preferred:
        for k in range(count):
            if eligible[k] == choice:
                return int(choice)
    return _most_central(eligible[:count], covariance)


@kernel
def integer_rows(
    covariance: FloatArray,
    groups: IntArray,
    channels: IntArray,
    scales: IntArray,
    preferred: IntArray,
    glonass_rows: IntArray,
    glonass_own: IntArray,
) -> tuple[IntArray, IntArray]:
    """The combinations that are integers, and the ambiguity that each is named after.

    The arguments are those of a `Numbering`. The ambiguities without a group come first, and then
    each group in turn.
    """
    n, count, last_group = len(groups), 0, NO_GROUP
    rows, own, members = np.zeros((n, n), np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for group in groups:
        last_group = max(last_group, group)
    for group in range(last_group + 1):
        size = 0
        for i in range(n):
            members[size] = i
            size += groups[i] == group and scales[i] != 0
        if size > 0 and channels[members[0]] != NO_CHANNEL:
            for k, named_after in enumerate(glonass_own):
                if groups[named_after] == group:
                    for i in range(n):
                        rows[count, i] = glonass_rows[k, i]
                    own[count] = named_after
                    count += 1
            continue
        reference = -1
        if group != NO_GROUP:
            reference = _reference(members[:size], scales, preferred, covariance)
        for i in members[:size]:
            if i != reference:
                rows[count, i], own[count] = scales[i], i
                if reference >= 0:
                    rows[count, reference] = -scales[i]
                count += 1
    return rows[:count], own[:count]


@kernel
def combined(
    rows: IntArray, ambiguities: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, IntArray, FloatArray, int]:
    """The fractions, whole cycles and covariance of these combinations, and how many are known.

    One is known if it is whole and has no variance.
    """
    size, n = rows.shape
    own_fractions, own_whole = split_whole_cycles(ambiguities)
    floats, projected = np.empty(size), np.empty((size, size))
    project_problem(rows, own_fractions, covariance, floats, projected)
    fractions, whole = split_whole_cycles(floats)
    known_count = 0
    for k in range(size):
        for i in range(index(n)):
            whole[k] += rows[k, i] * own_whole[i]
        is_known = fractions[k] == 0
        for j in range(size if is_known else 0):
            is_known &= projected[k, j] == 0
        known_count += is_known
    return fractions, whole, projected, known_count


@kernel
def _is_fixed(moves: FloatArray, members: tuple[int, int, int], a: int, b: int) -> bool:
    """Whether a·(Nᵢ − Nₖ) + b·(Nⱼ − Nₖ) stands still, for the `members` i, j and k."""
    i, j, k = members
    for c in range(moves.shape[1]):
        if abs(a * (moves[i, c] - moves[k, c]) + b * (moves[j, c] - moves[k, c])) > 1e-6:
            return False
    return True


@kernel
def fixed_by(
    moves: FloatArray, groups: IntArray, channels: IntArray
) -> tuple[BoolArray, BoolArray]:
    """Which ambiguities these `free_moves` determine, and which up to their group's biases.

    A member is, if its difference from another is fixed, or for GLONASS a combination of three.
    """
    n = len(groups)
    determined, tied = np.empty(n, np.bool_), np.zeros(n, np.bool_)
    for i in range(n):
        determined[i] = tied[i] = move_alike(moves, i, -1)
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


@kernel
def _pulled(
    rows: IntArray, misfit: FloatArray, fractions: FloatArray, covariance: FloatArray
) -> FloatArray:
    """fractions − Q Aᵀ misfit. Q Aᵀ comes first, since a group's common bias cancels in it."""
    n = len(fractions)
    symmetric, cross, pulled = np.empty((n, n)), np.empty((len(misfit), n)), fractions.copy()
    for i in range(index(n)):
        for j in range(index(n)):
            symmetric[i, j] = 0.5 * (covariance[i, j] + covariance[j, i])
    combine(rows[: len(misfit)], symmetric, cross)
    for k in range(len(misfit)):
        for i in range(index(n)):
            pulled[i] -= misfit[k] * cross[k, i]
    return pulled


@kernel
def condition_ambiguities(
    table: FloatArray,
    steps: IntArray,
    integers: IntArray,
    rows: IntArray,
    values: IntArray,
    ambiguities: FloatArray,
    covariance: FloatArray,
    groups: IntArray,
    channels: IntArray,
    scales: IntArray,
) -> tuple[FloatArray, IntArray, bool]:
    """â − Q Aᵀ (A Q Aᵀ)⁻¹ (A â − values), for the combinations A in `rows`.

    `table` and `steps` hold the first rows, decorrelated, and `integers` are their values in the
    table's terms. Any further rows are known. Also returns the ambiguities that stay floats, and
    whether all have become integers.
    """
    n = len(ambiguities)
    fractions, whole = split_whole_cycles(ambiguities)
    misfit = weighted_misfit(table, steps, integers) if len(integers) else np.empty(0)
    conditioned = _pulled(rows, misfit, fractions, covariance)
    # Round-off in a large covariance leaves the combinations a little off their values.
    missing = np.empty(len(rows))
    for k in range(len(rows)):
        cycles, rest = values[k], 0.0
        for i in range(index(n)):
            cycles -= rows[k, i] * whole[i]
            rest += rows[k, i] * conditioned[i]
        missing[k] = cycles - rest
    moves, move = free_moves(rows, missing)
    determined, tied = fixed_by(moves, groups, channels)

    left_out, count, all_whole = np.empty(n, np.int64), 0, True
    for i in range(n):
        fraction = conditioned[i] + move[i]
        is_fixed = tied[i]
        if determined[i]:
            # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
            nearest = np.rint(scales[i] * fraction) / scales[i]
            is_fixed = abs(fraction - nearest) < 1e-3
            fraction = nearest if is_fixed else fraction
        all_whole &= determined[i] and fraction == np.rint(fraction)
        conditioned[i] = fraction + whole[i]
        left_out[count] = i
        count += not is_fixed
    return conditioned, left_out[:count], all_whole
