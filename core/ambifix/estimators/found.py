"""What an integer estimator returns."""

from typing import NamedTuple

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.types import FloatArray, IntArray


class Found(NamedTuple):
    """Integer vectors in the caller's terms, best first."""

    integers: IntArray
    norms: list[float]
    complete: bool


def from_points(space: Decorrelated, points: FloatArray, complete: bool) -> Found:
    norms = (space.whiten(space.floats - points) ** 2).sum(axis=1)
    return Found(space.restore(points), norms.tolist(), complete)
