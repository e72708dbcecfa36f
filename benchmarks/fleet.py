"""A fleet of rovers that all send on the second, through the real C and Python clients.

The worker has one processor to itself, and the rovers have the others.
"""

import asyncio
import contextlib
import gc
import os
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import httpx
import numpy as np
import psutil

from ambifix.rover import DEFAULT_TIMEOUT_MS
from ambifix_service.client import AsyncClient, Client, ServiceError
from benchmarks.measure import duration, table
from benchmarks.open_loop import offer
from benchmarks.operations import peak_resident, sampling
from benchmarks.recordings import recorded_runs
from benchmarks.throughput import capacity, tracking_bodies
from examples.simulated_residuals import run as simulate
from tests.support import c_client, corpus
from tests.support.load import proxy_for
from tests.support.mock_service import mock_service
from tests.support.server import Server

# The most rovers for one worker, by their epochs a second, and each one's deadline. The manual
# plans for 70% of them.
SIZING = {1: (200, DEFAULT_TIMEOUT_MS), 5: (70, 200)}
SECONDS = 20
KINDS = ("C", "Client", "AsyncClient")


class Call(NamedTuple):
    rover: int
    due: float  # In seconds from the start.
    delay: float  # From then until the call returned.
    took: float  # From the call's own start.
    is_answered: bool
    is_fixed: bool


@cache
def library():
    with tempfile.TemporaryDirectory() as folder:
        return c_client.build(folder)


def real_rovers(count, epochs):
    """Each follows another piece of a recording. Every run has as many rovers as the others."""
    rng = np.random.default_rng(0)
    runs = [[pair for own in run.stretches for pair in own] for run in recorded_runs(0).values()]
    runs = [run for run in runs if len(run) > epochs]
    rovers = []
    for run in (runs[i % len(runs)] for i in range(count)):
        first = rng.integers(len(run) - epochs)
        rovers.append([request for request, _ in run[first : first + epochs]])
    return rovers


def in_c(url, requests, timeout_ms):
    handle = c_client.Handle(library(), url, timeout_ms=int(timeout_ms))
    arguments = [c_client.as_residuals(request) for request in requests]

    def ask(k):
        status, result = handle.track(*arguments[k])
        return status == c_client.ANSWERED, bool(result.fixed)

    return ask


def in_python(client, requests, timeout_ms):
    rover = client.rover()
    rover.keep_pace(timeout_ms)

    def ask(k):
        try:
            return True, rover.track(**requests[k]).estimate.status == "fixed"
        except (httpx.TransportError, ServiceError):
            return False, False

    return ask


def in_threads(askers, epochs, hertz, start):
    def follow(rover):
        calls = []
        for k in range(epochs):
            due = start + k / hertz
            time.sleep(max(due - time.monotonic(), 0))
            began = time.monotonic()
            outcome = askers[rover](k)
            ended = time.monotonic()
            calls.append(Call(rover, k / hertz, ended - due, ended - began, *outcome))
        return calls

    with ThreadPoolExecutor(len(askers)) as pool:
        return [call for calls in pool.map(follow, range(len(askers))) for call in calls]


async def in_tasks(url, rovers, hertz, timeout_ms, start):
    calls = []

    async def follow(number, rover):
        rover.keep_pace(timeout_ms)
        for k, request in enumerate(rovers[number]):
            due = start + k / hertz
            await asyncio.sleep(due - time.monotonic())
            began = time.monotonic()
            outcome = False, False
            with contextlib.suppress(httpx.TransportError, ServiceError):
                outcome = True, (await rover.track(**request)).estimate.status == "fixed"
            ended = time.monotonic()
            calls.append(Call(number, k / hertz, ended - due, ended - began, *outcome))

    async with AsyncClient(url) as client:
        await asyncio.gather(*(follow(i, client.rover()) for i in range(len(rovers))))
    return calls


def drive(kind, url, rovers, hertz=1, timeout_ms=DEFAULT_TIMEOUT_MS, meanwhile=lambda: None):
    """Every call of every rover. `meanwhile` runs in a thread from the first epoch on."""
    with contextlib.ExitStack() as stack:
        askers = []
        if kind == "C":
            askers = [in_c(url, requests, timeout_ms) for requests in rovers]
        elif kind == "Client":
            client = stack.enter_context(Client(url))
            askers = [in_python(client, requests, timeout_ms) for requests in rovers]
        start = time.monotonic() + 1
        beside = threading.Timer(1, meanwhile)
        beside.start()
        stack.callback(beside.join)
        if askers:
            return in_threads(askers, len(rovers[0]), hertz, start)
        return asyncio.run(in_tasks(url, rovers, hertz, timeout_ms, start))


@contextlib.contextmanager
def pinned_worker():
    first, *others = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {first})
    try:
        with Server() as server:
            os.sched_setaffinity(0, others or {first})
            yield server
    finally:
        os.sched_setaffinity(0, {first, *others})


def burst_of(calls):
    """The median, over the epochs, of the time until the last rover has its answer."""
    ends = {}
    for call in calls:
        ends[call.due] = max(ends.get(call.due, 0), call.delay)
    return np.median(list(ends.values()))


