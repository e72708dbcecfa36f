"""The way back: from integers of a problem's combinations to the caller's ambiguities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import ProblemError
from ambifix.estimators import bie
from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.subsets import Subset
from ambifix.kernels.combinations import (
    combined_integers,
    condition_parameters,
    free_moves,
    product,
)
from ambifix.kernels.conditioning import fixed_values
from ambifix.kernels.groups import condition_ambiguities, fixed_by
from ambifix.problem.layout import Layout, numbering_of
from ambifix.problem.problem import Known, Problem
from ambifix.results.answers import Parameters
from ambifix.types import FloatArray, IntArray


class Combinations(NamedTuple):
    """Integer combinations of the caller's ambiguities, with one or more sets of values."""

    rows: IntArray | None  # None if they are the caller's ambiguities themselves.
    values: IntArray  # A row for each set.


def in_callers_terms(problem: Problem, rows: IntArray | None, values: IntArray) -> Combinations:
    """`rows` combine the problem's floats, or are None for all of them."""
    whole_cycles = problem.whole_cycles
    if rows is not None:
        whole_cycles, is_safe = combined_integers(rows, whole_cycles)
        if not is_safe:
            detail = "Combinations of these ambiguities overflow 64 bits. Subtract whole cycles."
            raise ProblemError("not_finite", "ambiguities", detail)
    if (differences := problem.differences) is not None:
        rows = differences.rows if rows is None else product(rows, differences.rows)
    return Combinations(rows, values + whole_cycles)


def simplest_basis(rows: IntArray, values: IntArray) -> tuple[IntArray, IntArray]:
    """If the `rows` span just some of the ambiguities, those take their place."""
    used = rows.any(axis=0)
    if np.count_nonzero(used) > len(rows):
        return rows, values
    own_values = np.rint(np.linalg.solve(rows[:, used], values.T).T)
    return np.eye(rows.shape[1], dtype=np.int64)[used], own_values.astype(np.int64, order="C")


def with_known(fixed: Combinations, known: Known, own_rows: IntArray | None) -> Combinations:
    """Add the known combinations, each where it stood among the caller's own, or else at the end.

    `own_rows` are the `fixed` ones as combinations of the problem's floats.
    """
    assert fixed.rows is not None
    rows = np.vstack([fixed.rows, known.every_row[known.is_known]])
    values = np.hstack([fixed.values, np.tile(known.values, (len(fixed.values), 1))])
    places = np.flatnonzero(~known.is_known)
    if own_rows is not None:
        if np.count_nonzero(own_rows) > len(own_rows):
            return Combinations(rows, values)
        places = places[(own_rows != 0).argmax(axis=1)]
    order = np.r_[places, np.flatnonzero(known.is_known)].argsort()
    return Combinations(rows[order], values[:, order])


def ambiguities_given(
    problem: Problem, subset: Subset, integers: IntArray, fixed: Combinations
) -> tuple[FloatArray | IntArray, Sequence[int]]:
    """The caller's ambiguities once the subset has these `integers`, and those that stay floats.

    `fixed` is the same subset in the caller's terms. Its last values are the `integers`.
    """
    if fixed.rows is None:
        return fixed.values[-1], ()
    rows, values = fixed.rows, fixed.values[-1]
    differences = problem.differences
    numbering = differences.numbering if differences else numbering_of(Layout(), problem.n_given)
    if (known := problem.known) is not None:
        rows = np.vstack([rows, known.every_row[known.is_known]])
        values = np.r_[values, known.values]
    ambiguities, left_out, are_whole = condition_ambiguities(
        subset.lattice.table,
        subset.lattice.steps,
        integers,
        rows,
        values,
        problem.given.ambiguities,
        problem.given.covariance,
        numbering.groups,
        numbering.channels,
        numbering.scales,
    )
    return ambiguities.astype(np.int64) if are_whole else ambiguities, left_out.tolist()


def unknown_ambiguities(problem: Problem) -> Sequence[int]:
    """The caller's ambiguities that stay floats if nothing is fixed."""
    if problem.differences is None or (known := problem.known) is None:
        return range(problem.n_given)
    rows = known.every_row[known.is_known]
    moves, _ = free_moves(rows, np.zeros(len(rows)))
    numbering = problem.differences.numbering
    _, is_tied = fixed_by(moves, numbering.groups, numbering.channels)
    return [i for i in range(problem.n_given) if not is_tied[i]]


def mean_ambiguities(lattice: Lattice, moments: bie.Moments) -> tuple[FloatArray, FloatArray]:
    """The caller's ambiguities and their covariance, given the mean over all integer vectors."""
    problem = lattice.problem
    mean, covariance = bie.ambiguities_of(lattice, moments)
    if problem.differences is None:
        return mean + problem.whole_cycles, covariance
    rows = problem.differences.rows.astype(np.float64)
    stated = 0.5 * (problem.given.covariance + problem.given.covariance.T)
    cross = rows @ stated
    gain = np.linalg.solve(cross @ rows.T, cross).T if cross.any() else cross.T
    ambiguities = problem.given.ambiguities - gain @ (problem.floats - mean)
    return ambiguities, stated - gain @ cross + gain @ covariance @ gain.T


def parameters_given(lattice: Lattice, subset: Subset, integers: IntArray) -> Parameters | None:
    floating = lattice.problem.parameters
    if floating is None:
        return None
    if subset.rows is None:
        values = fixed_values(lattice.table, lattice.steps, floating.values, lattice.gain, integers)
        return Parameters(values=values, covariance=lattice.fixed_covariance)
    values, covariance = condition_parameters(
        subset.lattice.table,
        subset.lattice.steps,
        subset.rows,
        integers,
        floating.values,
        floating.covariance,
        floating.cross_covariance,
    )
    return Parameters(values=values, covariance=covariance)


def float_parameters(problem: Problem) -> Parameters | None:
    if (floating := problem.parameters) is None:
        return None
    return Parameters(values=floating.values, covariance=floating.covariance)
