"""Faults added to real epochs: what is still fixed, and what is fixed wrongly."""

from collections import Counter

import numpy as np

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support import corpus, faults

FAULTS = {
    "A new satellite": faults.new_satellite,
    "An empty slot": faults.empty_slot,
    "Half a cycle on one signal": faults.half_cycle,
    "Half a cycle on one signal of a reference": faults.reference_half_cycle,
    "0.3 to 0.5 cycles on one signal": faults.biased_signal,
    "0.3 to 0.5 cycles on each signal of a satellite": faults.biased_satellite,
    "Floats that mean nothing": faults.meaningless,
}


def trial(name):
    """Every third epoch of `sites` whose integers are all known and were not already misjudged."""
    rng, counts, judge = np.random.default_rng(0), Counter(), corpus.tool("score").judge
    epochs = [epoch for each in corpus.sets("sites").values() for epoch in each]
    for epoch in [e for e in epochs if not np.isnan(corpus.truth_of(e)).any()][::3]:
        truth, before = corpus.truth_of(epoch), ambifix.par(**epoch["request"])
        if corpus.is_untrue(before, truth):
            continue
        request, shifted = FAULTS[name](rng, epoch["request"], truth)
        expected = epoch["expected"] | {"true_ambiguities": shifted.tolist()}
        whole, part = ambifix.validate(**request), ambifix.par(**request)
        counts.update(
            epochs=1,
            before=before.accepted,
            validate=corpus.is_untrue(whole, shifted),
            par=corpus.is_untrue(part, shifted),
            harmful=judge({"request": request, "expected": expected}, part)["wrong"],
            survive=before.accepted and part.accepted and not corpus.is_untrue(part, shifted),
            new=bool(part.combinations[:, len(truth) :].any()),
        )
    shares = [counts[each] / counts["epochs"] for each in ("validate", "par", "harmful")]
    return (
        name,
        *(f"{share:.2%}" for share in shares),
        f"{counts['survive'] / counts['before']:.1%}",
        counts["new"] if len(shifted) > len(truth) else "",
    )


def run():
    heading = ["Fault", "`validate` untrue", "`par` untrue", "`par` wrong", "`par` survives"]
    table("Faults added to real epochs", [*heading, "New one fixed"], in_parallel(trial, FAULTS))
