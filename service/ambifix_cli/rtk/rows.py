"""The rows that are no epochs: one position for a whole run, and those of a camera's events."""

import bisect
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyrtklib5 as rtklib

from ambifix.results.answers import DEFAULT_ALERT_LIMIT
from ambifix.types import FloatArray
from ambifix_cli.positions.rows import Row

# In m/s³. Between two epochs a rover may start a manoeuvre that neither shows. Passengers find a
# jerk beyond this unpleasant, and a survey flight is flown more gently still.
_JERK = 1.0
# In m/s², where the epochs round an event are too few to show the acceleration: a car's hard turn.
_UNSEEN_ACCELERATION = 5.0
_FASTEST = 100.0  # In m/s, for an event before the first epoch or after the last.
_SIGMAS_IN_A_BOUND = 3.0


def single_row(rows: Sequence[Row], is_backward: bool) -> Row:
    """The last fix, which has seen the most.

    As in RTKLIB, it gets the time of the first epoch, unless the rover was elsewhere then.
    """
    in_turn = rows[::-1] if is_backward else rows
    ours = [row for row in in_turn if row.covariance is not None and row.request is not None]
    fixes = [row for row in ours if row.is_fixed]
    best = (fixes or ours or in_turn)[-1]
    if all(math.dist(row.position, best.position) <= DEFAULT_ALERT_LIMIT for row in fixes):
        return best._replace(time_s=rows[0].time_s)
    return best


def rows_at(
    times: Sequence[float], rows: Sequence[Row], alert_limit: float, is_static: bool
) -> list[Row]:
    """A row for each event. It is fixed only if its level, with the line's miss, allows it."""
    epochs = [row.time_s for row in rows]
    found = []
    for time_s in times:
        after = max(bisect.bisect_left(epochs, time_s), 1)
        if epochs[0] <= time_s <= epochs[-1] and after < len(rows):
            around = rows[max(after - 2, 0) : after + 2]
            found.append(
                _between(rows[after - 1], rows[after], around, time_s, alert_limit, is_static)
            )
        else:
            found.append(_beyond(rows[0] if time_s < epochs[0] else rows[-1], time_s))
    return found


def _beyond(nearest: Row, time_s: float) -> Row:
    """It has the nearest epoch's position, marked as dead reckoning."""
    covariance = _widened(nearest, _FASTEST * abs(time_s - nearest.time_s))
    return Row(time_s, nearest.position, nearest.base, None, rtklib.SOLQ_DR, covariance)


def _between(
    one: Row, other: Row, around: Sequence[Row], time_s: float, alert_limit: float, is_static: bool
) -> Row:
    """A straight line misses by at most a·(t − t₀)(t₁ − t) / 2, at an acceleration of a."""
    before_s, after_s = time_s - one.time_s, other.time_s - time_s
    share = before_s / (before_s + after_s)
    fixes = [row for row in around if row.is_fixed]
    acceleration = _largest_acceleration(fixes) + _JERK * (before_s + after_s) / 2
    miss = 0.0 if is_static else acceleration * before_s * after_s / 2

    poorer = max(one, other, key=lambda row: (row.quality, row.level or math.inf))
    level = (
        None if None in (one.level, other.level) else max(one.level or 0, other.level or 0) + miss
    )
    is_fixed = poorer.is_fixed and level is not None and level <= alert_limit
    position = (1 - share) * one.position + share * other.position
    if is_fixed and not is_static:  # A curve through the fixes comes closer than the line.
        offsets = [row.position - one.position for row in fixes]
        seconds = [row.time_s - time_s for row in fixes]
        position = one.position + np.polyfit(seconds, offsets, len(fixes) - 1)[-1]
    return poorer._replace(
        time_s=time_s,
        position=position,
        base=(1 - share) * one.base + share * other.base,
        quality=poorer.quality if is_fixed else max(poorer.quality, rtklib.SOLQ_FLOAT),
        covariance=_widened(poorer, miss),
        level=level,
    )


def _largest_acceleration(fixes: Sequence[Row]) -> float:
    velocities = [
        ((a.time_s + b.time_s) / 2, (b.position - a.position) / (b.time_s - a.time_s))
        for a, b in pairwise(fixes)
    ]
    accelerations = [math.dist(v, w) / (t - s) for (s, v), (t, w) in pairwise(velocities)]
    return max(accelerations, default=_UNSEEN_ACCELERATION)


def _widened(row: Row, bound: float) -> FloatArray | None:
    return (
        None
        if row.covariance is None
        else row.covariance + (bound / _SIGMAS_IN_A_BOUND) ** 2 * np.eye(3)
    )
