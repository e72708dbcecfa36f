"""`ambifix rtk` beside RTKLIB-EX's own post-processing, and how `smooth` grows with a recording."""

import math
import resource
import subprocess
import sys
import time
from collections import Counter
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

import ambifix
from ambifix_cli.status.carriers import BEIDOU_OF_2_5
from benchmarks.measure import duration, in_parallel, table
from benchmarks.recordings import FOLDER, judged, share_of, total_of
from benchmarks.tracking import list_draws, thinned_stretches
from examples.simulated_residuals import World
from examples.simulated_residuals import run as simulate
from tests.support import corpus
from tests.support.server import COMMAND

RULES = ["forward", "combined", "eager", "ambifix"]
GPS_START = datetime(1980, 1, 6)
WEEK_S = 604_800


def whole_files():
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


def from_the_status(scratch, files, site, run):
    """The positions of `ambifix track` on the status of an unmodified RTKLIB-EX."""
    tool = corpus.tool("whole_files")
    settings = tool.configuration(site, run, "forward")
    settings += "pos2-armode=off\npos2-gloarmode=off\nout-outstat=residual\n"
    Path(scratch, "run.conf").write_text(settings)
    subprocess.run([sys.executable, "-c", tool.POSTPOS, *files], cwd=scratch, capture_output=True)
    command = [COMMAND, "track", "out.pos.stat", "--format=xyz"]
    command += ["--glonass-channels", files[2], "--beidou-bands", ",".join(BEIDOU_OF_2_5)]
    output = subprocess.run(command, cwd=scratch, capture_output=True, text=True).stdout
    positions = {}
    for line in output.splitlines():
        if not line.startswith("%"):
            day, clock, x, y, z, quality, *_ = line.split()
            moment = datetime.strptime(f"{day} {clock}", "%Y/%m/%d %H:%M:%S.%f")
            second = round((moment - GPS_START).total_seconds()) % WEEK_S
            positions[second] = [float(x), float(y), float(z)], quality == "1"
    return positions


def status_and_resolver(name):
    """By run of this site, the counts of both. Each has the same settings, and no restarts."""
    tool = corpus.tool("whole_files")
    recording = corpus.tool("closed_loop").read_site(FOLDER / name)
    by_resolver = []

    def both(scratch, files, site, run, _):
        unbroken = run | {"restart_s": math.inf}
        by_resolver.append(corpus.tool("closed_loop").score(*recording, unbroken, "ambifix"))
        return from_the_status(scratch, files, site, run)

    with patch.object(tool, "positions_of", both):
        by_status = [counts["status"] for _, counts in tool.score_all(FOLDER, ["status"], name)]
    return list(zip(by_status, by_resolver, strict=True))


def status_files():
    sites = in_parallel(status_and_resolver, [folder.name for folder in sorted(FOLDER.iterdir())])
    by_way = zip(*(pair for site in sites for pair in site), strict=True)
    rows = [
        (name, f"{share_of(own):.1%}", total_of(own, "off"), total_of(own, "wrong"))
        for name, own in zip(("The status file", "`Resolver`"), by_way, strict=True)
    ]
    table("Forward, on whole files", ["From", "Share", "Off", "Wrong"], rows)


def thinned_run(task):
    counts = Counter()
    for epochs in thinned_stretches(task):
        results = ambifix.smooth([request for request, _ in epochs]).results
        for entry, (_, truth) in zip(results, epochs, strict=True):
            counts.update(judged(entry.estimate, truth) if truth else {})
    return counts


def thinned_runs():
    counts = sum(in_parallel(thinned_run, list_draws()), Counter())
    columns = ["usable", "off", "wrong"]
    table("`smooth`, thinned and with slips", columns, [[counts[each] for each in columns]])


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
    sys.path.append(str(corpus.SHARED / "tools"))  # One tool imports another.
    status_files()
    whole_files()
    thinned_runs()
    growth()
