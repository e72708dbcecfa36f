"""What fixing a subset does to the ambiguities and the parameters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    residual = space.whitened_residuals(integers[None])[0]
    weights = combinations.astype(np.float64)

    def gain(cross_covariance: FloatArray) -> FloatArray:
        return space.whiten(space.forward(cross_covariance @ weights.T))

    fractions = subsets.fractions - gain(subsets.covariance) @ residual
    whole = np.rint(fractions)
    # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
    determined = determined_by(combinations) & (np.abs(fractions - whole) < 1e-3)
    parameters = subsets.space.parameters
    return Conditioned(
        np.where(determined, whole, fractions),
        determined,
        parameters and parameters.conditioned(gain(parameters.cross_covariance), residual),
    )
