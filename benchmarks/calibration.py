"""Do the tests keep their failure rates? Counted on floats drawn from real covariances."""

import multiprocessing
from collections import defaultdict

import numpy as np
from scipy.stats import binom

import ambifix
from benchmarks.measure import table
from tests.support import corpus
from tests.support.problems import draw_floats

RATES, SAMPLES, PAR_SAMPLES = (0.001, 0.01, 0.05), 20_000, 4000
TESTS = [
    "ratio",
    "f_ratio",
    "difference",
    "projector",
    "ellipsoidal",
    "bootstrap",
    "least_squares",
    "optimal",
]
# The bootstrapped failure rates of the covariances to use, from strong to weak.
WEAKNESSES = (1e-4, 0.002, 0.01, 0.03, 0.07, 0.17, 0.3, 0.5, 0.7, 0.82, 0.93, 0.999)
REDUNDANCY = 10


def failures_of(test, covariance, samples, wrong, rng):
    """The statistic does not depend on the threshold, so each wrong sample is scored once."""

    def judge(floats, **options):
        residuals = {"squared_norm": rng.chisquare(REDUNDANCY), "redundancy": REDUNDANCY}
        options |= {"residuals": residuals} if test == "f_ratio" else {}
        return ambifix.validate(floats, covariance, test=test, **options)

    if test == "bootstrap":
        wrong = [ambifix.fix(x, covariance, method="bootstrap").ambiguities.any() for x in samples]
    statistics = np.array([judge(floats, threshold=1).statistic for floats in samples[wrong]])
    for rate in RATES:
        threshold = judge(samples[0], failure_rate=rate, include=["rates"]).threshold
        yield int(
            (statistics >= threshold if test == "difference" else statistics <= threshold).sum()
        )


def study(index):
    """For one covariance: (wrong fixes, samples) by test and rate, and the power of `auto`."""
    rng, covariance = np.random.default_rng(index), corpus.arrays(corpus.real()[index])[1]
    samples = draw_floats(rng, covariance, SAMPLES)
    fixes = [ambifix.fix(floats, covariance) for floats in samples]
    wrong, ratios = (
        np.array([fix.ambiguities.any() for fix in fixes]),
        np.array([fix.ratio for fix in fixes]),
    )
    failures, powers = {}, {}
    for test in TESTS:
        for rate, count in zip(
            RATES, failures_of(test, covariance, samples, wrong, rng), strict=True
        ):
            failures[test, rate] = count, SAMPLES
    for rate in RATES:
        accepted = np.array(
            [ambifix.validate(x, covariance, failure_rate=rate).accepted for x in samples]
        )
        failures["auto", rate] = int((accepted & wrong).sum()), SAMPLES
        parts = [
            ambifix.par(floats, covariance, failure_rate=rate) for floats in samples[:PAR_SAMPLES]
        ]
        failures["par", rate] = sum(part.values.any() for part in parts), PAR_SAMPLES
        # A long calibration stands in for the exact threshold: counting would be noisier.
        options = {
            "test": "ratio",
            "failure_rate": rate,
            "include": ["rates"],
            "time_limit_ms": 20_000,
        }
        exact = ambifix.validate(samples[0], covariance, **options, seed=1).threshold
        powers[rate] = int((accepted & ~wrong).sum()), int(((1 / ratios <= exact) & ~wrong).sum())
    return (len(covariance), fixes[0].success_rate.failure), failures, powers


def run():
    weakness = np.array(
        [ambifix.fix(*corpus.arrays(e)).success_rate.failure for e in corpus.real()]
    )
    chosen = dict.fromkeys(
        int(np.abs(np.log((weakness + 1e-30) / aim)).argmin()) for aim in WEAKNESSES
    )
    with multiprocessing.get_context("fork").Pool() as pool:
        studies = pool.map(study, chosen, chunksize=1)

    counted = defaultdict(list)
    for _, failures, _ in studies:
        for key, count in failures.items():
            counted[key].append(count)

    def row(test):
        counts = [np.array(counted[test, rate]) for rate in RATES]
        least = min(
            binom.sf(c[:, 0] - 1, c[:, 1], r).min() for c, r in zip(counts, RATES, strict=True)
        )
        shares = [c[:, 0] / c[:, 1] / rate for c, rate in zip(counts, RATES, strict=True)]
        return f"`{test}`", *(f"{np.median(s):.2f}, {s.max():.2f}" for s in shares), f"{least:.3f}"

    title = f"Counted over asked failure rate: median and highest of {len(studies)} covariances"
    table(title, ["Test", *map(str, RATES), "Least p-value"], map(row, [*TESTS, "auto", "par"]))
    rows = [
        (n, f"{failure:.2g}", *(f"{a} / {b}" for a, b in powers.values()))
        for (n, failure), _, powers in studies
    ]
    table(
        "Right fixes: `auto` / the ratio test",
        ["n", "Bootstrapped failure", *map(str, RATES)],
        rows,
    )
