"""High dimensions: proofs, partial fixing, and QIF beside LAMBDA."""

from functools import partial

import numpy as np

import ambifix
from benchmarks.measure import duration, table, timed
from benchmarks.peers import Rtklib, capped
from tests.support import corpus

SEEDS = range(1, 6)
CASES = [
    "baseline-24h",
    "network-36min",
    "network-2h",
    "network-2h-multi",
    "network-30min-hard",
    (19, 78, 0.5),
]


def realisations(case):
    """One covariance takes seconds to simulate, so further floats are drawn from the first."""
    floats, covariance, truth = corpus.network(case)
    root = np.linalg.cholesky(covariance)
    others = [
        truth + root @ np.random.default_rng(seed).standard_normal(len(truth)) for seed in SEEDS[1:]
    ]
    return [floats, *others], covariance, truth


def span(values, show=str):
    low, high = show(min(values)), show(max(values))
    return low if low == high else f"{low} to {high}"


def rightly_fixed(answer, truth):
    return int((answer.combinations @ truth == answer.values).sum())


def proofs(case):
    samples, covariance, truth = realisations(case)
    fixes, seconds = zip(
        *[timed(partial(ambifix.fix, x, covariance, time_limit_ms=30_000)) for x in samples],
        strict=True,
    )
    in_default = sum(ambifix.fix(x, covariance).complete for x in samples)
    parts, part_seconds = zip(
        *[timed(partial(ambifix.par, x, covariance, time_limit_ms=5000)) for x in samples],
        strict=True,
    )
    return (
        f"`{case}`",
        len(truth),
        {0: "solves", -1: "gives up", None: "capped"}[capped(Rtklib(samples[0], covariance))],
        f"{sum(fix.complete for fix in fixes)} in {span(seconds, duration)}",
        in_default,
        f"{span([rightly_fixed(part, truth) for part in parts])} in {span(part_seconds, duration)}",
        sum(part.n_fixed - rightly_fixed(part, truth) for part in parts),
    )


def qif_beside_lambda(case):
    samples, covariance, truth = realisations(case)
    options = {"pairs": np.arange(len(truth)).reshape(-1, 2), "frequencies": [1575.42e6, 1227.6e6]}
    pairwise, pair_seconds = zip(
        *[timed(partial(ambifix.par, x, covariance, **options)) for x in samples], strict=True
    )
    whole, seconds = zip(
        *[timed(partial(ambifix.fix, x, covariance)) for x in samples], strict=True
    )
    same = [rightly_fixed(qif, ils.ambiguities) for qif, ils in zip(pairwise, whole, strict=True)]
    return (
        f"`{case}`",
        span([qif.n_fixed for qif in pairwise]),
        span([rightly_fixed(qif, truth) for qif in pairwise]),
        span(same),
        duration(np.median(pair_seconds)),
        f"{span([(ils.ambiguities == truth).sum() for ils in whole])} of {len(truth)}",
        duration(np.median(seconds)),
    )


def real_batch(epoch):
    answer, seconds = timed(partial(ambifix.par, **epoch["request"]))
    truth, counts = corpus.truth_of(epoch), corpus.tool("score").judge(epoch, answer)
    untrue = "yes" if corpus.is_untrue(answer, truth) else "no"
    usable = "yes" if counts["usable"] else "no"
    return len(truth), answer.n_fixed, f"`{answer.reason}`", untrue, usable, duration(seconds)


def run():
    sets = corpus.tool("score").read_sets(corpus.SHARED / "corpus")
    rows = [real_batch(epoch) for epochs in sets.values() for epoch in epochs]
    table("Real network batches", ["n", "Fixed", "Reason", "Untrue", "Usable", "Time"], rows)
    heading = ["Case", "n", "RTKLIB", "Proven, of 5", "Within 1 s", "`par`, rightly fixed", "Wrong"]
    table("Networks", heading, map(proofs, CASES))
    heading = ["Case", "QIF fixed", "Right", "Same as LAMBDA", "Time", "LAMBDA right", "Time"]
    table("QIF beside LAMBDA", heading, map(qif_beside_lambda, ["baseline-24h", "network-2h"]))
