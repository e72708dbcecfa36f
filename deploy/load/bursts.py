"""The load test: rovers that each keep a connection, and all send on the second, as real ones do.

    python bursts.py http://127.0.0.1:8000/track epochs.jsonl --rovers 100 --seconds 30

Each line of the file is a request. Where an `id` lists integers, a whole fix must be those. The
tally is printed as JSON. A latency runs from the start of its second. The key is AMBIFIX_API_KEY.
"""

import argparse
import asyncio
import json
import os
import re
import sys
import time
from collections import Counter
from pathlib import Path
from urllib.parse import urlsplit

import httptools
import numpy as np

from ambifix_service.hosting.sockets import raise_open_file_limit

PATIENCE_S = 10
EXPECTED = re.compile(rb'"id":"([-\d,]+)"')


def outcome_of(status, body):
    if status != 200:
        return "shed" if status == 503 else "other"
    expected = EXPECTED.search(body)
    if expected is None or b'"reason":"subset"' in body:  # Its candidates are combinations.
        return "ok"
    return "ok" if b'"candidates":[{"ambiguities":[%b]' % expected[1] in body else "wrong"


class Rover(asyncio.Protocol):
    """It skips an epoch while the last one is unanswered, and connects again when it must."""

    def __init__(self, address, tally, latencies):
        self.address, self.tally, self.latencies = address, tally, latencies
        self.transport = self.due = None

    async def connect(self, request=b""):
        try:
            await asyncio.get_running_loop().create_connection(lambda: self, *self.address)
            self.transport.write(request)
        except OSError:
            self.connection_lost(None)

    def connection_made(self, transport):
        self.transport, self.parser = transport, httptools.HttpResponseParser(self)

    def send(self, request, due):
        if self.due is not None:
            self.tally["skipped"] += 1
            return
        self.due, self.body = due, b""
        if self.transport is None:
            self.connecting = asyncio.create_task(self.connect(request))
        else:
            self.transport.write(request)

    def data_received(self, data):
        self.parser.feed_data(data)

    def on_body(self, piece):
        self.body += piece

    def on_message_complete(self):
        self.tally[outcome := outcome_of(self.parser.get_status_code(), self.body)] += 1
        if outcome == "ok":
            self.latencies.append(time.perf_counter() - self.due)
        self.due = None

    def connection_lost(self, _):
        self.tally["lost"] += self.due is not None
        self.transport = self.due = None


async def bursts(url, bodies, rovers, seconds):
    target, key = urlsplit(url), os.environ.get("AMBIFIX_API_KEY")
    head = f"POST {target.path} HTTP/1.1\r\nHost: {target.netloc}\r\n"
    head += f"Authorization: Bearer {key}\r\n" if key else ""
    requests = [b"%bContent-Length: %d\r\n\r\n%b" % (head.encode(), len(b), b) for b in bodies]
    tally = Counter(dict.fromkeys(["ok", "shed", "other", "wrong", "lost", "skipped"], 0))
    latencies = []
    fleet = [Rover((target.hostname, target.port or 80), tally, latencies) for _ in range(rovers)]
    await asyncio.gather(*(rover.connect() for rover in fleet))
    start = time.perf_counter() + 0.2
    for second in range(seconds):
        await asyncio.sleep(start + second - time.perf_counter())
        for i, rover in enumerate(fleet, second * rovers):
            rover.send(requests[i % len(requests)], start + second)
    while any(r.due for r in fleet) and time.perf_counter() < start + seconds + PATIENCE_S:
        await asyncio.sleep(0.02)
    for rover in fleet:
        if rover.transport is not None:
            rover.transport.abort()
    await asyncio.sleep(0)
    times = np.percentile(latencies or [0], [50, 99, 100]).round(4).tolist()
    late = sum(latency >= 1 for latency in latencies)
    return {**tally, "late": late, **dict(zip(("p50_s", "p99_s", "max_s"), times, strict=True))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url")
    parser.add_argument("file", type=Path)
    parser.add_argument("--rovers", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=30)
    given = parser.parse_args()
    raise_open_file_limit()
    lines = given.file.read_bytes().splitlines()
    counts = asyncio.run(bursts(given.url, lines, given.rovers, given.seconds))
    print(json.dumps(counts))
    sys.exit(counts["ok"] < given.rovers * given.seconds or counts["late"] > 0)