def at_the_sizing(server):
    for hertz, (count, timeout_ms) in SIZING.items():
        rovers = real_rovers(count, SECONDS * hertz)
        for kind in KINDS:
            calls = drive(kind, server.url, rovers, hertz, timeout_ms)
            on_time = sum(call.is_answered and call.delay <= 1e-3 * timeout_ms for call in calls)
            result = (
                f"{on_time:,} of {len(calls):,} in time; a burst takes {duration(burst_of(calls))}"
            )
            yield f"{count} rovers at {hertz} Hz, {kind}", result
    yield "The worker's peak memory", f"{peak_resident(server):.0f} MiB"


def after_a_stall(server):
    def stall():
        time.sleep(2.9)
        with server.signalled(signal.SIGSTOP, signal.SIGCONT):
            time.sleep(2)

    for hertz, (count, timeout_ms) in SIZING.items():
        rovers = real_rovers(count, 9 * hertz)
        for kind in KINDS:
            calls = drive(kind, server.url, rovers, hertz, timeout_ms, stall)
            back = dict.fromkeys(range(count), np.inf)
            for call in calls:
                if call.is_answered and (after := call.due + call.delay - 4.9) > 0:
                    back[call.rover] = min(back[call.rover], after)
            result = f"all answered again within {duration(max(back.values()))}"
            yield f"A stall of 2 s at {hertz} Hz, {kind}", result


def without_answers(_):
    troubles = {
        "silent": lambda _: None,
        "slow": lambda _: time.sleep(2),
        "refusing": lambda _: (503, b"{}"),
    }
    for name, answer in troubles.items():
        with mock_service(answer) as mock:
            calls = [call for kind in KINDS for call in drive(kind, mock.url, real_rovers(4, 5))]
        yield f"A {name} service", f"the longest call took {duration(max(c.took for c in calls))}"


def beside_hopeless_requests(server):
    bodies = (corpus.SHARED / "cases/service/hard-80.jsonl").read_bytes().splitlines()
    rovers = real_rovers(40, 15)

    def pester():
        limits = httpx.Limits(max_connections=None)
        with httpx.Client(timeout=30, limits=limits) as http, ThreadPoolExecutor(64) as pool:
            for k in range(150):
                pool.submit(http.post, f"{server.url}/fix", content=bodies[k % len(bodies)])
                time.sleep(0.1)

    for kind in KINDS:
        quiet = drive(kind, server.url, rovers)
        calls = drive(kind, server.url, rovers, meanwhile=pester)
        lost = sum(not call.is_answered for call in calls)
        result = (
            f"{lost} refused; a burst takes {burst_of(calls) / burst_of(quiet):.2f} times as long"
        )
        yield f"40 rovers beside ten hopeless requests a second, {kind}", result


def through_the_proxy(server):
    bodies = tracking_bodies()[:2000]
    worker = psutil.Process(server.process.pid)

    def cpu_seconds():
        return sum(worker.cpu_times()[:2])

    def answers_a_cpu_second(proxy, rate, seconds):
        before = cpu_seconds()
        statuses, _ = offer(proxy, "/track", bodies, rate, seconds)
        return (statuses == 200).sum() / (cpu_seconds() - before)

    absent = Server()  # The second replica stays down, so that the first gets all.
    with proxy_for(server, absent) as proxy:
        time.sleep(2)
        before = cpu_seconds()
        rate = capacity(f"{proxy.url}/track", bodies, seconds=10)
        calm = 10 * rate / (cpu_seconds() - before)
        for factor in (3, 8):
            with sampling(lambda: peak_resident(proxy), 1) as memory:
                share = answers_a_cpu_second(proxy, factor * rate, 15) / calm
            downs = proxy.output().count("replicas/one is DOWN")
            result = f"{share:.0%} of the answers for a second of CPU; marked down {downs} times"
            yield (
                f"{factor} times capacity, through the proxy",
                f"{result}; proxy {max(memory):.0f} MiB",
            )


def through_restarts():
    rovers = [[each.request for each in simulate(200, seed, slips={})] for seed in range(8)]
    for kind in KINDS:
        with Server(drain_s=3) as one, Server(drain_s=3) as two, proxy_for(one, two) as proxy:

            def upset(one=one, two=two):
                time.sleep(4)
                one.process.kill()
                for replica in (one, two, one):
                    replica.stop()
                    replica.start()
                    time.sleep(2)

            calls = [c for c in drive(kind, proxy.url, rovers, 5, meanwhile=upset) if c.due > 3]
        lost = sum(not call.is_fixed for call in calls)
        yield f"SIGKILL and a rolling restart, {kind}", f"{lost} of {len(calls):,} epochs not fixed"


def rows():
    recorded_runs(0), tracking_bodies(), library()
    gc.freeze()  # Or a collection would walk all the recordings, and stall the Python rovers.
    with pinned_worker() as server:
        for trial in (
            at_the_sizing,
            after_a_stall,
            without_answers,
            beside_hopeless_requests,
            through_the_proxy,
        ):
            yield from trial(server)
    yield from through_restarts()


def run():
    table("A fleet on loopback", ["Trial", "Result"], rows())
