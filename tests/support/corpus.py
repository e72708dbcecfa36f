"""The problems with known answers, which live outside the project in ../shared."""

import gzip
import importlib.util
import json
import math
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).resolve().parents[2]
SHARED = PROJECT.parent / "shared"
AVAILABLE = (SHARED / "corpus").is_dir()
ABSENT = "../shared, which holds the corpus and the network simulator, is absent"


@cache
def published():
    return [
        json.loads(line) for line in (SHARED / "corpus/published.jsonl").read_text().splitlines()
    ]


@cache
def real():
    files = sorted((SHARED / "corpus/real").glob("*.jsonl.gz"))
    return [
        json.loads(line)
        for file in files
        for line in gzip.decompress(file.read_bytes()).splitlines()
    ]


def arrays(epoch):
    floats = np.array(epoch["request"]["ambiguities"], float)
    return floats, np.array(epoch["request"]["covariance"], float).reshape(len(floats), -1)


@cache
def tool(name):
    spec = importlib.util.spec_from_file_location(name, SHARED / f"tools/{name}.py")
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module  # One tool imports another.
    spec.loader.exec_module(module)
    return module


def _with_late_base(epochs, late_s, every_s):
    """The base sends an epoch every so many seconds, and it comes so late."""
    bases = {
        time: [each for each in observations if each.rcv == 2] for time, observations in epochs
    }
    return [
        (time, [each for each in observations if each.rcv == 1] + bases[sent])
        for time, observations in epochs
        if (sent := (time - late_s) // every_s * every_s) in bases
    ]


def observed_runs(folder, with_slips=False, late_s=0, every_s=1):
    """By run: each epoch's request to `rtk`, its truth or None, and whether the filter starts."""
    closed_loop = tool("closed_loop")
    site, epochs, orbits, truth_at = closed_loop.read_site(folder)
    if with_slips:
        closed_loop.add_slips(epochs)
    epochs = _with_late_base(epochs, late_s, every_s)
    runs = {}
    for name, settings in site["runs"].items():
        run = runs[f"{folder.name}/{name}"] = []
        started = -math.inf
        for time, request in tool("observations").requests_for(site, epochs, orbits, settings):
            is_first = time - started >= settings.get("restart_s", math.inf)
            started = time if is_first else started
            run.append((request, truth_at(time), is_first))
    return runs


@cache
def network(case, seed=1):
    """Floats, covariance and truth, for a case's name or for (stations, satellites, hours)."""
    simulator = tool("network")
    if isinstance(case, str):
        return simulator.simulate(**simulator.CASES[case], seed=seed)
    return simulator.simulate(*case, seed=seed)


@cache
def sets(folder):
    """The epochs of `sites` or `real`, by set and in time order."""
    return tool("score").read_sets(SHARED / "corpus" / folder)


def score(folder, rule, with_memory=False):
    """The corpus's own counts for a rule, by set."""
    scoring = tool("score").score
    return {name: scoring(epochs, rule, with_memory) for name, epochs in sets(folder).items()}


def total(scores):
    return sum(scores.values(), Counter())


def truth_of(epoch):
    """NaN where an integer is not known."""
    unknown = [None] * len(epoch["request"]["ambiguities"])
    return np.array(epoch["expected"]["true_ambiguities"] or unknown, float)


def is_untrue(answer, truth):
    """Whether a fixed value differs from a known true one."""
    if not answer.accepted:
        return False
    combinations = getattr(answer, "combinations", np.eye(len(truth)))
    values = getattr(answer, "values", answer.ambiguities)
    known = np.abs(combinations) @ np.isnan(truth) == 0
    return bool((combinations @ np.nan_to_num(truth) != values)[known].any())


def triple(counts):
    return f"{counts['usable']:,} / {counts['wrong']} / {counts['mismatch']}"
