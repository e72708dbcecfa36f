"""Success rates by counting (Joosten and Tiberius 2000)."""

import numpy as np
from scipy.special import betaincinv

from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.search.counting import count_successes
from ambifix.rates.simulation import in_parallel
from ambifix.results.rates import Interval, Simulated
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray


def simulate(
    lattice: Lattice,
    shift: FloatArray,
    shortest: float,
    samples: int,
    confidence: float,
    seed: int,
    budget: Budget,
) -> Simulated:
    """Count how often each estimator gives the true integers.

    `shift` is the whitened bias. No integer vector but 0 has a squared norm below `shortest`.
    """

    def task(start: int, stop: int, share: Budget) -> tuple[int, int, int, int]:
        fixed = (lattice.lower, lattice.variances, shift, shortest / 4, seed)
        return count_successes(*fixed, start, stop - start, share)

    done, *counts = np.sum(in_parallel(task, samples, lattice.n, budget), axis=0).tolist()
    ils, bootstrap, rounding = (_interval(count, done, confidence) for count in counts)
    return Simulated(samples=done, ils=ils, bootstrap=bootstrap, round=rounding)


def _interval(hits: int, total: int, confidence: float) -> Interval:
    tail, misses = (1 - confidence) / 2, total - hits
    return Interval(
        value=hits / max(total, 1),
        low=float(betaincinv(hits, misses + 1, tail)) if hits else 0.0,
        high=float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0,
    )
