"""A covariance from its inverse, as information filters and normal equations hold it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ambifix.errors import ProblemError, named
from ambifix.inputs import arrays
from ambifix.types import FloatArray

# An ambiguity about which there is no information gets this variance, and so is never fixed.
_UNOBSERVED_VARIANCE = 1e8
# A group's common bias is free if shifting it changes less than this share of the matrix's terms.
_FREE = 1e-7


def covariance_from(
    given: Any, n: int, groups: Sequence[str | int | None] | None, labels: Sequence[str] | None
) -> FloatArray:
    information = arrays.covariance(given, "information", n)
    information = 0.5 * (information + information.T)
    empty = ~information.any(axis=1)
    for group in dict.fromkeys(groups or ()):
        members = np.array([each == group for each in groups or ()]) & ~empty
        block = information[np.ix_(members, members)]
        if group is not None and members.any() and abs(block.sum()) <= _FREE * np.abs(block).sum():
            # Any datum will do, since only the differences within the group are used.
            information[np.ix_(members, members)] += block.trace() / len(block) ** 2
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
