"""Timing, and tables in Markdown."""

import multiprocessing
import time

import numpy as np


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def side_by_side(calls, rounds=5):
    """Seconds for each call. They take turns, so noise hits all alike. The least counts."""
    repeats = [min(max(int(1e-3 / timed(call)[1]), 1), 100) for call in calls]
    least = np.full(len(calls), np.inf)
    for _ in range(rounds):
        for i, (call, count) in enumerate(zip(calls, repeats, strict=True)):
            start = time.perf_counter()
            for _ in range(count):
                call()
            least[i] = min(least[i], (time.perf_counter() - start) / count)
    return least


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def duration(seconds):
    unit, scale = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def table(title, heading, rows):
    print(f"\n### {title}\n\n| {' | '.join(heading)} |\n|{' --- |' * len(heading)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def in_parallel(task, items):
    """For counting, not for timing. The children inherit the compiled kernels."""
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.map(task, items, chunksize=1)
