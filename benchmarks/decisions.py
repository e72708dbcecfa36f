"""Right and wrong fixes on real receiver data, and on faults added to its covariances."""

from collections import Counter

import numpy as np

import ambifix
from benchmarks.measure import table
from tests.support import corpus
from tests.support.problems import draw_floats

TRIALS = 1000
# From the corpus's README. LAMBDA 4.0 runs under Octave, and refuses the epochs as they are.
QUOTED = [("LAMBDA 4.0's fixed failure rate of 0.001, symmetrised (quoted)", 548, 23)]


def on_real_data():
    epochs = corpus.real()

    def answers(operation, **options):
        return [operation(**epoch["request"], **options) for epoch in epochs]

    for name, options in {
        "**`validate`**": {},
        "Ratio ≥ 3, RTKLIB's default": {"threshold": 3},
        "Ratio ≥ 2": {"threshold": 2},
        "The ratio test at a failure rate of 0.001": {"test": "ratio"},
    }.items():
        yield name, *corpus.tally_validate(epochs, answers(ambifix.validate, **options))
    yield from QUOTED
    for name, options in {
        "**`par`**": {},
        "Partial fixing at 0.995": {"strategy": "success_rate"},
    }.items():
        usable, wrong = corpus.tally_par(epochs, answers(ambifix.par, **options))
        yield name, f"{usable} usable", wrong


def with_fault(rng, fault, epoch):
    """Floats whose true integers are 0. A bias is 0.3 to 0.5 cycles."""
    covariance = corpus.arrays(epoch)[1]
    floats, labels = draw_floats(rng, covariance), epoch["request"]["labels"]
    label = rng.choice(labels)
    if fault == "All errors 8 times too large":
        return 8 * floats
    if fault == "Floats that mean nothing":
        return rng.uniform(1e3, 1e4, len(floats))
    # A label reads reference-satellite:signal, as in G07-G08:f1.
    if fault == "One signal of a satellite":
        biased = np.array(labels) == label
    elif fault == "All signals of a satellite":
        biased = np.array([other[4:7] == label[4:7] for other in labels])
    else:
        biased = np.array([(other[:3], other[7:]) == (label[:3], label[7:]) for other in labels])
        return floats + biased * rng.uniform(0.3, 0.5)
    return floats + biased * rng.uniform(0.3, 0.5, len(floats))


def under_faults():
    rng = np.random.default_rng(0)
    strong = [
        e for e in corpus.real() if ambifix.fix(*corpus.arrays(e)).success_rate.failure < 1e-3
    ]
    strong = [epoch for epoch in strong if len(epoch["request"]["labels"]) < 50]
    faults = [
        "One signal of a satellite",
        "All signals of a satellite",
        "One signal of a reference",
    ]
    for fault in [*faults, "All errors 8 times too large", "Floats that mean nothing"]:
        counts = Counter()
        for epoch in rng.choice(strong, TRIALS):
            problem = with_fault(rng, fault, epoch), corpus.arrays(epoch)[1]
            whole, part = ambifix.validate(*problem), ambifix.par(*problem)
            counts["validate", bool(whole.ambiguities.any())] += whole.accepted
            counts["par", bool(part.values.any())] += part.accepted
        yield (
            fault,
            *(counts[name, wrong] for name in ("validate", "par") for wrong in (False, True)),
        )


def run():
    table(
        "935 real epochs; the best candidate is right in 807",
        ["Rule", "Right", "Wrong"],
        on_real_data(),
    )
    heading = ["Fault", "`validate` right", "Wrong", "`par` right", "Wrong"]
    table(f"{TRIALS} simulated faults each", heading, under_faults())
