"""What fixing a subset does to the ambiguities and the parameters."""

from typing import NamedTuple

import numpy as np

from ambifix.kernels.conditioning import relate
from ambifix.kernels.subsets import condition_on, project_rows
from ambifix.partial.subset import Subset, Subsets
from ambifix.results.answers import Parameters
from ambifix.results.record import maker_of, set_writeable
from ambifix.types import FloatArray, IntArray

_new_parameters = maker_of(Parameters)


class Conditioned(NamedTuple):
    ambiguities: FloatArray
    determined: IntArray  # 1 for each ambiguity that is now an integer.
    parameters: Parameters | None


def simplest_basis(combinations: IntArray) -> IntArray:
    """Where the combinations span just some of the ambiguities, those ambiguities themselves."""
    used = combinations.any(axis=0)
    if np.count_nonzero(used) > len(combinations):
        return combinations
    return np.eye(combinations.shape[1], dtype=np.int64)[used]


def whitened_parameters(subsets: Subsets, subset: Subset) -> tuple[FloatArray, FloatArray]:
    """The parameters' covariance with the whitened subset, and their own given the subset."""
    space, given = subset.space, subsets.space.parameters
    assert given is not None
    if subset is subsets.everything and space.parameters is not None:
        return space.gain, space.fixed_covariance
    cross = project_rows(subset.combinations, given.cross_covariance)
    gain, covariance = np.empty(cross.shape), np.empty(given.covariance.shape)
    relate(space.table, space.steps, given.covariance, cross, gain, covariance)
    return gain, covariance


def condition(subsets: Subsets, subset: Subset, integers: IntArray) -> Conditioned:
    """x − Q_xz Q_z⁻¹ (ẑ − ž), for x the ambiguities and the parameters."""
    space, given, parameters = subset.space, subsets.space.parameters, None
    fractions, determined = subsets.fractions.copy(), np.empty(subsets.space.n, np.int64)
    pull = condition_on(
        space.table,
        space.steps,
        subset.combinations,
        integers[None],
        subsets.problem.covariance,
        fractions,
        determined,
    )
    if given is not None:
        values = given.values - given.cross_covariance.dot(pull)
        covariance = whitened_parameters(subsets, subset)[1]
        set_writeable(values, False)
        set_writeable(covariance, False)
        parameters = _new_parameters(values=values, covariance=covariance)
    return Conditioned(fractions + subsets.offsets, determined, parameters)
