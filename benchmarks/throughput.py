"""One worker over HTTP, with metrics and logs on, beside the obvious service."""

import json
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import ambifix
from ambifix_service.wire.requests import body_of
from ambifix_service.wire.requests import packed as as_sent
from benchmarks.measure import table
from benchmarks.observations import runs
from benchmarks.recordings import engines_requests
from tests.support import corpus
from tests.support.load import start_wrk, tally
from tests.support.problems import packed
from tests.support.server import Process, Server, free_port

BATCH, ROUNDS, SECONDS = 100, 9, 2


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


@cache
def engines_bodies():
    """What the adapters send to `/par` in the closed loop: single differences, groups, memory."""
    return shuffled_bodies(engines_requests("par"))


@cache
def tracking_bodies():
    """What they send to `/track` at the same epochs."""
    return shuffled_bodies(engines_requests("track"))


@cache
def observed_bodies():
    """The same epochs as observations, for `/rtk`."""
    requests = []
    for epochs in runs("observations", False).values():
        for request, _, is_first in epochs:
            if is_first:
                rover = ambifix.Rover()
            requests.append(request | {"memory": rover.memory})
            rover.rtk(**request)
    return shuffled_bodies(requests[::4])


def shuffled_bodies(requests):
    """As the clients write them, with the covariance in base64."""
    order = np.random.default_rng(0).permutation(len(requests))
    return [body_of(as_sent(requests[i])) for i in order]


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


def run():
    bodies = real_bodies()
    loads = {f"`{path}`": (path, bodies) for path in ("/fix", "/validate", "/par")}
    loads["`/par`, as the adapters send it"] = "/par", engines_bodies()
    loads["`/track`"] = "/track", tracking_bodies()
    loads["`/rtk`"] = "/rtk", observed_bodies()
    loads["`/par/batch`"] = "/par/batch", batches_with_memory()
    with Server(threads=1) as server:
        rates = beside_the_baseline(server, list(loads.values()))
    rates[-1] *= BATCH
    rows = [
        (name, f"{rate:,.0f}", f"{rate / rates[0]:.2f}")
        for name, rate in zip(["The baseline", *loads], rates, strict=True)
    ]
    table("One worker", ["Service", "Problems a second", "Over the baseline's"], rows)
