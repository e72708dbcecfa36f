"""Runs the sampling kernels on the allowed threads. No result depends on their number."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.sampling import draws
from ambifix.kernels.sampling.aperture import Aperture
from ambifix.kernels.sampling.tilt import Tilt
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


def draw(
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
    """Samples `first` onward, as `draws.draw` describes them. None if the time ran out."""
    samples = np.empty((count, draws.COLUMNS))
    fixed = (test, lattice.lower, lattice.variances, tilt, wrong, cap, lightest, most_work, seed)

    def task(start: int, stop: int, share: Budget) -> bool:
        return draws.draw(*fixed, first + start, samples[start:stop], share)

    return samples if all(in_parallel(task, count, lattice.n, budget)) else None
