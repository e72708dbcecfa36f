"""The decisions on real receiver data, beside the usual rules."""

import itertools
from functools import partial

import numpy as np

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support import corpus

RULES = {
    "**`validate`**": (ambifix.validate, False),
    "**`par`**": (ambifix.par, False),
    "**`par` with memory**": (ambifix.par, True),
    "Ratio ≥ 3, RTKLIB's default": (partial(ambifix.validate, threshold=3), False),
    "Ratio ≥ 2": (partial(ambifix.validate, threshold=2), False),
    "The ratio test at a failure rate of 0.001": (partial(ambifix.validate, test="ratio"), False),
    "Partial fixing at 0.995": (partial(ambifix.par, strategy="success_rate"), False),
    "Always the best candidate": (partial(ambifix.validate, threshold=1), False),
}
RISKS = 0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 0.5, 1


def scores(name):
    return [corpus.score(folder, *RULES[name]) for folder in ("sites", "real")]


def outcomes(name):
    """The stated risk, and whether the integers are untrue, where the truth can tell."""
    (operation, with_memory), rows = RULES[name], []
    for epochs in corpus.sets("sites").values():
        rover = ambifix.Rover()
        for epoch in epochs:
            request, truth = epoch["request"], corpus.truth_of(epoch)
            time_s = corpus.tool("score").seconds_of_day(epoch)
            answer = rover.par(**request, time_s=time_s) if with_memory else operation(**request)
            assert answer.complete
            if np.isnan(truth).any():
                continue
            if operation is ambifix.validate:
                untrue = (answer.candidates[0].ambiguities != truth).any()
                rows.append((1 - answer.statistic, untrue))
            elif answer.accepted:
                rows.append((1 - answer.probability, corpus.is_untrue(answer, truth)))
    return np.array(rows)


def by_decade(rows):
    for low, high in itertools.pairwise(RISKS):
        own = rows[(rows[:, 0] <= high) & ((rows[:, 0] > low) | (low == 0))]
        yield f"{len(own):,}: {own[:, 0].sum():.2g} / {own[:, 1].sum():.0f}" if len(own) else ""


def run():
    corpus.sets("sites"), corpus.sets("real")
    found = dict(zip(RULES, in_parallel(scores, RULES), strict=True))
    rows = [(name, *(corpus.triple(corpus.total(s)) for s in each)) for name, each in found.items()]
    table("Usable / wrong / mismatch", ["Rule", "`sites`", "`real`"], rows)

    ours, shown = list(RULES)[:3], list(RULES)[:4]
    rows = [
        (name, len(epochs), *(corpus.triple(found[rule][0][name]) for rule in shown))
        for name, epochs in corpus.sets("sites").items()
    ]
    table("By set", ["Set", "Epochs", *shown], rows)

    totals = {name: corpus.total(found[name][0]) for name in ours}
    rows = [
        (name, c["accepted"], c["misled"], f"{c['tight'] / c['usable']:.0%}")
        for name, c in totals.items()
    ]
    table("Protection level", ["Rule", "Fixes", "Exceeded", "Usable ones within 0.30 m"], rows)

    columns = [by_decade(each) for each in in_parallel(outcomes, ours)]
    rows = zip((f"{high:g}" for high in RISKS[1:]), *columns, strict=True)
    table("Epochs: untrue ones expected / found", ["Stated risk, up to", *ours], rows)
