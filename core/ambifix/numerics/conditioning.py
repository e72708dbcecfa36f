"""From the integers of some combinations back to the caller's ambiguities and parameters."""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.combinations import (
    NO_GROUP,
    Numbering,
    combine,
    combined_columns,
    combined_integers,
    condition_parameters,
    free_moves,
    move_alike,
    product,
    split_whole_cycles,
    weighted_misfit,
)
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import BoolArray, FloatArray, IntArray


@subroutine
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


@subroutine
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


@subroutine
def condition_ambiguities(
    table: FloatArray,
    steps: IntArray,
    integers: IntArray,
    rows: IntArray,
    values: IntArray,
    ambiguities: FloatArray,
    covariance: FloatArray,
    numbering: Numbering,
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
    determined, tied = fixed_by(moves, numbering.groups, numbering.channels)

    left_out, count, all_whole = np.empty(n, np.int64), 0, True
    for i in range(n):
        fraction = conditioned[i] + move[i]
        is_fixed = tied[i]
        if determined[i]:
            # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
            nearest = np.rint(numbering.scales[i] * fraction) / numbering.scales[i]
            is_fixed = abs(fraction - nearest) < 1e-3
            fraction = nearest if is_fixed else fraction
        all_whole &= determined[i] and fraction == np.rint(fraction)
        conditioned[i] = fraction + whole[i]
        left_out[count] = i
        count += not is_fixed
    return conditioned, left_out[:count], all_whole


@subroutine
def _simplest_basis(rows: IntArray, values: IntArray) -> tuple[IntArray, IntArray]:
    """If the `rows` span just some of the ambiguities, those take their place."""
    size, n = rows.shape
    used = np.empty(n, np.int64)
    count = 0
    for i in range(n):
        used[count] = i
        is_used = False
        for k in range(size):
            is_used |= rows[k, i] != 0
        count += is_used
    if count > size:
        return rows, values

    # Gauss–Jordan elimination, with each set of values as a right-hand side.
    work = np.empty((size, size + len(values)))
    for k in range(size):
        for c in range(work.shape[1]):
            work[k, c] = rows[k, used[c]] if c < size else values[c - size, k]
    pivots = np.zeros(size, np.int64)
    for k in range(size):
        for c in range(size):
            if abs(work[k, c]) > abs(work[k, pivots[k]]):
                pivots[k] = c
        for other in range(size):
            if other != k and work[other, pivots[k]] != 0:
                multiple = work[other, pivots[k]] / work[k, pivots[k]]
                for c in range(work.shape[1]):
                    work[other, c] -= multiple * work[k, c]

    units = np.zeros((size, n), np.int64)
    solved = np.empty(values.shape, np.int64)
    for k, pivot in enumerate(pivots):
        units[pivot, used[pivot]] = 1
        for vector in range(len(values)):
            solved[vector, pivot] = np.rint(work[k, size + vector] / work[k, pivot])
    return units, solved


@subroutine
def _in_callers_terms(
    rows: IntArray, values: IntArray, differences: IntArray, whole_cycles: IntArray
) -> tuple[IntArray, IntArray, bool]:
    """The combinations and values with the whole cycles put back, and whether 64 bits hold them."""
    is_safe = True
    callers = differences
    if len(rows):
        whole_cycles, is_safe = combined_integers(rows, whole_cycles)
        callers = product(rows, differences) if len(differences) else rows
    totals = np.empty(values.shape, np.int64)
    for vector in range(len(values)):
        for k in range(len(whole_cycles)):
            totals[vector, k] = values[vector, k] + whole_cycles[k]
    return callers, totals, is_safe


@subroutine
def stacked(top: IntArray, bottom: IntArray) -> IntArray:
    both = np.empty((len(top) + len(bottom), top.shape[1]), np.int64)
    for k in range(len(both)):
        for i in range(top.shape[1]):
            both[k, i] = top[k, i] if k < len(top) else bottom[k - len(top), i]
    return both


class FixedSubset(NamedTuple):
    """Combinations of a problem's floats, decorrelated, with their integers."""

    rows: IntArray  # There are none if it is the whole problem.
    table: FloatArray
    steps: IntArray
    candidates: IntArray
    fixed: IntArray  # One row of values, or none if nothing was accepted.
    keeps_rows: bool  # Whether the answer must show the rows just as they are.


class CallersTerms(NamedTuple):
    """How a problem's floats follow from the caller's ambiguities."""

    ambiguities: FloatArray
    covariance: FloatArray
    numbering: Numbering
    differences: IntArray  # There are none if the floats are those ambiguities themselves.
    whole_cycles: IntArray
    known_rows: IntArray  # Further combinations, which need no estimate,
    known_values: IntArray  # and their values.


@kernel
def express_fix(
    subset: FixedSubset,
    terms: CallersTerms,
    values: FloatArray,
    covariance: FloatArray,
    cross: FloatArray,
) -> tuple[IntArray, IntArray, IntArray, bool, FloatArray, IntArray, bool, FloatArray, FloatArray]:
    """A fix as the answer shows it. The last three arguments are the float parameters'.

    Returns the rows as combinations of the floats and of the caller's ambiguities, the values of
    each candidate and of the fix, and whether 64 bits hold those. Then follow the results of
    `condition_ambiguities` and of `condition_parameters`.
    """
    own_rows = subset.rows
    integers = stacked(subset.candidates, subset.fixed)
    rows, shown, is_safe = _in_callers_terms(
        own_rows, integers, terms.differences, terms.whole_cycles
    )
    if len(subset.fixed) == 0:
        none = np.empty(0, np.int64)
        return own_rows, rows, shown, is_safe, terms.ambiguities, none, False, values, covariance

    fixed = subset.fixed[0]
    every_row = stacked(rows, terms.known_rows)
    every_value = np.empty(len(every_row), np.int64)
    for k in range(len(every_row)):
        every_value[k] = shown[-1, k] if k < len(rows) else terms.known_values[k - len(rows)]
    ambiguities, left_out, are_whole = condition_ambiguities(
        subset.table,
        subset.steps,
        fixed,
        every_row,
        every_value,
        terms.ambiguities,
        terms.covariance,
        terms.numbering,
    )
    if len(own_rows) and len(values):
        cross = combined_columns(own_rows, cross)
    values, covariance = condition_parameters(
        subset.table, subset.steps, fixed, values, covariance, cross
    )
    if len(own_rows) and not subset.keeps_rows:
        own_rows, integers = _simplest_basis(own_rows, integers)
        rows, shown, _ = _in_callers_terms(
            own_rows, integers, terms.differences, terms.whole_cycles
        )
    return own_rows, rows, shown, is_safe, ambiguities, left_out, are_whole, values, covariance
