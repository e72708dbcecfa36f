"""The kernel that every request starts with.

A call from Python costs as much as a small solve, so this one checks, decorrelates, searches, and
conditions the parameters.
"""

import math

import numpy as np

from ambifix.kernels.conditioning import relate, shift_values
from ambifix.kernels.lattice.factorization import symmetrize
from ambifix.kernels.lattice.reduction import LARGEST_EXACT, replay
from ambifix.kernels.lattice.triangular import whiten_residual
from ambifix.kernels.pipeline import (
    FLOATS,
    INEXACT,
    OFFSETS,
    UNFINISHED,
    UNSOUND,
    VARIANCES,
    prepare,
    restore,
    search_within,
)
from ambifix.kernels.success import Strength, strength
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray


@kernel
def first_search_work(n: int, reduced: bool) -> float:
    """The work that the first search may take: about what a stronger one takes to set up."""
    return 40_000.0 + 2 * n * n if reduced else math.inf


@allocating_kernel
def _prepare_after(
    first: IntArray,
    ambiguities: FloatArray,
    covariance: FloatArray,
    table: FloatArray,
    budget: FloatArray,
) -> tuple[int, IntArray]:
    """As `prepare`, for a decorrelation that starts with the steps `first`."""
    n = len(ambiguities)
    floats, changed, offsets = np.empty(n), np.empty((n, n)), np.empty((n, 1))
    sound = symmetrize(covariance, changed, floats)
    for i in range(n):
        sound &= abs(ambiguities[i]) < LARGEST_EXACT
        floats[i] = ambiguities[i] - np.rint(ambiguities[i])
        for j in range(i):
            changed[i, j] = changed[j, i]
    for s in range(len(first)):
        target, source, multiple = first[s, 0], first[s, 1], first[s, 2]
        floats[target] -= multiple * floats[source]
        for i in range(n):
            changed[target, i] -= multiple * changed[source, i]
        for i in range(n):
            changed[i, target] -= multiple * changed[i, source]
    status, later = prepare(floats, changed, table, True, budget)
    for i in range(n):
        offsets[i, 0] = table[OFFSETS, i]
    replay(first, offsets, True)
    for i in range(n):
        table[OFFSETS, i] = offsets[i, 0] + np.rint(ambiguities[i])
    steps = np.empty((len(first) + len(later), 3), np.int64)
    for s in range(len(steps)):
        step = first[s] if s < len(first) else later[s - len(first)]
        steps[s, 0], steps[s, 1], steps[s, 2] = step[0], step[1], step[2]
    return status if sound else UNSOUND, steps


@allocating_kernel
def start(
    ambiguities: FloatArray,
    covariance: FloatArray,
    values: FloatArray,
    parameter_covariance: FloatArray,
    cross: FloatArray,
    decorrelate: bool,
    first_steps: IntArray,
    table: FloatArray,
    gain: FloatArray,
    fixed_covariance: FloatArray,
    fixed_values: FloatArray,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool, int, IntArray, Strength]:
    """Fill the arrays from `table` to `norms`. Those for parameters or candidates may be empty.

    Returns the status of `prepare`, of `relate` and of the search, the steps, and the `strength`.
    """
    status, steps = UNSOUND, first_steps
    if len(first_steps) and decorrelate:
        status, steps = _prepare_after(first_steps, ambiguities, covariance, table, budget)
    if status > UNFINISHED:  # A refusal has to name one of the caller's own ambiguities.
        status, steps = prepare(ambiguities, covariance, table, decorrelate, budget)
    consistent, solved = True, UNFINISHED
    if status > UNFINISHED:
        return status, consistent, solved, steps, ((0.0, 0.0, 0.0, 0.0, 0.0), 0)
    if len(values):
        consistent = relate(table, steps, parameter_covariance, cross, gain, fixed_covariance)
    if len(norms):
        most_work = first_search_work(len(ambiguities), decorrelate)
        points, residual = np.empty(integers.shape), np.empty(len(ambiguities))
        solved = search_within(table, most_work, points, norms, budget)
        if not restore(table, steps, points, integers):
            solved = INEXACT
        if len(values):
            whiten_residual(table, table[VARIANCES], table[FLOATS], points[0], residual)
            shift_values(values, gain, residual, fixed_values)
    return status, consistent, solved, steps, strength(table[VARIANCES])
