"""Runs the sampling kernels on the allowed threads. No result depends on their number."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np
from scipy.special import betaincinv

from ambifix.lattice import Lattice
from ambifix.numerics.apertures import Aperture
from ambifix.numerics.importance import Tilt
from ambifix.numerics.sampling import COLUMNS, count_successes, draw
from ambifix.results.rates import Interval, Simulated
from ambifix.runtime.budget import Budget, fork, supervisor
from ambifix.runtime.clock import WORK
from ambifix.types import FloatArray

T = TypeVar("T")
UNTILTED = Tilt(0.0, 0.0, 0.0)
# Handing work to a thread costs about as much as this many simulated ambiguities.
_WORTH_A_THREAD = 8192


@cache
def _default_threads() -> int:
    setting = os.environ.get("AMBIFIX_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    task: Callable[[int, int, Budget], T], count: int, n: int, budget: Budget
) -> list[T]:
    """Split range(count) among the threads, and charge their work to `budget`."""
    if count * n < 2 * _WORTH_A_THREAD:
        share = fork(budget)
        result = task(0, count, share)
        budget[WORK] += share[WORK]
        return [result]
    host = supervisor()
    allowed = _default_threads() if host is None else host.threads
    threads = max(1, min(allowed, count * n // _WORTH_A_THREAD, count))
    edges = [count * i // threads for i in range(threads + 1)]
    budgets = [fork(budget) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:  # It starts a thread only for work that it is given.
        others = pool.map(task, edges[1:], edges[2:], budgets[1:])
        results = [task(0, edges[1], budgets[0]), *others]
    budget[WORK] += sum(share[WORK] for share in budgets)
    return results


def draw_samples(
    lattice: Lattice,
    test: Aperture,
    count: int,
    seed: int,
    first: int,
    budget: Budget,
    *,
    tilt: Tilt = UNTILTED,
    wrong: bool = False,
    cap: float = np.inf,
    lightest: float = 0.0,
    most_work: float = np.inf,
) -> FloatArray | None:
    """Samples `first` onward, as `draw` describes them. None if the time ran out."""
    samples = np.empty((count, COLUMNS))
    fixed = (test, lattice.lower, lattice.variances, tilt, wrong, cap, lightest, most_work, seed)

    def task(start: int, stop: int, share: Budget) -> bool:
        return draw(*fixed, first + start, samples[start:stop], share)

    return samples if all(in_parallel(task, count, lattice.n, budget)) else None


# Success rates by counting (Joosten and Tiberius 2000).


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
