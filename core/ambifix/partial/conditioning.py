"""What fixing a subset does to the ambiguities and the parameters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambifix.kernels.conditioning import relate, weighted_misfit
from ambifix.partial.subset import Subset, Subsets
from ambifix.results.answers import Parameters
from ambifix.types import FloatArray, IntArray


class Conditioned(NamedTuple):
    fractions: FloatArray  # The ambiguities minus their offsets.
    determined: NDArray[np.bool_]
    parameters: Parameters | None


def simplest_basis(combinations: IntArray) -> IntArray:
    """Where the combinations span just some of the ambiguities, those ambiguities themselves."""
    used = combinations.any(axis=0)
    if used.sum() > len(combinations):
        return combinations
    return np.eye(combinations.shape[1], dtype=np.int64)[used]


def determined_by(combinations: IntArray) -> NDArray[np.bool_]:
    """Which ambiguities lie in the span of the combinations."""
    used = np.asarray(combinations.any(axis=0))
    if used.sum() == len(combinations):
        return used
    basis = np.linalg.qr(combinations.T.astype(np.float64))[0]
    return np.asarray((basis**2).sum(axis=1) > 1 - 1e-11)


def condition(subsets: Subsets, subset: Subset, integers: IntArray) -> Conditioned:
    """x − Q_xz Q_z⁻¹ (ẑ − ž), for x the ambiguities and the parameters."""
    combinations, space = subset
    weights = combinations.astype(np.float64)
    pull = weighted_misfit(space.table, space.steps, integers[None]) @ weights
    fractions = subsets.fractions - subsets.covariance @ pull
    whole = np.rint(fractions)
    # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
    determined = determined_by(combinations) & (np.abs(fractions - whole) < 1e-3)
    given, parameters = subsets.space.parameters, None
    if given is not None:
        cross = given.cross_covariance @ weights.T
        gain, covariance = np.empty(cross.shape), np.empty(given.covariance.shape)
        relate(space.table, space.steps, given.covariance, cross, gain, covariance)
        values = given.values - given.cross_covariance @ pull
        parameters = Parameters(values=values, covariance=covariance)
    return Conditioned(np.where(determined, whole, fractions), determined, parameters)
