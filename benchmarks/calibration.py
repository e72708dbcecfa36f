"""Do the named tests keep their failure rates? Counted on floats drawn from real covariances."""

import numpy as np
from scipy.stats import binom

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support import corpus
from tests.support.problems import draw_floats

RATES, SAMPLES = (0.001, 0.01, 0.05), 20_000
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


def chosen_covariances():
    problems = [corpus.arrays(epoch) for epoch in corpus.real()]
    weakness = np.array([ambifix.fix(*problem).success_rate.failure for problem in problems])
    nearest = (int(np.abs(np.log((weakness + 1e-30) / aim)).argmin()) for aim in WEAKNESSES)
    return [problems[index][1] for index in dict.fromkeys(nearest)]


def summary(failures, samples):
    """The cells of one row. `failures` has a row for each covariance and a column for each rate."""
    least = binom.sf(failures - 1, samples, RATES).min()
    shares = (failures / samples / RATES).T
    return *(f"{np.median(each):.2f}, {each.max():.2f}" for each in shares), f"{least:.3f}"


def study(covariance):
    """Wrong fixes, by test and rate."""
    rng = np.random.default_rng(len(covariance))
    samples = draw_floats(rng, covariance, SAMPLES)
    wrong = np.array([ambifix.fix(floats, covariance).ambiguities.any() for floats in samples])
    return [list(failures_of(test, covariance, samples, wrong, rng)) for test in TESTS]


def run():
    failures = np.array(in_parallel(study, chosen_covariances()))
    table(
        f"Counted over asked failure rate: median and highest of {len(failures)} covariances",
        ["Test", *map(str, RATES), "Least p-value"],
        ((f"`{test}`", *summary(failures[:, i], SAMPLES)) for i, test in enumerate(TESTS)),
    )
