"""The first kernel of every problem: it decorrelates, searches, and relates the parameters."""

import math

import numpy as np

from ambifix.numerics.combinations import relate
from ambifix.numerics.lattice import (
    UNFINISHED,
    UNSOUND,
    VARIANCES,
    factor_and_reduce,
    solve,
    take_offsets,
)
from ambifix.numerics.reduction import symmetrize
from ambifix.numerics.success import Strength, strength
from ambifix.runtime.jit import YES, kernel, subroutine
from ambifix.types import FloatArray, IntArray


@kernel
def first_search_work(n: int, reduced: bool) -> float:
    """The work that the first search may take: about what a stronger one takes to set up."""
    return 40_000.0 + 2 * n * n if reduced else math.inf


@subroutine
def _reduce_after(
    first: IntArray,
    fractions: FloatArray,
    covariance: FloatArray,
    table: FloatArray,
    budget: FloatArray,
) -> tuple[int, IntArray]:
    """As `factor_and_reduce`, for a decorrelation that starts with the steps `first`."""
    n = len(fractions)
    floats, changed = np.empty(n), np.empty((n, n))
    if not symmetrize(covariance, changed, floats):
        return UNSOUND, first[:0].copy()
    for i in range(n):
        floats[i] = fractions[i]
        for j in range(i):
            changed[i, j] = changed[j, i]
    for s in range(len(first)):
        target, source, multiple = first[s, 0], first[s, 1], first[s, 2]
        floats[target] -= multiple * floats[source]
        for i in range(n):
            changed[target, i] -= multiple * changed[source, i]
        for i in range(n):
            changed[i, target] -= multiple * changed[i, source]
    status, later = factor_and_reduce(floats, changed, table, YES, budget)
    steps = np.empty((len(first) + len(later), 3), np.int64)
    for s in range(len(steps)):
        for c in range(3):
            steps[s, c] = first[s, c] if s < len(first) else later[s - len(first), c]
    return status, steps


@kernel
def start(
    floats: FloatArray,
    covariance: FloatArray,
    parameter_covariance: FloatArray,
    cross: FloatArray,
    decorrelate: bool,
    first_steps: IntArray,
    table: FloatArray,
    gain: FloatArray,
    fixed_covariance: FloatArray,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool, int, IntArray, Strength]:
    """Writes the arrays from `table` to `norms`. Those for parameters or candidates may be empty.

    Returns the status of the reduction, of `relate` and of the search, the steps, and the
    `strength`.
    """
    fractions = take_offsets(floats, table)
    status, steps = UNSOUND, first_steps
    if len(first_steps) and decorrelate:
        status, steps = _reduce_after(first_steps, fractions, covariance, table, budget)
    if status > UNFINISHED:  # A refusal has to name one of the problem's own ambiguities.
        status, steps = factor_and_reduce(fractions, covariance, table, decorrelate, budget)
    consistent, solved = True, UNFINISHED
    if status > UNFINISHED:
        return status, consistent, solved, steps, ((0.0, 0.0, 0.0, 0.0, 0.0), 0)
    if len(gain):
        consistent = relate(table, steps, parameter_covariance, cross, gain, fixed_covariance)
    if len(norms):
        most_work = first_search_work(len(floats), decorrelate)
        solved = solve(table, steps, most_work, integers, norms, budget)
    return status, consistent, solved, steps, strength(table[VARIANCES])
