"""The Python clients' own work for a call, with a caster's 1,000 calls under way."""

import asyncio
import time

import numpy as np

from ambifix_service.client import AsyncClient, Client
from benchmarks.measure import duration, table
from benchmarks.throughput import shuffled_epochs
from tests.support.server import Server

CALLS, ROUNDS = 1000, 5


def plainly(url, requests):
    with Client(url) as client:
        for request in requests:
            client.par(**request)


def all_at_once(url, requests):
    async def calls():
        async with AsyncClient(url) as client:
            await asyncio.gather(*(client.par(**request) for request in requests))

    asyncio.run(calls())


def cpu_seconds(call, *arguments):
    start = time.process_time()
    call(*arguments)
    return time.process_time() - start


def run():
    requests = [request | carried for request, carried in shuffled_epochs()[:CALLS]]
    cases = {"`Client`, one after another": plainly, "`AsyncClient`, all at once": all_at_once}
    with Server() as server:
        rounds = [
            [cpu_seconds(call, server.url, requests) for call in cases.values()]
            for _ in range(ROUNDS)
        ]
    each = np.median(rounds, axis=0) / CALLS
    rows = zip(cases, map(duration, each), (f"{x / each[0]:.2f}" for x in each), strict=True)
    table(f"{CALLS:,} calls of `par` with memory", ["Client", "CPU time a call", "Ratio"], rows)
