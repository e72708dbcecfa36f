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


def contradict(one: SmoothedEpoch, other: SmoothedEpoch) -> bool:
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
    flags: list[bool] = []
    for is_fixed, run in groupby(zip(own, other, strict=True), lambda pair: _is_fixed(pair[0])):
        flags += [is_fixed and contradict(*pair) for pair in run]
    return flags


def better_of(one: SmoothedEpoch, other: SmoothedEpoch) -> SmoothedEpoch:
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
    return list(map(better_of, *kept))


def at_rest(forward: Sequence[SmoothedEpoch], backward: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
    """A static rover's position. A direction's last fix has seen the most of the recording."""

    def last_fix(entries: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
        return next(filter(_is_fixed, reversed(entries)), entries[-1])

    (both,) = combine([last_fix(forward)], [last_fix(backward[::-1])])
    return both
