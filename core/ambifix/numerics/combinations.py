"""Integer combinations of ambiguities: forming them, and conditioning on their values."""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.lattice import (
    decorrelated_columns,
    weighted_residual,
    whiten_columns,
    whitened_residuals,
)
from ambifix.numerics.screening import asymmetry
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray

# The parameters' covariance counts as spoilt once it is wrong by half its variance.
GROSS_ERROR, _ROUND_OFF = 0.5, 1e-6
# Asymmetry shows the size of the round-off, which is often some times larger on the diagonal. At
# this share of what the ambiguities leave of the covariance, that rest is lost in it.
SWAMPED = 0.05


@kernel
def is_positive(matrix: FloatArray, slack: FloatArray) -> bool:
    """Whether Cholesky's method succeeds, once the `slack` is added to the diagonal."""
    p = len(matrix)
    root = np.empty((p, p))
    for i in range(p):
        for j in range(i + 1):
            value = 0.5 * (matrix[i, j] + matrix[j, i])
            for k in range(index(j)):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
                continue
            value += slack[i] + 1e-300  # A variance of zero is a known value.
            if not value > 0:
                return False
            root[i, i] = np.sqrt(value)
    return True


@subroutine
def _is_consistent(conditional: FloatArray, covariance: FloatArray) -> bool:
    """Whether `conditional` is positive definite, and outweighs the other's asymmetry."""
    slack = np.empty(len(conditional))
    for i in range(len(conditional)):
        slack[i] = _ROUND_OFF * covariance[i, i]
        for j in range(i):
            gap = covariance[i, j] - covariance[j, i]
            left = abs(conditional[i, i] * conditional[j, j])
            if gap**2 > SWAMPED**2 * left + abs(slack[i] * slack[j]):
                return False
    return is_positive(conditional, slack)


@kernel
def relate(
    table: FloatArray,
    steps: IntArray,
    covariance: FloatArray,
    cross: FloatArray,
    gain: FloatArray,
    fixed: FloatArray,
) -> bool:
    """Writes `gain` and the `fixed` covariance Q_b − G Gᵀ. Says if the three covariances fit."""
    columns = decorrelated_columns(table, steps, cross)
    whiten_columns(table, columns)
    for i in range(len(gain)):
        for k in range(index(len(columns))):
            gain[i, k] = columns[k, i]
    for i in range(len(fixed)):
        for j in range(i + 1):
            value = 0.5 * (covariance[i, j] + covariance[j, i])
            for k in range(index(gain.shape[1])):
                value -= gain[i, k] * gain[j, k]
            fixed[i, j] = fixed[j, i] = value
    return _is_consistent(fixed, covariance)


@kernel
def fixed_values(
    table: FloatArray, steps: IntArray, values: FloatArray, gain: FloatArray, integers: IntArray
) -> FloatArray:
    """b̂ − Q_ba Q⁻¹ (â − ǎ), for the `integers` ǎ."""
    residual = whitened_residuals(table, steps, integers.reshape(1, len(integers)))[0]
    fixed = np.empty(len(values))
    for i in range(len(values)):
        shift = 0.0
        for k in range(index(len(residual))):
            shift += gain[i, k] * residual[k]
        fixed[i] = values[i] - shift
    return fixed


@subroutine
def weighted_misfit(table: FloatArray, steps: IntArray, integers: IntArray) -> FloatArray:
    """Q⁻¹ (â − ǎ), for the `integers` ǎ."""
    residual = whitened_residuals(table, steps, integers.reshape(1, len(integers)))[0]
    return weighted_residual(table, steps, residual)


# Integer combinations of the ambiguities: their floats, and what fixing them determines.


@kernel
def split_whole_cycles(values: FloatArray) -> tuple[FloatArray, IntArray]:
    """The fractions, and the nearest integers."""
    fractions, whole = np.empty(len(values)), np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        whole[i] = np.rint(value)
        fractions[i] = value - np.rint(value)
    return fractions, whole


@subroutine
def combine(combinations: IntArray, rows: FloatArray, out: FloatArray) -> None:
    """out = A · rows. Most coefficients are zero, which BLAS could not use."""
    width = index(rows.shape[1])
    for k in range(len(combinations)):
        for j in range(width):
            out[k, j] = 0.0
        for i in range(len(rows)):
            if combinations[k, i] != 0:
                weight = float(combinations[k, i])
                for j in range(width):
                    out[k, j] += weight * rows[i, j]


@subroutine
def _combine_columns(combinations: IntArray, rows: FloatArray, out: FloatArray) -> None:
    """out = rows · Aᵀ."""
    count, n = rows.shape
    columns, combined = np.empty((n, count)), np.empty((len(combinations), count))
    for r in range(index(count)):
        for i in range(index(n)):
            columns[i, r] = rows[r, i]
    combine(combinations, columns, combined)
    for r in range(index(count)):
        for k in range(index(len(combinations))):
            out[r, k] = combined[k, r]


@kernel
def combined_columns(combinations: IntArray, rows: FloatArray) -> FloatArray:
    """rows · Aᵀ."""
    out = np.empty((len(rows), len(combinations)))
    _combine_columns(combinations, rows, out)
    return out


@subroutine
def _project_covariance(combinations: IntArray, covariance: FloatArray, out: FloatArray) -> None:
    """out = A Q Aᵀ, made symmetric."""
    half = np.empty(combinations.shape)
    combine(combinations, covariance, half)
    _combine_columns(combinations, half, out)
    for i in range(len(out)):
        for j in range(i):
            out[i, j] = out[j, i] = 0.5 * (out[i, j] + out[j, i])


