"""The problem that every method starts from, with its map back to the caller's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import named
from ambifix.problem.layout import Layout, Numbering
from ambifix.problem.parameters import FloatParameters
from ambifix.results.answers import Notice
from ambifix.types import BoolArray, FloatArray, IntArray


class Given(NamedTuple):
    """The float solution as the caller wrote it, in arrays whose sizes agree."""

    ambiguities: FloatArray
    covariance: FloatArray
    parameters: FloatParameters | None = None
    labels: Sequence[str] | None = None
    layout: Layout | None = None  # None if each ambiguity is an unknown integer.
    are_all_whole: bool = False
    notices: tuple[Notice, ...] = ()
    # From `track`: in cycles, the sigma of a stronger ionosphere than the covariance allows for.
    delays: FloatArray | None = None

    @property
    def asks_for_combinations(self) -> bool:
        return self.layout is not None and self.layout.is_explicit


class Known(NamedTuple):
    """Integer combinations that are whole and have no variance, and so need no estimate."""

    every_row: IntArray  # All the combinations, the unknown ones too.
    is_known: BoolArray  # For each of those.
    values: IntArray


class Differences(NamedTuple):
    """The combinations of the caller's ambiguities that are unknown integers."""

    rows: IntArray  # Of coefficients, one for each of the caller's ambiguities.
    own: IntArray  # For each row, the caller's ambiguity that it is named after.
    numbering: Numbering
    known: Known | None

    @property
    def every_row(self) -> IntArray:
        return self.rows if self.known is None else self.known.every_row


class Problem(NamedTuple):
    """Floats whose true values are integers.

    floats + whole_cycles = differences.rows @ given.ambiguities. Without `differences`, the rows
    are those of the identity. The whole cycles are kept apart so that the floats stay exact.
    """

    floats: FloatArray
    covariance: FloatArray
    parameters: FloatParameters | None
    whole_cycles: IntArray
    given: Given
    differences: Differences | None = None
    notices: tuple[Notice, ...] = ()  # Of repairs to it.

    @property
    def n_given(self) -> int:
        """How many ambiguities the caller sent."""
        return len(self.given.ambiguities)

    @property
    def known(self) -> Known | None:
        return None if self.differences is None else self.differences.known

    def callers_index(self, index: int) -> int:
        return index if self.differences is None else int(self.differences.own[index])

    def name(self, index: int) -> str:
        return named("ambiguity", self.callers_index(index), self.given.labels)

    def symmetric_covariance(self) -> FloatArray:
        return 0.5 * (self.covariance + self.covariance.T)

    def with_whole_cycles(self) -> FloatArray:
        return self.floats + self.whole_cycles


def plain_problem(
    floats: FloatArray, covariance: FloatArray, parameters: FloatParameters | None = None
) -> Problem:
    """A problem that a method sets itself on the way. Its terms are its own."""
    no_cycles = np.zeros(len(floats), np.int64)
    return Problem(floats, covariance, parameters, no_cycles, Given(floats, covariance, parameters))
