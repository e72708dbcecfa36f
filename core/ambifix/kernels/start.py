"""The kernel that every request starts with.

A call from Python costs as much as a small solve, so this one checks, decorrelates, searches, and
conditions the parameters.
"""

import math

import numpy as np

from ambifix.kernels.conditioning import relate, shift_values
from ambifix.kernels.lattice.triangular import whiten_residual
from ambifix.kernels.pipeline import (
    FLOATS,
    INEXACT,
    UNFINISHED,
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
def start(
    ambiguities: FloatArray,
    covariance: FloatArray,
    values: FloatArray,
    parameter_covariance: FloatArray,
    cross: FloatArray,
    decorrelate: bool,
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
    status, steps = prepare(ambiguities, covariance, table, decorrelate, budget)
    consistent, solved = True, UNFINISHED
    if status > UNFINISHED:
        return status, consistent, solved, steps, ((0.0, 0.0, 0.0, 0.0, 0.0), 0, 0.0)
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
