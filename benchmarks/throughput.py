"""One worker over HTTP, with metrics and logs on, beside the obvious service."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import duration, table
from benchmarks.open_loop import offer
from benchmarks.peers import Rtklib
from tests.support import corpus
from tests.support.load import start_wrk, tally
from tests.support.problems import packed
from tests.support.server import Process, Server, free_port

BATCH, ROUNDS, SECONDS = 100, 7, 2


def nested(floats, covariance):
    return {"ambiguities": floats.tolist(), "covariance": covariance.tolist()}


def base64(floats, covariance):
    return {"ambiguities": floats.tolist(), "covariance": packed(covariance)}


def bodies_of(requests):
    return [json.dumps(request, separators=(",", ":")).encode() for request in requests]


def capacity(url, bodies, seconds=SECONDS):
    """Requests a second, by the shipped load test."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bodies").write_bytes(b"\n".join(bodies))
        counts = tally(start_wrk(url, Path(folder, "bodies"), seconds, connections=8))
    assert not any(counts[name] for name in ("lost", "shed", "other", "wrong")), counts
    return counts["ok"] / counts["seconds"]


def real_bodies():
    """The corpus in a seeded order, with labels and positions, and base64 covariances."""
    epochs = np.random.default_rng(0).permutation(corpus.real())
    return bodies_of(epoch["request"] | base64(*corpus.arrays(epoch)) for epoch in epochs)


def beside_the_baseline(server, problems):
    port, in_batch = free_port(), [base64(*problems[i % len(problems)]) for i in range(BATCH)]
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.baseline:app",
        "--no-access-log",
        f"--port={port}",
    ]
    with Process(command, port, path="/docs") as baseline:
        as_rows = bodies_of(nested(*problem) for problem in problems)
        cases = {
            "FastAPI, Pydantic and RTKLIB": (f"{baseline.url}/fix", as_rows),
            "`/fix`, nested JSON": (f"{server.url}/fix", as_rows),
            "`/fix`, base64": (f"{server.url}/fix", bodies_of(base64(*p) for p in problems)),
            f"`/fix/batch`, {BATCH} in base64": (
                f"{server.url}/fix/batch",
                bodies_of([{"problems": in_batch}]),
            ),
        }
        rates = np.median(
            [[capacity(*case) for case in cases.values()] for _ in range(ROUNDS)], axis=0
        )
    rates[-1] *= BATCH
    return [
        (name, f"{rate:,.0f}", f"{rate / rates[0]:.1f}×")
        for name, rate in zip(cases, rates, strict=True)
    ]


def at_half_capacity(server, path, bodies):
    rate = capacity(server.url + path, bodies, seconds=10)
    statuses, latencies = offer(server, path, bodies, rate / 2, seconds=15)
    assert (statuses == 200).all()
    return f"`{path}`", f"{rate:,.0f}", *map(duration, np.percentile(latencies, [50, 99]))


def run():
    problems = [corpus.arrays(epoch) for epoch in corpus.real()]
    problems = [p for p in problems if 34 <= len(p[0]) <= 38 and Rtklib(*p)() == 0]
    with Server(threads=1) as server:
        rows = beside_the_baseline(server, problems)
        table(
            f"{len(problems)} real epochs with n from 34 to 38",
            ["Service", "Problems a second", "Ratio"],
            rows,
        )
        rows = (
            at_half_capacity(server, path, real_bodies()) for path in ("/fix", "/validate", "/par")
        )
        table(
            "All real epochs", ["Route", "Capacity, a second", "p50 at half", "p99 at half"], rows
        )
