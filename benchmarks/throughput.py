"""One worker over HTTP, with metrics and logs on, beside the obvious service."""

import json
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import ambifix
from benchmarks.measure import duration, table
from tests.support import corpus
from tests.support.load import in_bursts, start_wrk, tally
from tests.support.problems import packed
from tests.support.server import Process, Server, free_port

BATCH, ROUNDS, SECONDS, BURSTS = 100, 15, 2, 20
ROUTES = "/fix", "/validate", "/par"


def nested(floats, covariance):
    return {"ambiguities": floats.tolist(), "covariance": covariance.tolist()}


def bodies_of(requests):
    return [json.dumps(request, separators=(",", ":")).encode() for request in requests]


def capacity(url, bodies, seconds=SECONDS):
    """Requests a second, by wrk.

    There are enough connections that the server never waits for wrk. Batches get few, since those
    that are under way at the end do not count.
    """
    connections = 2 if url.endswith("/batch") else 32
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bodies").write_bytes(b"\n".join(bodies))
        counts = tally(start_wrk(url, Path(folder, "bodies"), seconds, connections))
    assert not any(counts[name] for name in ("lost", "shed", "other", "wrong")), counts
    return counts["ok"] / counts["seconds"]


@cache
def shuffled_epochs():
    """The requests of `sites` with n ≤ 40, each with the memory of the epoch before it."""
    seconds, found = corpus.tool("score").seconds_of_day, []
    for epochs in corpus.sets("sites").values():
        rover = ambifix.Rover()
        for epoch in epochs:
            if len(epoch["request"]["ambiguities"]) <= 40:
                found.append((epoch["request"], {"memory": rover.memory, "time_s": seconds(epoch)}))
            rover.par(**epoch["request"], time_s=seconds(epoch))
    return [found[i] for i in np.random.default_rng(0).permutation(len(found))]


def real_bodies():
    """Nested JSON, with labels and a position."""
    return bodies_of(request for request, _ in shuffled_epochs())


def batches_with_memory():
    problems = [
        request | carried | {"covariance": packed(np.array(request["covariance"]))}
        for request, carried in shuffled_epochs()
    ]
    starts = range(0, len(problems) - BATCH, BATCH)
    return bodies_of({"problems": problems[start : start + BATCH]} for start in starts)


def beside_the_baseline(server, bodies):
    """Problems a second, by service. They take turns, so that noise hits all alike."""
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.baseline:app", "--no-access-log"]
    with Process([*command, f"--port={port}"], port, path="/docs") as baseline:
        cases = {"The baseline": (f"{baseline.url}/fix", bodies)}
        cases |= {path: (server.url + path, bodies) for path in ROUTES}
        cases["/par/batch"] = f"{server.url}/par/batch", batches_with_memory()
        rates = np.median(
            [[capacity(*case) for case in cases.values()] for _ in range(ROUNDS)], axis=0
        )
    rates[-1] *= BATCH
    return dict(zip(cases, rates, strict=True))


def at_half_capacity(server, path, bodies, rate):
    """Rovers that all send on the second: how many, their refused or late requests, p50 and p99."""
    rovers = int(rate / 2)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bodies").write_bytes(b"\n".join(bodies))
        counts = in_bursts(server.url + path, Path(folder, "bodies"), rovers, BURSTS)
    missed = rovers * BURSTS - counts["ok"] + counts["late"]
    return f"{rovers:,}", missed, duration(counts["p50_s"]), duration(counts["p99_s"])


def run():
    bodies = real_bodies()
    with Server(threads=1) as server:
        rates = beside_the_baseline(server, bodies)
        table(
            f"{len(bodies):,} real epochs",
            ["Service", "Problems a second", "Ratio", "Rovers", "Refused or late", "p50", "p99"],
            (
                (
                    name,
                    f"{rate:,.0f}",
                    f"{rate / rates['The baseline']:.2f}×",
                    *(at_half_capacity(server, name, bodies, rate) if name in ROUTES else [""] * 4),
                )
                for name, rate in rates.items()
            ),
        )
