"""The problems with known answers, which live outside the project in ../shared."""

import gzip
import importlib.util
import json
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
    spec.loader.exec_module(module)
    return module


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
