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
from tests.support.rewriting import as_groups
from tests.support.server import Process, Server, free_port

BATCH, ROUNDS, SECONDS, BURSTS = 100, 15, 2, 20


def nested(floats, covariance):
    return {"ambiguities": floats.tolist(), "covariance": covariance.tolist()}


def bodies_of(requests):
    texts = (json.dumps(r, separators=(",", ":"), default=np.ndarray.tolist) for r in requests)
    return [text.encode() for text in texts]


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


def engines_bodies():
    """Single differences with `groups` and memory, as the adapters send them."""
    rng = np.random.default_rng(0)
    return bodies_of(as_groups(rng, request) | carried for request, carried in shuffled_epochs())


def batches_with_memory():
    problems = [
        request | carried | {"covariance": packed(np.array(request["covariance"]))}
        for request, carried in shuffled_epochs()
    ]
    starts = range(0, len(problems) - BATCH, BATCH)
    return bodies_of({"problems": problems[start : start + BATCH]} for start in starts)


def beside_the_baseline(server, loads):
    """Requests a second: the baseline's, and those of each load. They take turns against noise."""
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.baseline:app", "--no-access-log"]
    with Process([*command, f"--port={port}"], port, path="/docs") as baseline:
        cases = [(f"{baseline.url}/fix", loads[0][1])]
        cases += [(server.url + path, bodies) for path, bodies in loads]
        return np.median([[capacity(*case) for case in cases] for _ in range(ROUNDS)], axis=0)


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
    loads = {path: (path, bodies) for path in ("/fix", "/validate", "/par")}
    loads["/par with groups and memory"] = "/par", engines_bodies()
    batches = "/par/batch", batches_with_memory()
    with Server(threads=1) as server:
        baseline, *rates, batch = beside_the_baseline(server, [*loads.values(), batches])

        def row(name, rate, bursts=("",) * 4):
            return name, f"{rate:,.0f}", f"{rate / baseline:.2f}", *bursts

        rows = [
            row(name, rate, at_half_capacity(server, *load, rate))
            for (name, load), rate in zip(loads.items(), rates, strict=True)
        ]
    table(
        f"{len(bodies):,} real epochs",
        ["Service", "Problems a second", "Ratio", "Rovers", "Refused or late", "p50", "p99"],
        [row("The baseline", baseline), *rows, row("/par/batch", batch * BATCH)],
    )
