"""Saying what was left out of a run, and why it may have few fixes."""

import math
import statistics
from collections.abc import Iterator, Sequence

from ambifix_cli.positions.solving import Request
from ambifix_cli.readers.complaints import remark
from ambifix_cli.status.requests import Requests

# Over longer steps a velocity predicts nothing, and round-off makes RTKLIB's filter diverge.
LONGEST_DYNAMIC_INTERVAL_S = 5.5
_FEW_FIXES = 0.5
# Below these, fixes are slow or rare however good the data is.
_FEWEST_SIGNALS = 10
_SHORTEST_RUN_S = 60.0
_WEAKEST_CN0 = 36.0
# Beyond this, the ionosphere usually differs by a good part of a cycle.
_LONGEST_BASELINE_M = 20e3
_MOST_SLIPS = 0.1
_MOST_HALF_CYCLES = 0.3
_HOW_TO_GIVE = {
    "R": "GLONASS was left out, since its channels are not known. Give --glonass-channels.",
    "C": "BeiDou was left out where its carriers are not known. Give --beidou-bands.",
}


def explain_run(counts: Requests, sample: Sequence[Request], fixed_share: float) -> None:
    """`sample` has the run's requests, or its latest ones."""
    for letter in counts.without_wavelength:
        remark(_HOW_TO_GIVE.get(letter, "SBAS, or a band of an unknown carrier, was left out."))
    if fixed_share < _FEW_FIXES:
        causes = "; ".join(_causes(counts, sample))
        otherwise = "the phases fit no integers well, as among reflections or with a wrong base"
        remark(f"few epochs are fixed. The likely cause: {causes or otherwise}.")


def _causes(counts: Requests, sample: Sequence[Request]) -> Iterator[str]:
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
