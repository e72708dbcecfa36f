"""The problems with known answers, which live outside the project in ../shared."""

import gzip
import importlib.util
import json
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
def _simulator():
    spec = importlib.util.spec_from_file_location("network", SHARED / "tools/network.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def network(case, seed=1):
    """Floats, covariance and truth, for a case's name or for (stations, satellites, hours)."""
    simulator = _simulator()
    if isinstance(case, str):
        return simulator.simulate(**simulator.CASES[case], seed=seed)
    return simulator.simulate(*case, seed=seed)


def tally_validate(epochs, answers):
    """How many accepted fixes are right, and how many wrong."""
    pairs = zip(epochs, answers, strict=True)
    right = [
        a.ambiguities.tolist() == e["expected"]["true_ambiguities"] for e, a in pairs if a.accepted
    ]
    return sum(right), len(right) - sum(right)


def tally_par(epochs, answers):
    """How many partial fixes are true and within 0.10 m, and how many hold a wrong value."""
    usable = wrong = 0
    for epoch, answer in zip(epochs, answers, strict=True):
        expected = epoch["expected"]
        if (answer.combinations @ expected["true_ambiguities"] != answer.values).any():
            wrong += 1
        elif answer.accepted:
            usable += bool(
                np.linalg.norm(answer.parameters.values - expected["true_position"]) <= 0.1
            )
    return usable, wrong
