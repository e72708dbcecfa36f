"""Saying what was left out of a run, and why it may have few fixes."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from ambifix_cli.positions.binding import as_date
from ambifix_cli.positions.rows import Request
from ambifix_cli.readers.complaints import remark

_FEW_FIXES = 0.5
# Below these, fixes are slow or rare however good the data is.
_FEWEST_SIGNALS = 10
_SHORTEST_RUN_S = 60.0
_WEAKEST_CN0 = 36.0
# Beyond this, the ionosphere usually differs by a good part of a cycle.
_LONGEST_BASELINE_M = 20e3
_MOST_SLIPS = 0.1
_MOST_HALF_CYCLES = 0.3
_SPANS_NAMED = 3


def count_of(count: int) -> str:
    return "1 epoch" if count == 1 else f"{count:,} epochs"


class Tally:
    """What a run has used, and what it has lost."""

    def __init__(self) -> None:
        self.epochs = 0
        self.used = Counter[str]()  # Signals, by the letter of their system.
        self.half_cycles = 0
        self.gross_codes = Counter[str]()  # Epochs, by satellite.
        self.lost = Counter[str]()  # Epochs, by cause.
        self.first_s = math.nan
        self._spans: dict[str, list[list[float]]] = {}  # The first few for each cause.
        self._last_lost: dict[str, int] = {}

    def count_epoch(self, time_s: float) -> None:
        self.first_s = time_s if self.epochs == 0 else self.first_s
        self.epochs += 1

    def lose(self, time_s: float, cause: str) -> bool:
        """The epoch that was last counted has no position. Returns whether that starts a span."""
        is_new = self._last_lost.get(cause) != self.epochs - 1
        self._last_lost[cause] = self.epochs
        self.lost[cause] += 1
        spans = self._spans.setdefault(cause, [])
        if is_new and len(spans) <= _SPANS_NAMED:
            spans.append([time_s, time_s])
        spans[-1][1] = time_s
        return is_new

    def name_losses(self) -> None:
        for cause, count in self.lost.most_common():
            spans = [dict.fromkeys(map(as_date, span)) for span in self._spans[cause]]
            named = ", ".join(" to ".join(span) for span in spans[:_SPANS_NAMED])
            more = ", and later ones" if len(spans) > _SPANS_NAMED else ""
            remark(f"{count_of(count)} had no RTK position, since {cause}: {named}{more}.")
        for satellite, count in self.gross_codes.items():
            remark(
                f"{satellite} was left out at {count_of(count)}, where its code is kilometres off."
            )


def explain_run(tally: Tally, sample: Sequence[Request], fixed: int) -> None:
    """`sample` has the run's requests, or its latest ones."""
    tally.name_losses()
    if fixed < _FEW_FIXES * (tally.epochs - tally.lost.total()):
        causes = "; ".join(_causes(tally, sample))
        otherwise = (
            "the phases fit no integers well, as under a strong ionosphere, among reflections or "
            "with a wrong base"
        )
        remark(f"few epochs are fixed. The likely cause: {causes or otherwise}.")


def _causes(counts: Tally, sample: Sequence[Request]) -> Iterator[str]:
    share = counts.half_cycles / max(counts.half_cycles + counts.used.total(), 1)
    if share > _MOST_HALF_CYCLES:
        yield f"{share:.0%} of the phases carry the half-cycle flag, and cannot be fixed"
        return
    if not sample:
        yield "the rover and the base have no carrier phases in common"
        return
    signals = statistics.median(len(each["labels"]) for each in sample)
    if signals < _FEWEST_SIGNALS:
        yield f"the receivers have only {signals:.0f} signals in common"
    slips = statistics.mean(len(each["slipped"]) / len(each["labels"]) for each in sample)
    if slips > _MOST_SLIPS:
        yield f"{slips:.0%} of the phases slip at each epoch"
    strengths = [cn0 for each in sample for cn0 in each["cn0"] if cn0]
    if strengths and (cn0 := statistics.median(strengths)) < _WEAKEST_CN0:
        yield f"the rover's signals are weak, at {cn0:.0f} dB-Hz in the median"
    distance = math.dist(sample[-1]["rover_position"], sample[-1]["base_position"])
    if distance > _LONGEST_BASELINE_M:
        yield f"the base is {distance / 1000:.0f} km away"
    if (seconds := sample[-1]["time_s"] - sample[0]["time_s"]) < _SHORTEST_RUN_S:
        yield f"the run lasts only {seconds:.0f} s"
