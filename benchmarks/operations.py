"""What an operator relies on: failover, overload, isolation, refusals and start-up."""

import contextlib
import gzip
import json
import resource
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import orjson
import psutil
from scipy.linalg import block_diag

from benchmarks.measure import duration, table, timed
from benchmarks.open_loop import offer
from benchmarks.throughput import bodies_of, capacity, nested, real_bodies
from tests.support import corpus
from tests.support.load import scale_out, write_epochs
from tests.support.problems import LECTURE, hopeless, packed
from tests.support.server import Server

MIB, FLOODS, FLOOD_S = 1 << 20, 3, 15


def resident(server):
    return psutil.Process(server.process.pid).memory_info().rss / MIB


def peak_resident(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


@contextlib.contextmanager
def sampling(measure, interval):
    """Collects what `measure` returns, in the background."""
    values, stop = [], threading.Event()

    def repeat():
        while not stop.wait(interval):
            values.append(measure())

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield values
        finally:
            stop.set()
            running.result()


def start_up():
    server = Server()
    with contextlib.ExitStack() as stack:
        seconds = timed(lambda: stack.enter_context(server))[1]
        yield (
            "Start from a warm cache",
            f"ready in {duration(seconds)}, with {resident(server):.0f} MiB",
        )


def added_replica():
    with tempfile.TemporaryDirectory() as folder:
        share, counts = scale_out(write_epochs(Path(folder, "epochs")), seconds=55)
    lost = counts["lost"] + counts["shed"] + counts["other"]
    yield (
        "A third replica behind a balancer of connections",
        f"{share:.0%} of the requests after 55 s; {counts['ok']:,} answered, {lost} lost",
    )


class Flood(NamedTuple):
    capacity: float
    statuses: np.ndarray
    latencies: np.ndarray
    seconds: float
    probes: list


def flood(server, bodies):
    """Offer three times the capacity that the server has just shown, and probe it meanwhile."""
    rate = np.median([capacity(f"{server.url}/par", bodies, seconds=3) for _ in range(3)])
    with httpx.Client(timeout=30, headers={"Connection": "close"}) as http:

        def probe():
            response, seconds = timed(lambda: http.get(f"{server.url}/healthz"))
            return resident(server), seconds, response.status_code

        with sampling(probe, 0.5) as probes:
            answers, seconds = timed(lambda: offer(server, "/par", bodies, 3 * rate, FLOOD_S))
    return Flood(rate, *answers, seconds, probes)


def overload():
    bodies = real_bodies()
    with Server(threads=1, log_level="error") as server:
        # There are several, since the machine's speed drifts between a capacity and its flood.
        floods = [flood(server, bodies) for _ in range(FLOODS)]
        after, after_latencies = offer(server, "/par", bodies, floods[-1].capacity / 10, seconds=1)
    statuses = np.concatenate([each.statuses for each in floods])
    latencies = np.concatenate([each.latencies for each in floods])
    counts = ", ".join(f"{(statuses == s).sum():,} × {s or 'lost'}" for s in np.unique(statuses))
    shares = [(each.statuses == 200).sum() / each.seconds / each.capacity for each in floods]
    memory, waits, answers = np.concatenate([each.probes for each in floods]).T
    thirds = " / ".join(f"{part.max():.0f}" for part in np.array_split(memory, 3))
    rate = len(statuses) / (FLOODS * FLOOD_S)
    yield f"{FLOODS} floods of {FLOOD_S} s at 3 × capacity, {rate:,.0f} requests a second", counts
    # If the generator cannot keep up, this takes much longer than it was meant to.
    yield "… the longest was sent and answered in", duration(max(each.seconds for each in floods))
    yield "… rate of 200s, over capacity", ", ".join(f"{share:.0%}" for share in shares)
    yield "… p99 latency of the 200s", duration(np.percentile(latencies[statuses == 200], 99))
    yield "… highest memory in each third", f"{thirds} MiB"
    yield (
        "… probes",
        f"{(answers == 200).sum()} of {len(answers)} answered, in at most {duration(waits.max())}",
    )
    yield (
        "… the second after the last",
        f"{(after == 200).mean():.0%} answered, p50 {duration(np.median(after_latencies))}",
    )


def isolation():
    request = hopeless(400) | {"time_limit_ms": 2000}
    hard, small = orjson.dumps(request), [body for body in real_bodies() if len(body) < 20_000]
    with Server() as server, tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(hard)

        def post():  # In another process, so that its megabytes do not delay the small requests.
            command = ["curl", "-s", "--data-binary", f"@{file.name}", f"{server.url}/fix"]
            answer, seconds = timed(lambda: subprocess.check_output(command))
            assert b'"complete":false' in answer
            return seconds

        with sampling(post, 0) as seconds:
            statuses, latencies = offer(server, "/fix", small, rate=100, seconds=12)
    assert (statuses == 200).all()
    yield "A search with n = 400 and a 2 s limit", f"answered in at most {duration(max(seconds))}"
    yield "… p99 of small requests meanwhile", duration(np.percentile(latencies, 99))


def over_the_limits():
    def post(body, path="/fix", **headers):
        return path, body, headers

    def listed(item, count):
        return b'{"ambiguities":[' + item * count + b'0],"covariance":1}'

    return {
        "65 MiB": post(bytes(65 * MIB)),
        "200 MiB in chunks": post(b" " * MIB for _ in range(200)),
        "gzip of 1 GiB": post(gzip.compress(b" " * 16 * MIB) * 64, **{"Content-Encoding": "gzip"}),
        "30 million numbers": post(listed(b"0,", 30_000_000)),
        "4.4 million ambiguities": post(listed(b"0.5,", 4_400_000)),
        "20 million lists": post(listed(b"[],", 20_000_000)),
        "490,000 lists": post(listed(b"[],", 490_000)),
        "nesting 10 million deep": post(b"[" * 10_000_000),
        "nesting 100,000 deep": post(b"[" * 100_000 + b"]" * 100_000),
        "n = 2,049": post(orjson.dumps(nested(np.zeros(2049), np.eye(2049) + 0.125))),
        "100,000 problems": post(orjson.dumps({"problems": [LECTURE] * 100_000}), "/fix/batch"),
        "a billion candidates": post(json.dumps(LECTURE | {"candidates": 10**9})),
        "a billion samples": post(json.dumps(LECTURE | {"samples": 10**9}), "/success-rate"),
    }


def refusals():
    waits = {}
    with Server() as server, httpx.Client(base_url=server.url, timeout=30) as http:
        for name, (path, body, headers) in over_the_limits().items():
            response, waits[name] = timed(
                lambda p=path, b=body, h=headers: http.post(p, content=b, headers=h)
            )
            assert response.status_code in (413, 422), name
        slowest = max(waits, key=waits.get)
        result = (
            f"slowest {duration(waits[slowest])} ({slowest}), peak {peak_resident(server):.0f} MiB"
        )
    yield f"{len(waits)} inputs over the limits, all refused", result


def largest_problem():
    floats, covariance, truth = (np.asarray(part) for part in corpus.network("network-2h"))
    floats, truth = (np.tile(part, 5)[:2048] for part in (floats, truth))
    # Five networks in one. A little shared noise leaves no zeros in the text.
    covariance = block_diag(*[covariance] * 5)[:2048, :2048] + 1e-5 / 3
    triangle = [row[: i + 1].tolist() for i, row in enumerate(covariance)]
    forms = {"base64": packed(covariance), "a JSON triangle": triangle}
    for (form, matrix), path in zip(forms.items(), ("/fix", "/par"), strict=True):
        (body,) = bodies_of(
            [{"ambiguities": floats.tolist(), "covariance": matrix, "time_limit_ms": 10_000}]
        )
        with Server() as server:
            response, seconds = timed(
                lambda b=body, p=path: httpx.post(server.url + p, content=b, timeout=60)
            )
            right = (np.array(response.json()["ambiguities"]) == truth).sum()
            result = f"{right} right in {duration(seconds)}, peak {peak_resident(server):.0f} MiB"
        yield f"n = 2,048 as {form} ({len(body) / MIB:.0f} MiB) to `{path}`", result


def run():
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    trials = start_up, refusals, largest_problem, isolation, overload, added_replica
    table(
        "One worker on loopback", ["Trial", "Result"], (row for trial in trials for row in trial())
    )
