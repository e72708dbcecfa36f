"""The library beside RTKLIB and cssrlib."""

import dataclasses
import multiprocessing
import operator
import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from cssrlib.mlambda import mlambda
from matplotlib.figure import Figure

import ambifix
from benchmarks.measure import duration, geometric_mean, side_by_side, table
from benchmarks.peers import Rtklib, capped
from tests.support import corpus

BANDS = [(1, 20), (21, 49), (50, 100)]
STATIONS = (3, 5, 8, 12, 16, 20)  # Of a two-hour network: n = 52 to 494.
ROUNDS = 5


def as_arrays(request):
    parameters = {name: np.array(value) for name, value in request["parameters"].items()}
    arrays = {name: np.array(request[name]) for name in ("ambiguities", "covariance")}
    return request | arrays | {"parameters": parameters}


def ordinary_calls():
    """By name, a call for each epoch of `sites` with n ≤ 40, with labels and a position."""
    requests, carried = [], []
    for epochs in corpus.sets("sites").values():
        rover = ambifix.Rover()
        for epoch in epochs:
            request, time_s = (
                as_arrays(epoch["request"]),
                corpus.tool("score").seconds_of_day(epoch),
            )
            if len(request["ambiguities"]) <= 40:
                requests.append(request)
                carried.append(request | {"memory": rover.memory, "time_s": time_s})
            rover.par(**request, time_s=time_s)

    def reading(operation, requests):
        names = [each.name for each in dataclasses.fields(operation(**requests[0]))]
        read = operator.attrgetter(*names)
        return [lambda request=request: read(operation(**request)) for request in requests]

    return {
        "RTKLIB's `lambda()`": [Rtklib(r["ambiguities"], r["covariance"]) for r in requests],
        "`fix`": reading(ambifix.fix, requests),
        "`validate`": reading(ambifix.validate, requests),
        "`par`": reading(ambifix.par, requests),
        "`par` with memory": reading(ambifix.par, carried),
    }


def ordinary_rows():
    """Each passes through all epochs in turn. An epoch's time is the least of its rounds."""
    calls, clock = ordinary_calls(), time.perf_counter
    seconds = np.empty((ROUNDS, len(calls), len(calls["`fix`"])))
    for times in seconds:
        for row, own in zip(times, calls.values(), strict=True):
            for i, call in enumerate(own):
                start = clock()
                call()
                row[i] = clock() - start
    least = seconds.min(axis=0)
    unit = least[0].mean()
    return [
        (name, len(t), duration(t.mean()), f"{t.mean() / unit:.2f}", f"{p99 / unit:.1f}")
        for name, t, p99 in zip(calls, least, np.percentile(least, 99, axis=1), strict=True)
    ]


def time_problem(floats, covariance, with_cssrlib):
    """n, and seconds for ours, RTKLIB and cssrlib. NaN where RTKLIB gives up."""
    rtklib = Rtklib(floats, covariance)
    solved = rtklib() == 0
    best = ambifix.fix(floats, covariance).ambiguities
    assert not solved or (rtklib.integers[0].round() == best).all()
    cssrlib = side_by_side([partial(mlambda, floats, covariance)], 1) if with_cssrlib else [np.nan]
    ours, theirs = side_by_side([partial(ambifix.fix, floats, covariance), rtklib], 3)
    return [len(floats), ours, theirs if solved else np.nan, *cssrlib]


def time_problems(problems, cssrlib_every=0):
    def times():
        return [
            time_problem(*problem, cssrlib_every and i % cssrlib_every == 0)
            for i, problem in enumerate(problems)
        ]

    return np.array(capped(times) or [[np.nan] * 4])


def speed_row(name, times):
    ours, rtklib, cssrlib = times[~np.isnan(times[:, 2]), 1:].T
    sampled = ~np.isnan(cssrlib)
    return (
        name,
        len(ours),
        duration(geometric_mean(ours)),
        duration(geometric_mean(rtklib)),
        f"{geometric_mean(ours / rtklib):.2g}",
        (rtklib < ours).sum(),
        f"{geometric_mean((ours / cssrlib)[sampled]):.1g}" if sampled.any() else "",
    )


def peak_memory(floats, covariance):
    tracemalloc.start()  # Numba allocates through Python, so its arrays count too.
    ambifix.fix(floats, covariance)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_busy_cores():
    """Prints the time at n = 468 with the other cores busy, over that with them idle."""
    floats, covariance, _ = corpus.network("network-2h")
    calls = [partial(call, floats, covariance) for call in (ambifix.fix, ambifix.par)]

    def medians():
        return np.median([side_by_side(calls, 1) for _ in range(15)], axis=0)

    idle = medians()
    spin = [sys.executable, "-c", "while True: pass"]
    spinners = [subprocess.Popen(spin) for _ in range(multiprocessing.cpu_count() - 1)]
    try:
        ratios = medians() / idle
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
    heading = ["`fix`", "`par`"]
    table("n = 468: other cores busy, over idle", heading, [[f"{r:.2f}" for r in ratios]])


def plot(real, networks):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for column, name, colour in (
        (3, "cssrlib", "0.6"),
        (2, "RTKLIB", "#d95f02"),
        (1, "ambifix", "#1f6fb4"),
    ):
        axes.loglog(real[:, 0], 1e3 * real[:, column], ".", color=colour, markersize=4, label=name)
        axes.loglog(networks[:, 0], 1e3 * networks[:, column], "s-", color=colour, markersize=4)
    axes.set(xlabel="ambiguities (dots: real epochs; squares: simulated networks)", ylabel="ms")
    axes.set(
        title="Time for the two best candidates",
        xticks=(ticks := [5, 10, 20, 50, 100, 200, 500]),
        xticklabels=ticks,
    )
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(corpus.PROJECT / "docs/speed.png", dpi=110)


def run():
    heading = ["Call", "Epochs", "Mean", "Total over RTKLIB's", "p99 over RTKLIB's mean"]
    table("With labels and a position", heading, capped(ordinary_rows, 600))

    real = time_problems([corpus.arrays(epoch) for epoch in corpus.real()], cssrlib_every=20)
    rows = [
        speed_row(f"n {low}–{high}", real[(low <= real[:, 0]) & (real[:, 0] <= high)])
        for low, high in BANDS
    ]
    rows.append(speed_row("n = 468", time_problems([corpus.network("network-2h")[:2]])))
    heading = [
        "Problems",
        "Count",
        "ambifix",
        "RTKLIB",
        "Over RTKLIB's",
        "RTKLIB wins",
        "Over cssrlib's",
    ]
    table("The search alone", heading, rows)

    sized = [corpus.network((stations, 42, 2))[:2] for stations in STATIONS]
    networks = time_problems(sized)
    growth = {"Time": networks[:, 1], "Peak memory": [peak_memory(*problem) for problem in sized]}
    rows = [
        (name, f"n^{np.polyfit(np.log(networks[:, 0]), np.log(y), 1)[0]:.2f}")
        for name, y in growth.items()
    ]
    table("Growth from n = 52 to 494", ["Of", "Fitted"], rows)
    plot(real, networks)

    # In a process of its own, where BLAS has as many threads as in a caller's.
    plain = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
    code = "from benchmarks.speed import beside_busy_cores as run; run()"
    subprocess.run([sys.executable, "-c", code], env=plain, check=True, timeout=600)