@kernel
def project_problem(
    combinations: IntArray,
    fractions: FloatArray,
    covariance: FloatArray,
    floats: FloatArray,
    projected: FloatArray,
) -> None:
    """Fill in the combinations' `floats`, and their `projected` covariance."""
    _project_covariance(combinations, covariance, projected)
    for k in range(index(len(floats))):
        total = 0.0
        for i in range(index(len(fractions))):
            total += combinations[k, i] * fractions[i]
        floats[k] = total


@kernel
def free_moves(combinations: IntArray, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How each ambiguity moves along each direction that keeps these independent combinations.

    Also returns a move of the ambiguities that changes the combinations by what is `wanted`. After
    Gauss–Jordan elimination, each ambiguity that is no pivot gives one free direction.
    """
    size, n = combinations.shape
    rows, pivots, is_free = np.empty((size, n + 1)), np.empty(size, np.int64), np.ones(n)
    for k in range(size):
        rows[k, n] = wanted[k]
        for i in range(n):
            rows[k, i] = combinations[k, i]
    for k in range(size):
        pivot = 0
        for i in range(n):
            pivot = i if abs(rows[k, i]) > abs(rows[k, pivot]) else pivot
        pivots[k], is_free[pivot] = pivot, 0
        for other in range(size):
            if other != k and rows[other, pivot] != 0:
                multiple = rows[other, pivot] / rows[k, pivot]
                for i in range(index(n + 1)):
                    rows[other, i] -= multiple * rows[k, i]
    moves, move, direction = np.zeros((n, n - size)), np.zeros(n), 0
    for k in range(size):
        move[pivots[k]] = rows[k, n] / rows[k, pivots[k]]
    for i in range(n):
        if is_free[i] and direction < n - size:
            moves[i, direction] = 1.0
            for k in range(size):
                moves[pivots[k], direction] = -rows[k, i] / rows[k, pivots[k]]
            direction += 1
    return moves, move


@subroutine
def move_alike(moves: FloatArray, a: int, b: int) -> bool:
    """Whether these two move alike along all free directions. −1 is one that stands still."""
    for c in range(moves.shape[1]):
        if abs(moves[a, c] - (moves[b, c] if b >= 0 else 0.0)) > 1e-6:
            return False
    return True


@subroutine
def condition_parameters(
    table: FloatArray,
    steps: IntArray,
    integers: IntArray,
    values: FloatArray,
    covariance: FloatArray,
    cross: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The parameters' values and covariance, given that the table's floats are these `integers`."""
    gain = np.empty(cross.shape)
    fixed_covariance = np.empty(covariance.shape)
    if len(values) == 0:
        return values, fixed_covariance
    relate(table, steps, covariance, cross, gain, fixed_covariance)
    return fixed_values(table, steps, values, gain, integers), fixed_covariance


@subroutine
def combined_integers(combinations: IntArray, integers: IntArray) -> tuple[IntArray, bool]:
    """combinations @ integers, and whether that is far from overflow."""
    totals, is_safe = np.zeros(len(combinations), np.int64), True
    for k in range(index(len(combinations))):
        size = 0.0
        for i in range(index(len(integers))):
            totals[k] += combinations[k, i] * integers[i]
            size += abs(float(combinations[k, i]) * integers[i])
        is_safe &= size < 2.0**62
    return totals, is_safe


@kernel
def product(left: IntArray, right: IntArray) -> IntArray:
    """left @ right. Most coefficients on the left are zero, which NumPy could not use."""
    result = np.zeros((len(left), right.shape[1]), np.int64)
    for k in range(len(left)):
        for i in range(len(right)):
            if left[k, i] != 0:
                for j in range(index(right.shape[1])):
                    result[k, j] += left[k, i] * right[i, j]
    return result


# Ambiguities that share biases: their integer combinations, and what fixing those tells.

NO_GROUP, NO_CHANNEL = 0, -99


class Numbering(NamedTuple):
    """A layout as arrays for the kernels. They are shared between requests: do not change them."""

    groups: IntArray  # (n): each ambiguity's group, from 1, or NO_GROUP.
    channels: IntArray  # (n): its GLONASS channel, or NO_CHANNEL.
    scales: IntArray  # (n): the multiple of it that is an integer. It is 0 if excluded.
    preferred: IntArray
    glonass_rows: IntArray  # (k, n): the integer combinations within GLONASS's groups,
    glonass_own: IntArray  # (k): and the ambiguity that each is named after.


@subroutine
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


@subroutine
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
def integer_rows(covariance: FloatArray, numbering: Numbering) -> tuple[IntArray, IntArray]:
    """The combinations that are integers, and the ambiguity that each is named after.

    The ambiguities without a group come first, and then each group in turn.
    """
    groups, channels, scales, preferred, glonass_rows, glonass_own = numbering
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
def form_differences(
    ambiguities: FloatArray, covariance: FloatArray, cross: FloatArray, numbering: Numbering
) -> tuple[IntArray, IntArray, FloatArray, IntArray, FloatArray, FloatArray, int, float]:
    """The `integer_rows`, with their fractions, whole cycles, covariance and cross-covariance.

    Then follow how many of them are known, which is whole and without variance, and the asymmetry
    of the whole `covariance`.
    """
    rows, own = integer_rows(covariance, numbering)
    size, n = rows.shape
    own_fractions, own_whole = split_whole_cycles(ambiguities)
    floats = np.empty(size)
    projected = np.empty((size, size))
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
    own_cross = combined_columns(rows, cross) if len(cross) else np.empty((0, size))
    return rows, own, fractions, whole, projected, own_cross, known_count, asymmetry(covariance)
