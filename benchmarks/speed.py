"""The library beside RTKLIB and cssrlib, in one process."""

import tracemalloc
from functools import partial

import numpy as np
from cssrlib.mlambda import mlambda
from matplotlib.figure import Figure

import ambifix
from benchmarks.measure import duration, geometric_mean, side_by_side, table
from benchmarks.peers import Rtklib
from tests.support import corpus

BANDS = [(1, 20), (21, 49), (50, 100)]
STATIONS = (3, 5, 8, 12, 16, 20)  # Of a two-hour network: n = 52 to 494.


def read_all(floats, covariance):
    """`fix` builds its nested records when they are read. This pays for them too."""
    answer = ambifix.fix(floats, covariance)
    return answer.ambiguities, answer.candidates, answer.success_rate, answer.ratio


def time_problem(floats, covariance, with_cssrlib):
    """n, and seconds for ours, ours in full, RTKLIB and cssrlib. NaN where RTKLIB gives up."""
    rtklib = Rtklib(floats, covariance)
    solved = rtklib() == 0
    best = ambifix.fix(floats, covariance).ambiguities
    assert not solved or (rtklib.integers[0].round() == best).all()
    ours = [partial(call, floats, covariance) for call in (ambifix.fix, read_all)]
    cssrlib = side_by_side([partial(mlambda, floats, covariance)], 1) if with_cssrlib else [np.nan]
    *seconds, theirs = side_by_side([*ours, rtklib])
    return [len(floats), *seconds, theirs if solved else np.nan, *cssrlib]


def speed_row(name, times):
    times = times[~np.isnan(times[:, 3])]
    ours, full, rtklib, cssrlib = times[:, 1:].T
    sampled = ~np.isnan(cssrlib)
    return (
        name,
        len(times),
        duration(geometric_mean(ours)),
        duration(geometric_mean(rtklib)),
        f"{geometric_mean(rtklib / ours):.2f}×",
        f"{geometric_mean(rtklib / full):.2f}×",
        (rtklib < ours).sum(),
        f"{geometric_mean((cssrlib / ours)[sampled]):.0f}×" if sampled.any() else "",
    )


def peak_memory(floats, covariance):
    tracemalloc.start()  # Numba allocates through Python, so its arrays count too.
    ambifix.fix(floats, covariance)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def plot(real, networks):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for column, name, colour in (
        (4, "cssrlib", "0.6"),
        (3, "RTKLIB", "#d95f02"),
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
    problems = [corpus.arrays(epoch) for epoch in corpus.real()]
    real = np.array([time_problem(*problem, i % 5 == 0) for i, problem in enumerate(problems)])
    rows = [
        speed_row(f"n {low}–{high}", real[(low <= real[:, 0]) & (real[:, 0] <= high)])
        for low, high in BANDS
    ]
    large = time_problem(*corpus.network("network-2h")[:2], with_cssrlib=True)
    rows.append(speed_row("`network-2h`, n = 468", np.array([large])))
    heading = [
        "Problems",
        "Count",
        "ambifix",
        "RTKLIB",
        "Ratio",
        "All fields read",
        "RTKLIB wins",
        "Against cssrlib",
    ]
    table("`fix`, two candidates", heading, rows)

    def whole_corpus(operation):
        for problem in problems:
            operation(*problem)

    operations = ambifix.fix, ambifix.validate, ambifix.par
    totals = side_by_side([partial(whole_corpus, operation) for operation in operations])
    rows = [
        (f"`{o.__name__}`", duration(t), f"{t / totals[0]:.1f}×")
        for o, t in zip(operations, totals, strict=True)
    ]
    table("All 935 epochs, default options", ["Call", "Total time", "Over `fix`"], rows)

    sized = [corpus.network((stations, 42, 2))[:2] for stations in STATIONS]
    networks = np.array([time_problem(*problem, with_cssrlib=False) for problem in sized])
    growth = {"Time": networks[:, 1], "Peak memory": [peak_memory(*problem) for problem in sized]}
    rows = [
        (name, f"n^{np.polyfit(np.log(networks[:, 0]), np.log(y), 1)[0]:.2f}")
        for name, y in growth.items()
    ]
    table("Growth from n = 52 to 494", ["Of", "Fitted"], rows)
    plot(real, networks)
