"""The requests that `Resolver` sends in the closed loop, kept so that they can be replayed.

Nothing is fed back into the engine, so a replay gives the closed loop's counts in less time.
"""

import math
from collections import Counter
from functools import cache
from statistics import mean
from typing import NamedTuple

import ambifix
from ambifix.engines.rtklib import Resolver
from benchmarks.measure import in_parallel
from tests.support import corpus

FOLDER = corpus.SHARED / "corpus/observations"
USABLE_M, WRONG_M, TRUTH_M = 0.15, 0.30, 0.03


class Run(NamedTuple):
    stretches: list  # For each start of the filter, a list of (request, true position or None).
    epochs: int  # Those with a truth, also where the engine had nothing to ask.


class _Recorder(Resolver):
    def __init__(self, stretches, truth_at, route):
        # `Resolver` sends the engine's floats if the rover has an option that only `par` takes.
        super().__init__(ambifix.Rover(candidates=2) if route == "par" else None)
        self._stretch = []
        self._truth_at = truth_at
        stretches.append(self._stretch)

    def request(self, rtk, nav=None):
        request = super().request(rtk, nav)
        if request is not None:
            kept = {name: value for name, value in request.items() if name != "memory"}
            self._stretch.append((kept, self._truth_at(round(request["time_s"]))))
        return request


def _runs_of(task):
    folder, with_slips, route = task
    tool = corpus.tool("closed_loop")
    site, epochs, orbits, truth_at = tool.read_site(folder)
    if with_slips:
        tool.add_slips(epochs)
    runs = {}
    for name, settings in site["runs"].items():
        stretches = []

        def recorder(_, stretches=stretches):
            return _Recorder(stretches, truth_at, route)

        counts = tool.score(site, epochs, orbits, truth_at, settings, "ambifix", recorder)
        runs[f"{folder.name}/{name}"] = Run(stretches, counts["epochs"])
    return runs


@cache
def recorded_runs(with_slips, route="track", sites=FOLDER):
    tasks = [(folder, with_slips, route) for folder in sorted(sites.iterdir())]
    return {name: run for runs in in_parallel(_runs_of, tasks) for name, run in runs.items()}


def engines_requests(route):
    """Every fourth epoch of the closed loop, with the memory that it had."""
    requests = []
    for run in (recorded_runs(0) if route == "track" else recorded_runs(0, route)).values():
        for stretch in run.stretches:
            memory = ""
            for request, _ in stretch:
                requests.append(request | {"memory": memory})
                memory = getattr(ambifix, route)(**requests[-1]).memory
    return requests[::4]


def judged(estimate, truth):
    """What an estimate counts as, by the closed loop's definitions."""
    error = math.dist(estimate.values, truth)
    level = estimate.protection_level
    counts = Counter(bounded=level is not None)
    counts["misled"] += level is not None and error > level + TRUTH_M
    if estimate.status == "fixed":
        counts["usable" if error <= USABLE_M else "off" if error <= WRONG_M else "wrong"] += 1
    return counts


def replayed(run, **options):
    counts = Counter(epochs=run.epochs)
    for stretch in run.stretches:
        rover = ambifix.Rover(**options)
        for request, truth in stretch:
            answer = rover.track(**request)
            if truth:
                counts.update(judged(answer.estimate, truth))
    return counts


def share_of(scores):
    """The mean, over the runs, of the share of epochs that are usable."""
    return mean(counts["usable"] / counts["epochs"] for counts in scores)


def total_of(scores, column):
    return sum(counts[column] for counts in scores)
