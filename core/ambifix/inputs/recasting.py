"""From ambiguities as an engine holds them to combinations that are unknown integers.

Differences within a group are integers, and so is twice a half-cycle ambiguity. Excluded and known
ambiguities have nothing to be estimated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambifix.errors import invalid
from ambifix.inputs import arrays
from ambifix.inputs.problem import Problem
from ambifix.kernels.lattice.factorization import ASYMMETRY
from ambifix.kernels.screening import asymmetry
from ambifix.types import FloatArray, IntArray

# If every ambiguity is known, they go through the usual steps with this variance.
_KNOWN_VARIANCE = 1e-12


class Recasting(NamedTuple):
    """Row k of the combinations is `scales[k]` times ambiguity `own[k]` less `references[k]`."""

    original: Problem
    own: IntArray
    references: IntArray  # −1 for an ambiguity that is an integer by itself.
    scales: IntArray  # 2 for a multiple of half a cycle, and otherwise 1.
    unknown: NDArray[np.bool_]  # The rows that make the problem. The others are known.
    known_values: IntArray
    explicit: bool  # Whether the caller asked for it, and so gets `combinations`.

    def combinations(self) -> IntArray:
        matrix = np.zeros((len(self.own), len(self.original.ambiguities)), np.int64)
        rows, grouped = np.arange(len(self.own)), self.references >= 0
        matrix[rows, self.own] = self.scales
        matrix[rows[grouped], self.references[grouped]] = -self.scales[grouped]
        return matrix

    def applied_to(self, values: FloatArray) -> FloatArray:
        """The combinations of the last axis."""
        subtracted = np.where(self.references >= 0, values[..., self.references], 0.0)
        return np.ascontiguousarray((values[..., self.own] - subtracted) * self.scales)


def callers_count(problem: Problem, recasting: Recasting | None) -> int:
    """How many ambiguities the caller sent."""
    return len((problem if recasting is None else recasting.original).ambiguities)


def _most_central(members: list[int], covariance: FloatArray) -> int:
    """The member whose differences from the others are most precise. No datum changes those."""
    block = covariance[np.ix_(members, members)]
    sums = len(members) * block.diagonal() - 2 * block.sum(axis=1) + block.trace()
    # A large datum leaves round-off, which must not choose among equals.
    tie = 1e-6 * abs(sums.min()) + 1e-14 * len(members) * np.abs(block).max()
    return members[int(np.flatnonzero(sums <= sums.min() + tie)[0])]


def _rows(
    covariance: FloatArray,
    groups: Sequence[str | int | None] | None,
    excluded: set[int],
    halves: set[int],
    preferred: Sequence[int],
) -> list[tuple[int, int, int]]:
    """For each combination: its ambiguity, that one's reference or −1, and its scale.

    The ambiguities without a group come first, and then the groups one by one.
    """
    members: dict[str | int | None, list[int]] = {None: []}
    for i in range(len(covariance)):
        if i not in excluded:
            members.setdefault(None if groups is None else groups[i], []).append(i)
    rows = [(i, -1, 1 + (i in halves)) for i in members.pop(None)]
    for group in members.values():
        # A half-cycle reference would make every difference a multiple of a half.
        whole = [i for i in group if i not in halves] or group
        reference = next((i for i in preferred if i in whole), None)
        reference = _most_central(whole, covariance) if reference is None else reference
        rows += [(i, reference, 1 + (i in halves)) for i in group if i != reference]
    return rows


def recast(
    original: Problem,
    groups: Sequence[str | int | None] | None,
    exclude: Sequence[int] | None,
    half_cycle: Sequence[int] | None,
    preferred: Sequence[int] = (),
) -> tuple[Problem, Recasting]:
    """The problem in unknown integers, and how it relates to the `original`.

    A group's reference is its first member in `preferred`, if it has one there.
    """
    original.check_finite()
    if asymmetry(original.covariance) > ASYMMETRY:
        raise arrays.asymmetry_error(original.covariance, "covariance", original.labels)
    full = original.symmetric_covariance()
    rows = _rows(full, groups, set(exclude or ()), set(half_cycle or ()), preferred)
    if not rows:
        field = "exclude" if exclude else "groups"
        raise invalid(
            field, "leaves nothing to fix. A group needs two members that are not excluded."
        )
    own, references, scales = np.array(rows).T.copy()
    explicit = (groups, exclude, half_cycle) != (None, None, None)
    recasting = Recasting(original, own, references, scales, own >= 0, own[:0], explicit)

    # Taking out the whole cycles first keeps the differences exact.
    whole = np.rint(original.ambiguities)
    floats = recasting.applied_to(whole) + recasting.applied_to(original.ambiguities - whole)
    covariance = recasting.applied_to(recasting.applied_to(full).T)
    unknown = covariance.any(axis=1) | (floats != np.rint(floats))
    if not unknown.any():
        unknown, covariance = ~unknown, _KNOWN_VARIANCE * np.eye(len(floats))
    recasting = recasting._replace(unknown=unknown, known_values=floats[~unknown].astype(np.int64))
    covariance = covariance[np.ix_(unknown, unknown)]

    parameters = original.parameters
    if parameters is not None:
        parameters = parameters.of(recasting.combinations()[unknown].astype(np.float64))
    shared = references[unknown]
    starts = np.flatnonzero(np.diff(shared, prepend=-2))
    runs = np.c_[starts, [*starts[1:], len(shared)]]
    runs = runs[(shared[starts] >= 0) & (runs[:, 1] - runs[:, 0] > 1)]
    problem = Problem(
        floats[unknown],
        np.ascontiguousarray(0.5 * (covariance + covariance.T)),
        parameters,
        original.labels,
        own[unknown].tolist(),
        shared.tolist(),
        np.ascontiguousarray(runs, np.int64),
    )
    return problem, recasting


def in_unknowns(recasting: Recasting, rows: IntArray, field: str) -> IntArray:
    """Integer combinations of the caller's ambiguities, as combinations of the problem's."""
    coefficients = rows[:, recasting.own] // recasting.scales
    for k in np.flatnonzero((coefficients @ recasting.combinations() != rows).any(axis=1))[:1]:
        detail = (
            f"has a combination (row {k}) that is no integer: within a group its coefficients must "
            "add up to 0, a half cycle needs an even one, and an excluded ambiguity none."
        )
        raise invalid(field, detail)
    return np.ascontiguousarray(coefficients[:, recasting.unknown])
