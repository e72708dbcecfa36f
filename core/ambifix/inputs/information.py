"""A covariance from its inverse, as information filters and normal equations hold it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ambifix.errors import ProblemError, named
from ambifix.inputs import arrays
from ambifix.problem.layout import Layout
from ambifix.types import BoolArray, FloatArray

# An ambiguity about which there is no information gets this variance, and so is never fixed.
_UNOBSERVED_VARIANCE = 1e8
# A group's common bias is free if shifting it changes less than this share of the matrix's terms.
_FREE = 1e-7


def _biases(layout: Layout, empty: BoolArray) -> Iterator[tuple[list[int], FloatArray]]:
    """Each group's members, with the unit vector of a bias that they share."""
    for name, group in layout.members(len(empty)).items():
        members = [i for i in group if not empty[i]]
        if name is not None and members:
            yield members, np.full(len(members), len(members) ** -0.5)
            channels = np.array(layout.channels_of(members) or [0])
            if (slope := channels - channels.mean()).any():
                yield members, slope / np.linalg.norm(slope)


def covariance_from(given: Any, n: int, layout: Layout, labels: Sequence[str] | None) -> FloatArray:
    information = arrays.covariance(given, "information", n)
    information = 0.5 * (information + information.T)
    empty = np.asarray(~information.any(axis=1))
    for members, bias in _biases(layout, empty):
        block, along = information[np.ix_(members, members)], np.outer(bias, bias)
        if abs((block * along).sum()) <= _FREE * np.abs(block * along).sum():
            # Any datum will do, since only the combinations that cancel the bias are used.
            information[np.ix_(members, members)] += block.trace() / len(block) * along
    information[empty, empty] = 1 / _UNOBSERVED_VARIANCE
    root, failed = lapack.dpotrf(information, lower=True)
    if failed:
        detail = (
            f"information is not positive definite: {named('ambiguity', failed - 1, labels)} has "
            "none left, given the others. If they share an unknown bias, name their groups."
        )
        raise ProblemError("not_positive_definite", "information", detail)
    inverse = np.tril(lapack.dpotri(root, lower=True)[0])
    return np.ascontiguousarray(inverse + np.tril(inverse, -1).T, np.float64)
