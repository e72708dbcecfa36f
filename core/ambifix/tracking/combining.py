"""One position from the filter's two directions.

The directions share their lasting errors, so their agreement is no new evidence and never lowers a
level or a risk. Their disagreement is evidence: one of the two is then wrong.
"""

import dataclasses
import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ambifix.results.answers import Notice, PositionEstimate
from ambifix.results.smoothed import SmoothedEpoch

_DISAGREE = Notice(
    code="directions_disagree",
    message="The forward and the backward filter contradict each other, so a fix was withdrawn.",
)


def _is_fixed(entry: SmoothedEpoch) -> bool:
    return entry.estimate.status == "fixed"


def _level(entry: SmoothedEpoch) -> float:
    level = entry.estimate.protection_level
    return math.inf if level is None else level


def _contradict(one: SmoothedEpoch, other: SmoothedEpoch) -> bool:
    """Two errors that are within their levels add up to no more than this, if independent."""
    distance = math.dist(one.estimate.values.tolist(), other.estimate.values.tolist())
    return distance > math.hypot(_level(one), _level(other))


def _withdrawn(entry: SmoothedEpoch) -> SmoothedEpoch:
    """The same position, with no claim about it."""
    estimate = PositionEstimate(
        values=entry.estimate.values,
        covariance=entry.estimate.covariance,
        protection_level=None,
        horizontal_level=None,
        vertical_level=None,
        status="float",
    )
    warnings = (*entry.warnings, _DISAGREE)
    return dataclasses.replace(entry, estimate=estimate, n_fixed=0, warnings=warnings)


def _overruled(own: Sequence[SmoothedEpoch], other: Sequence[SmoothedEpoch]) -> list[bool]:
    """For each of one direction's entries, whether its fix must be withdrawn.

    Wrong integers last. So a contradiction takes with it the fixes on both sides, up to an epoch
    that is not fixed, or that the other direction confirms.
    """

    def is_unconfirmed(pair: tuple[SmoothedEpoch, SmoothedEpoch]) -> bool:
        return _is_fixed(pair[0]) and (not _is_fixed(pair[1]) or _contradict(*pair))

    flags: list[bool] = []
    for are_unconfirmed, group in groupby(zip(own, other, strict=True), is_unconfirmed):
        pairs = list(group)
        flags += [are_unconfirmed and any(_contradict(*pair) for pair in pairs)] * len(pairs)
    return flags


def _better_of(one: SmoothedEpoch, other: SmoothedEpoch) -> SmoothedEpoch:
    def rank(entry: SmoothedEpoch) -> tuple[bool, float, float]:
        return not _is_fixed(entry), _level(entry), float(np.trace(entry.estimate.covariance))

    best = min(one, other, key=rank)
    notices = {notice.code: notice for notice in (*one.warnings, *other.warnings)}
    if len(notices) == len(best.warnings):
        return best
    return dataclasses.replace(best, warnings=tuple(notices.values()))


def combine(
    forward: Sequence[SmoothedEpoch], backward: Sequence[SmoothedEpoch]
) -> list[SmoothedEpoch]:
    """Both are in time order."""
    kept = [
        [
            _withdrawn(entry) if is_overruled else entry
            for entry, is_overruled in zip(own, _overruled(own, other), strict=True)
        ]
        for own, other in ((forward, backward), (backward, forward))
    ]
    return list(map(_better_of, *kept))


def at_rest(forward: Sequence[SmoothedEpoch], backward: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
    """A static rover's position. A direction's last fix has seen the most of the recording."""

    def last_fix(entries: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
        return next(filter(_is_fixed, reversed(entries)), entries[-1])

    (both,) = combine([last_fix(forward)], [last_fix(backward[::-1])])
    return both
