"""The rows of the output: each of the engine's solutions, with our position for it."""

import bisect
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyrtklib5 as rtklib

from ambifix.results.answers import DEFAULT_ALERT_LIMIT
from ambifix_cli.positions.binding import as_seconds, as_time, is_on_earth
from ambifix_cli.positions.solving import Position, Request
from ambifix_cli.rtk.engine import Run, milliseconds_of, moving_base
from ambifix_cli.status.lines import read_epochs
from ambifix_cli.status.requests import Requests


class Row(NamedTuple):
    solution: Any  # RTKLIB's `sol_t`.
    base: Sequence[float]
    request: Request | None
    position: Position | None = None

    @property
    def time_s(self) -> float:
        return as_seconds(self.solution.time)

    @property
    def is_fixed(self) -> bool:
        return self.position is not None and self.position.estimate.status == "fixed"


def rows_of(run: Run, status: Path, requests: Requests) -> Iterator[Row]:
    # The two files round a time differently, so the next millisecond counts too.
    solutions = {milliseconds_of(each): each for each in run.solutions}
    with status.open(errors="replace") as lines:
        for epoch in read_epochs(lines):
            time = round(1e3 * epoch.time_s)
            near = [each for each in (time, time - 1, time + 1) if each in solutions]
            if not near:
                continue
            solution = solutions.pop(near[0])
            base = run.base or moving_base(solution, epoch.position)
            request = None
            if solution.stat != rtklib.SOLQ_SINGLE and is_on_earth(epoch.position):
                request = requests.of(epoch, base)
            yield Row(solution, base, request and request | {"age_s": solution.age})


def single_row(rows: Sequence[Row], is_backward: bool) -> Row:
    """The last fix, which has seen the most.

    As in RTKLIB, it gets the time of the first epoch, unless the rover was elsewhere then.
    """
    in_turn = rows[::-1] if is_backward else rows
    ours = [row for row in in_turn if row.position is not None]
    fixes = [row for row in ours if row.is_fixed]
    best = (fixes or ours or in_turn)[-1]
    places = [row.position.estimate.values for row in fixes if row.position]
    if all(math.dist(place, places[-1]) <= DEFAULT_ALERT_LIMIT for place in places):
        best.solution.time = as_time(rows[0].time_s)
    return best


def rows_at(times: Sequence[float], rows: Sequence[Row]) -> Iterator[Row]:
    """A row for each camera event that lies between two epochs, on the straight line there."""
    epochs = [row.time_s for row in rows]
    for time in times:
        after = max(bisect.bisect_left(epochs, time), 1)
        if epochs[0] <= time <= epochs[-1] and after < len(rows):
            share = (time - epochs[after - 1]) / (epochs[after] - epochs[after - 1])
            yield _between(rows[after - 1], rows[after], share, time)


def _between(one: Row, other: Row, share: float, time: float) -> Row:
    """Both solutions hold our positions by now. The event gets the poorer one's quality."""
    poorer = max(one, other, key=lambda row: row.solution.stat)
    solution = rtklib.sol_t()
    solution.time = as_time(time)
    for name in ("stat", "ns", "age", "ratio"):
        setattr(solution, name, getattr(poorer.solution, name))
    for i in range(6):
        solution.rr[i] = (1 - share) * one.solution.rr[i] + share * other.solution.rr[i]
        solution.qr[i] = poorer.solution.qr[i]
        solution.qv[i] = poorer.solution.qv[i]
    base = [(1 - share) * a + share * b for a, b in zip(one.base, other.base, strict=True)]
    return Row(solution, base, None)
