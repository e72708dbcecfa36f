"""From ambiguities as an engine holds them to combinations that are unknown integers.

Differences within a group are integers, and so is twice a half-cycle ambiguity. Excluded and known
ambiguities have nothing to be estimated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import invalid
from ambifix.inputs import arrays
from ambifix.inputs.glonass import short_basis
from ambifix.inputs.problem import Problem
from ambifix.kernels.groups import NO_GROUP, combined, most_central
from ambifix.kernels.lattice.factorization import ASYMMETRY
from ambifix.kernels.screening import asymmetry
from ambifix.types import BoolArray, FloatArray, IntArray

# If every ambiguity is known, they go through the usual steps with this variance.
_KNOWN_VARIANCE = 1e-12
_NO_VALUES = np.empty(0, np.int64)


class Layout(NamedTuple):
    """What a caller says of its ambiguities. A field is None where nothing was said."""

    groups: Sequence[str | int | None] | None = None
    channels: Sequence[int | None] | None = None
    excluded: Sequence[int] | None = None
    halves: Sequence[int] | None = None
    preferred: Sequence[int] = ()  # A group's reference is the first of these that it has.

    def members(self, n: int) -> dict[str | int | None, list[int]]:
        """The ambiguities of each group that are not excluded. Those of no group come first."""
        members: dict[str | int | None, list[int]] = {None: []}
        excluded = set(self.excluded or ())
        for i, name in enumerate(self.groups or [None] * n):
            if i not in excluded:
                members.setdefault(name, []).append(i)
        return members

    def channels_of(self, group: Sequence[int]) -> list[int]:
        """The members' GLONASS channels. It is empty for a group of other signals."""
        given = () if self.channels is None else (self.channels[i] for i in group)
        return [channel for channel in given if channel is not None]

    def numbered(self, n: int) -> tuple[IntArray, IntArray]:
        """Each ambiguity's group as a number, and its channel, which is 0 outside GLONASS."""
        numbers: dict[str | int | None, int] = {None: NO_GROUP}
        groups, channels = np.zeros((2, n), np.int64)
        if self.groups is not None:
            groups[:] = [numbers.setdefault(name, len(numbers)) for name in self.groups]
        if self.channels is not None:
            channels[:] = [channel or 0 for channel in self.channels]
        return groups, channels


class Combinations(NamedTuple):
    rows: IntArray  # Of coefficients, one for each of the caller's ambiguities.
    own: IntArray  # For each row, the ambiguity that it is named after.


class Recasting(NamedTuple):
    """How a problem in unknown integers relates to the caller's."""

    original: Problem
    layout: Layout
    rows: IntArray
    own: IntArray
    unknown: BoolArray  # The rows that make the problem. The others are known.
    known_values: IntArray
    unknown_rows: IntArray

    @property
    def explicit(self) -> bool:
        """Whether the caller asked for it, and so gets `combinations`."""
        layout = self.layout
        return (layout.groups, layout.excluded, layout.halves) != (None, None, None)


def callers_count(problem: Problem, recasting: Recasting | None) -> int:
    """How many ambiguities the caller sent."""
    return len((problem if recasting is None else recasting.original).ambiguities)


def integer_combinations(covariance: FloatArray, layout: Layout) -> Combinations:
    """Those of the ambiguities without a group, and then those of each group in turn."""
    n = len(covariance)
    members, scales = layout.members(n), [1] * n
    for i in layout.halves or ():
        scales[i] = 2
    rows, own = np.zeros((n, n), np.int64), members.pop(None)
    for place, i in enumerate(own):
        rows[place, i] = scales[i]
    for group in members.values():
        if channels := layout.channels_of(group):
            # In the order of the channels, the basis does not depend on the caller's order.
            ordered = [i for _, i in sorted(zip(channels, group, strict=True))]
            for row in short_basis(tuple(sorted(channels)), tuple(scales[i] for i in ordered)):
                rows[len(own), ordered] = row
                own.append(ordered[np.abs(row).argmax()])
            continue
        # A half-cycle reference would make every difference a multiple of a half.
        whole = [i for i in group if scales[i] == 1] or group
        reference = next((i for i in layout.preferred if i in whole), None)
        if reference is None:
            reference = most_central(np.array(whole, np.int64), covariance)
        for i in group:
            if i != reference:
                rows[len(own), i], rows[len(own), reference] = scales[i], -scales[i]
                own.append(i)
    return Combinations(rows[: len(own)], np.array(own, np.int64))


def _check_symmetry(original: Problem, excluded: Sequence[int] | None) -> None:
    """Only the ambiguities that may be fixed need a sound covariance."""
    covariance = original.covariance
    if excluded:
        covariance = covariance.copy()
        covariance[excluded, :] = covariance[:, excluded] = 0.0
    if asymmetry(covariance) > ASYMMETRY:
        raise arrays.asymmetry_error(covariance, "covariance", original.labels)


def recast(original: Problem, layout: Layout | None) -> tuple[Problem, Recasting | None]:
    """The problem in unknown integers, and how it relates to the `original` if it is another."""
    if layout is None:
        return original, None
    original.check_finite()
    _check_symmetry(original, layout.excluded)
    rows, own = integer_combinations(original.covariance, layout)
    if len(rows) == 0:
        complaint = (
            "leaves nothing to fix. A group needs two members that are not excluded, and one of "
            "GLONASS needs three."
        )
        raise invalid("exclude" if layout.excluded else "groups", complaint)

    floats, covariance, unknown = combined(rows, original.ambiguities, original.covariance)
    known_values, unknown_rows, indices = _NO_VALUES, rows, own
    if (count := np.count_nonzero(unknown)) == 0:
        unknown, covariance = ~unknown, _KNOWN_VARIANCE * np.eye(len(floats))
    elif count < len(rows):
        known_values, floats = floats[~unknown].astype(np.int64), floats[unknown]
        covariance = covariance[np.ix_(unknown, unknown)].copy()
        unknown_rows, indices = rows[unknown], own[unknown]

    parameters = original.parameters and original.parameters.of(unknown_rows.astype(np.float64))
    problem = Problem(floats, covariance, parameters, original.labels, indices.tolist())
    problem.notices = original.notices
    return problem, Recasting(original, layout, rows, own, unknown, known_values, unknown_rows)


def in_unknowns(recasting: Recasting, rows: IntArray, field: str) -> IntArray:
    """Integer combinations of the caller's ambiguities, as combinations of the problem's."""
    basis = recasting.rows.astype(np.float64)
    coefficients = np.rint(np.linalg.solve(basis @ basis.T, basis @ rows.T).T)
    for k in np.flatnonzero((coefficients @ basis != rows).any(axis=1))[:1]:
        detail = (
            f"has a combination (row {k}) that is no integer: within a group its coefficients must "
            "add up to 0, also when weighted by any channels, a half cycle needs an even one, and "
            "an excluded ambiguity none."
        )
        raise invalid(field, detail)
    return np.ascontiguousarray(coefficients[:, recasting.unknown], np.int64)
