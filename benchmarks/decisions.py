"""The decisions on real receiver data, beside the usual rules."""

import itertools
from collections import Counter
from functools import partial

import numpy as np

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support import corpus
from tests.support.rewriting import WRITINGS, differ, shuffled

RULES = {
    "**`validate`**": (ambifix.validate, False),
    "**`par`**": (ambifix.par, False),
    "**`par` with memory**": (ambifix.par, True),
    "Ratio ≥ 3, RTKLIB's default": (partial(ambifix.validate, threshold=3), False),
    "Our ratio test at a failure rate of 0.001": (partial(ambifix.validate, test="ratio"), False),
    "Partial fixing at 0.995": (partial(ambifix.par, strategy="success_rate"), False),
    "Always the best candidate": (partial(ambifix.validate, threshold=1), False),
}
FOLDERS = "sites", "streets", "real"
RISKS = 0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 0.5, 1
POSITION = "within5", "within15", "bounded", "bounded50", "beyond", "gross"


def scores(name):
    return [corpus.total(corpus.score(folder, *RULES[name])) for folder in FOLDERS]


def timed(epoch):
    return epoch["request"] | {"time_s": corpus.tool("score").seconds_of_day(epoch)}


def outcomes(folder):
    """Where the truth is known: n, whether the best is untrue, and its risk, also with memory."""
    rows, looking_held = [], 0
    for epochs in corpus.sets(folder).values():
        rover = ambifix.Rover()
        for epoch in epochs:
            truth = corpus.truth_of(epoch)
            answers = ambifix.validate(**epoch["request"]), rover.validate(**timed(epoch))
            looking_held += any(each.code == "looks_held" for each in answers[0].warnings)
            if not np.isnan(truth).any():
                untrue = (answers[0].candidates[0].ambiguities != truth).any()
                rows.append((len(truth), untrue, *(1 - answer.statistic for answer in answers)))
    return np.array(rows), looking_held


def by_decade(untrue, risks):
    for low, high in itertools.pairwise(RISKS):
        own = (risks <= high) & ((risks > low) | (low == 0))
        yield (
            f"{own.sum():,}: {risks[own].sum():.2g} / {untrue[own].sum():.0f}" if own.any() else ""
        )


def rewritten(task):
    """How often `par`'s decision flips, and how often its risk moves by over 1%."""
    (name, with_memory), rng, counts = task, np.random.default_rng(0), Counter()
    for epochs in (e for folder in FOLDERS for e in corpus.sets(folder).values()):
        one, other = (ambifix.Rover(), ambifix.Rover()) if with_memory else (ambifix, ambifix)
        for epoch in epochs:
            request = timed(epoch) | ({} if name in WRITINGS else {"labels": None})
            answers = one.par(**request), other.par(**WRITINGS.get(name, shuffled)(rng, request))
            flips, moves = differ(*answers)
            counts.update(epochs=1, flips=int(flips), moves=int(moves))
    return name, with_memory, counts["epochs"], counts["flips"], counts["moves"]


def run():
    for folder in FOLDERS:
        corpus.sets(folder)
    found = dict(zip(RULES, in_parallel(scores, RULES), strict=True))
    rows = [(name, *map(corpus.triple, each)) for name, each in found.items()]
    table("Usable / wrong / mismatch", ["Rule", *FOLDERS], rows)
    rows = [
        (folder, name, *(f"{found[name][i][column]:,}" for column in POSITION))
        for i, folder in enumerate(FOLDERS[:2])
        for name in list(RULES)[1:3]
    ]
    table("The estimate", ["Corpus", "Rule", *POSITION], rows)

    (sites, streets, real), looking_held = zip(*in_parallel(outcomes, FOLDERS), strict=True)
    both = np.vstack([sites, real])
    kinds = {"n > 10": both[both[:, 0] > 10], "n ≤ 10": both[both[:, 0] <= 10], "streets": streets}
    for column, title in ((2, "without memory"), (3, "with memory")):
        columns = [by_decade(each[:, 1], each[:, column]) for each in kinds.values()]
        rows = zip((f"{high:g}" for high in RISKS[1:]), *columns, strict=True)
        table(f"Epochs: untrue best candidates expected / found, {title}", ["Risk", *kinds], rows)
    table("Epochs with looks_held", FOLDERS, [looking_held])

    tasks = [*itertools.product(WRITINGS, (False, True)), ("order, without labels", False)]
    heading = ["Writing", "Memory", "Epochs", "Decisions flipped", "Risks moved"]
    table("One problem, written in another way", heading, in_parallel(rewritten, tasks))
