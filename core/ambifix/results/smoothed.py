"""What `smooth` returns."""

from typing import Annotated

from ambifix.results.answers import Notice, PositionEstimate, Report
from ambifix.results.record import record


@record
class SmoothedEpoch:
    """One epoch's position, from all the epochs before it and after it."""

    time_s: Annotated[float, "The epoch's."]
    estimate: PositionEstimate
    n_fixed: Annotated[int, "How many integer combinations the estimate rests on."]
    probability: Annotated[float, "That they are all true. With none, that of the likeliest."]
    ratio: Annotated[float | None, "Second-best over best squared norm."]
    warnings: tuple[Notice, ...]
    explanation: Annotated[str | None, "If no integers were fixed: why."] = None
    id: Annotated[str | None, "The epoch's."] = None


@record
class Smoothed(Report):
    """A whole recording."""

    results: Annotated[tuple[SmoothedEpoch, ...], "One for each epoch, in their order."]
    estimate: Annotated[PositionEstimate | None, "With `static`: the rover's one position."] = None
