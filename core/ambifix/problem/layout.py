"""What a caller says of its ambiguities: which share a bias, are excluded, or are half cycles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.kernels.groups import NO_CHANNEL, NO_GROUP
from ambifix.problem.glonass import check_channels, short_basis
from ambifix.runtime.memo import memoize
from ambifix.types import IntArray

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


class Numbering(NamedTuple):
    """A layout as arrays for the kernels. They are shared between requests: do not change them."""

    groups: IntArray  # (n): each ambiguity's group, from 1, or NO_GROUP.
    channels: IntArray  # (n): its GLONASS channel, or NO_CHANNEL.
    scales: IntArray  # (n): the multiple of it that is an integer. It is 0 if excluded.
    preferred: IntArray
    glonass_rows: IntArray  # (k, n): the integer combinations within GLONASS's groups,
    glonass_own: IntArray  # (k): and the ambiguity that each is named after.


def numbering_of(layout: Layout, n: int) -> Numbering:
    return (_cached_numbering if n <= LARGEST_CACHED else _numbering)(layout, n)


@memoize
def has_integers(layout: Layout, n: int) -> bool:
    """Whether a rover's layout leaves any combination to fix."""
    numbering = numbering_of(layout, n)
    is_plain = (numbering.scales > 0) & (numbering.channels == NO_CHANNEL)
    groups = numbering.groups[is_plain].tolist()
    return len(numbering.glonass_rows) > 0 or NO_GROUP in groups or len(set(groups)) < len(groups)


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
