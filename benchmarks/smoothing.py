"""`ambifix rtk` beside RTKLIB-EX's own post-processing, and how `smooth` grows with a recording."""

import resource
import subprocess
import sys
import time
from collections import Counter

import ambifix
from benchmarks.measure import duration, table
from benchmarks.recordings import FOLDER, share_of, total_of
from examples.simulated_residuals import World
from examples.simulated_residuals import run as simulate
from tests.support import corpus

RULES = ["forward", "combined", "eager", "ambifix"]


def whole_files():
    sys.path.append(str(corpus.SHARED / "tools"))  # One tool imports another.
    tool = corpus.tool("whole_files")
    seconds = Counter()
    untimed = tool.positions_of

    def timed(*arguments):
        start = time.perf_counter()
        positions = untimed(*arguments)
        seconds[arguments[-1]] += time.perf_counter() - start
        return positions

    tool.positions_of = timed
    runs = dict(tool.score_all(FOLDER, RULES))
    rows = []
    for rule in RULES:
        own = [counts[rule] for counts in runs.values()]
        counts = (total_of(own, column) for column in ("off", "wrong"))
        ratio = f"{seconds[rule] / seconds['combined']:.2f}"
        rows.append((rule, f"{share_of(own):.1%}", *counts, duration(seconds[rule]), ratio))
    table("Whole files", ["Rule", "Share", "Off", "Wrong", "Time", "Over `combined`"], rows)


def smooth_for(hours):
    """Prints the time and the memory that it adds. The sky is that of each quarter hour again."""
    ambifix.warm_up()
    requests = []
    for part in range(4 * hours):
        for epoch in simulate(900, part, World(speed=0), slips={}):
            request = epoch.request | {"time_s": len(requests)}
            requests.append(request | {"base_id": str(part)})
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    ambifix.smooth(requests)
    seconds = time.perf_counter() - start
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(f"{duration(seconds)},{added / 1024:.0f} MiB")


def growth():
    rows = []
    for hours in (1, 10):
        code = f"from benchmarks.smoothing import smooth_for; smooth_for({hours})"
        output = subprocess.check_output([sys.executable, "-c", code], text=True)
        rows.append((hours, *output.strip().split(",")))
    table("`smooth`, at 1 Hz with 16 signals", ["Hours", "Time", "Memory added"], rows)


def run():
    whole_files()
    growth()
