"""What fixing a subset does to the ambiguities and the parameters."""

import numpy as np

from ambifix.estimators.subsets import Subset, Subsets
from ambifix.kernels.subsets import condition_ambiguities, condition_parameters
from ambifix.results.answers import Parameters
from ambifix.results.record import maker_of, set_writeable
from ambifix.types import FloatArray, IntArray

_new_parameters = maker_of(Parameters)


def simplest_basis(combinations: IntArray) -> IntArray:
    """The same `combinations`, or the ambiguities themselves if they span just some of those."""
    used = combinations.any(axis=0)
    if used.sum() > len(combinations):
        return combinations
    return np.eye(combinations.shape[1], dtype=np.int64)[used]


def ambiguities_given(
    subsets: Subsets, subset: Subset, values: IntArray
) -> tuple[FloatArray, list[int]]:
    """The ambiguities, and the indices of those that are still no integers."""
    space, ambiguities = subset.space, np.empty(subsets.space.n)
    left_out = condition_ambiguities(
        space.table,
        space.steps,
        subset.combinations,
        values,
        subsets.problem.covariance,
        subsets.fractions,
        subsets.offsets,
        ambiguities,
    )
    return ambiguities, left_out.tolist()


def parameters_given(subsets: Subsets, subset: Subset, values: IntArray) -> Parameters | None:
    space, given = subset.space, subsets.space.parameters
    if given is None:
        return None
    fixed, covariance = np.empty(given.values.shape), np.empty(given.covariance.shape)
    condition_parameters(
        space.table,
        space.steps,
        subset.combinations,
        values,
        given.values,
        given.covariance,
        given.cross_covariance,
        fixed,
        covariance,
    )
    set_writeable(fixed, False)
    set_writeable(covariance, False)
    return _new_parameters(values=fixed, covariance=covariance)
