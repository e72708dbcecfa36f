"""Faults added to real epochs: what is still fixed, and what is fixed wrongly."""

from collections import Counter
from functools import cache

import numpy as np

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support import corpus, faults

FAULTS = {
    "A new satellite": faults.new_satellite,
    "An empty slot": faults.empty_slot,
    "Half a cycle on one signal": faults.half_cycle,
    "Half a cycle on one signal of a reference": faults.reference_half_cycle,
    "A quarter cycle on some GPS L2 signals": faults.quarter_cycle,
    "0.3 to 0.5 cycles on one signal": faults.biased_signal,
    "0.3 to 0.5 cycles on each signal of a satellite": faults.biased_satellite,
    "Floats that mean nothing": faults.meaningless,
}


OF_SIGNALS = list(FAULTS)[2:7]


@cache
def trusted_epochs():
    """Every third epoch of `sites` and `real` whose integers are known and not already misjudged.

    Each comes with whether `par` fixes it as it is.
    """
    sets = corpus.sets("sites") | corpus.sets("real")
    known = [
        e for epochs in sets.values() for e in epochs if not np.isnan(corpus.truth_of(e)).any()
    ]
    answers = [(epoch, ambifix.par(**epoch["request"])) for epoch in known[::3]]
    return [(e, a.accepted) for e, a in answers if not corpus.is_untrue(a, corpus.truth_of(e))]


def counted(name):
    rng, counts, judge = np.random.default_rng(0), Counter(), corpus.tool("score").judge
    for epoch, before in trusted_epochs():
        request, shifted = FAULTS[name](rng, epoch["request"], corpus.truth_of(epoch))
        if np.array_equal(request["ambiguities"], epoch["request"]["ambiguities"]):
            continue
        expected = epoch["expected"] | {"true_ambiguities": shifted.tolist()}
        part = ambifix.par(**request)
        untrue = corpus.is_untrue(part, shifted)
        counts.update(
            epochs=1,
            before=before,
            fixes=part.accepted,
            par=untrue,
            harmful=untrue and judge({"request": request, "expected": expected}, part)["wrong"],
            survive=before and part.accepted and not untrue,
        )
    return counts


def trial(name):
    counts = counted(name)
    untrue, survive = counts["par"] / max(counts["fixes"], 1), counts["survive"] / counts["before"]
    return name, f"{counts['fixes']:,}", f"{untrue:.1%}", int(counts["harmful"]), f"{survive:.0%}"


def run():
    trusted_epochs()
    heading = ["Fault", "Fixes", "Untrue", "Wrong", "Survive"]
    table("Faults added to real epochs", heading, in_parallel(trial, FAULTS))
