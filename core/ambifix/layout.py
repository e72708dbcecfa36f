"""Which ambiguities share a bias, are excluded or are half cycles, and GLONASS's combinations.

Each GLONASS satellite has a frequency of its own, and a receiver delays them by an amount that is
linear in the frequency number k. So the coefficients c need Σc = 0 and Σc·k = 0 (Banville, Collins
and Lahaye 2013). The first cancels the common bias, and the second the one that grows with k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import invalid, mismatch
from ambifix.numerics.combinations import NO_CHANNEL, NO_GROUP, Numbering
from ambifix.numerics.lattice import factor_and_reduce, fill_matrix
from ambifix.runtime.budget import unlimited
from ambifix.runtime.memo import memoize
from ambifix.types import IntArray

# Twice as many as there are satellites. A larger group must be a mistake.
_MOST_MEMBERS = 64
# In the reduction, breaking one of the two sums costs this much more than a coefficient of 1.
_PENALTY = 1e6


def check_channels(channels: Sequence[int | None], groups: Sequence[str | int | None]) -> None:
    if len(channels) != len(groups):
        raise mismatch("channels", f"has {len(channels)} values, but {len(groups)} are needed.")
    first: dict[str | int | None, int] = {}
    for i, (channel, group) in enumerate(zip(channels, groups, strict=True)):
        if group is None and channel is not None:
            raise invalid("channels", f"has {channel} for ambiguity {i}, which is in no group.")
        other = first.setdefault(group, i)
        if (channel is None) != (channels[other] is None):
            complaint = (
                f"has a number for only one of the ambiguities {other} and {i}, which are in one "
                "group. Give GLONASS a group of its own on each band."
            )
            raise invalid("channels", complaint)


@memoize
def short_basis(channels: tuple[int, ...], scales: tuple[int, ...]) -> IntArray:
    """Rows with small coefficients, of which every such combination is an integer sum.

    A member's coefficient is a multiple of its scale. The array is shared: do not change it.
    """
    m, steps = len(channels), np.array(scales, np.int64)
    if m > _MOST_MEMBERS:
        raise invalid("channels", f"has a group of {m} members, and the limit is {_MOST_MEMBERS}.")
    sums = np.array([steps, steps * (np.array(channels) - min(channels))])
    # Decorrelating is lattice reduction. With these lengths, it finds the rows whose sums are 0.
    lengths = np.diag(steps**2.0) + _PENALTY * sums.T @ sums
    table, rows = np.empty((m + 4, m)), np.empty((m, m), np.int64)
    _, taken = factor_and_reduce(np.zeros(m), lengths, table, True, unlimited())
    fill_matrix(table, taken, rows)
    basis = _shortened(rows[~(rows @ sums.T).any(axis=1)] * steps)
    first_used = basis[np.arange(len(basis)), (basis != 0).argmax(axis=1)]
    return np.asarray(basis * np.sign(first_used)[:, None])


def _shortened(rows: IntArray) -> IntArray:
    """Subtract rows from each other for as long as that makes one shorter."""
    changed = True
    while changed:
        changed = False
        for i, row in enumerate(rows):
            products = rows @ row
            multiples = np.rint(products / products[i]).astype(np.int64)
            multiples[i] = 0
            rows -= np.outer(multiples, row)
            changed |= bool(multiples.any())
    return rows


# What a caller says of its ambiguities: which share a bias, are excluded, or are half cycles.

# A rover keeps its layout for many epochs. Larger ones would crowd the others out of the cache.
LARGEST_CACHED = 128


class Layout(NamedTuple):
    """A field is None where nothing was said."""

    groups: tuple[str | int | None, ...] | None = None
    channels: tuple[int | None, ...] | None = None
    excluded: tuple[int, ...] | None = None
    halves: tuple[int, ...] | None = None
    preferred: tuple[int, ...] = ()  # A group's reference is the first of these that it has.

    @property
    def is_explicit(self) -> bool:
        """Whether the caller asked for combinations, and so gets them in the answer."""
        return (self.groups, self.excluded, self.halves) != (None, None, None)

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


def number_layout(layout: Layout, n: int) -> Numbering:
    return (_cached_numbering if n <= LARGEST_CACHED else _numbering)(layout, n)


def _numbering(layout: Layout, n: int) -> Numbering:
    if layout.channels is not None and layout.groups is not None:
        check_channels(layout.channels, layout.groups)
    groups, channels, scales = [NO_GROUP] * n, [NO_CHANNEL] * n, [0] * n
    halves = set(layout.halves or ())
    glonass_rows, glonass_own = [], []
    for number, members in enumerate(layout.members(n).values(), NO_GROUP):
        for i in members:
            groups[i] = number
            scales[i] = 2 if i in halves else 1
        if own_channels := layout.channels_of(members):
            # In the order of the channels, the basis does not depend on the caller's order.
            ranked = sorted(zip(own_channels, members, strict=True))
            ordered = [i for _, i in ranked]
            for channel, i in ranked:
                channels[i] = channel
            basis = short_basis(tuple(sorted(own_channels)), tuple(scales[i] for i in ordered))
            rows = np.zeros((len(basis), n), np.int64)
            rows[:, ordered] = basis
            glonass_rows.append(rows)
            glonass_own += [ordered[k] for k in np.abs(basis).argmax(axis=1)]
    return Numbering(
        np.array(groups, np.int64),
        np.array(channels, np.int64),
        np.array(scales, np.int64),
        np.array(layout.preferred, np.int64),
        np.vstack(glonass_rows) if glonass_rows else np.empty((0, n), np.int64),
        np.array(glonass_own, np.int64),
    )


_cached_numbering = memoize(_numbering)
