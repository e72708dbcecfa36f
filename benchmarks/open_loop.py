"""Requests at random times and a fixed rate, however slowly they are answered.

wrk waits for each answer before it sends again, so it can neither overload a server nor show the
latency at a given load.
"""

import asyncio
import time

import httptools
import numpy as np
import uvloop

_MOST_CONNECTIONS = 15_000


class _Connection(asyncio.Protocol):
    def __init__(self, idle, results):
        self.idle, self.results, self.due = idle, results, None
        self.parser = httptools.HttpResponseParser(self)

    def connection_made(self, transport):
        self.transport = transport

    def send(self, request, due):
        self.due = due
        self.transport.write(request)

    def data_received(self, data):
        self.parser.feed_data(data)

    def on_message_complete(self):
        self._record(self.parser.get_status_code())
        if self.parser.should_keep_alive():
            self.idle.append(self)
        else:
            self.transport.close()

    def connection_lost(self, _):
        if self.due is not None:
            self._record(0)
        elif self in self.idle:
            self.idle.remove(self)

    def _record(self, status):
        self.results.append((status, time.perf_counter() - self.due))
        self.due = None


async def _offer(port, requests, rate, seconds):
    loop, idle, results, opened = asyncio.get_running_loop(), [], [], []

    async def connect(request, due):
        try:
            connection = (
                await loop.create_connection(lambda: _Connection(idle, results), "127.0.0.1", port)
            )[1]
            connection.send(request, due)
        except OSError:
            results.append((0, 0.0))

    count = int(rate * seconds)
    times = time.perf_counter() + np.sort(np.random.default_rng(0).uniform(0, seconds, count))
    for i, due in enumerate(times.tolist()):
        await asyncio.sleep(0)
        while (wait := due - time.perf_counter()) > 0:  # Timers are only good to a millisecond.
            await asyncio.sleep(wait - 0.002 if wait > 0.003 else 0)
        if idle:
            idle.pop().send(requests[i % len(requests)], due)
        elif len(opened) < _MOST_CONNECTIONS:
            opened.append(loop.create_task(connect(requests[i % len(requests)], due)))
        else:
            results.append((0, 0.0))
    while len(results) < count and time.perf_counter() < times[-1] + 20:
        await asyncio.sleep(0.05)
    answered = np.array(results + [(0, 0.0)] * (count - len(results)))
    for connection in list(idle):
        connection.transport.close()
    return answered[:, 0].astype(int), answered[:, 1]


def offer(server, path, bodies, rate, seconds):
    """The status (0 if lost) and latency of each request, timed from when it was due."""
    head = b"POST %b HTTP/1.1\r\nHost: ambifix\r\nContent-Length: %d\r\n\r\n"
    requests = [head % (path.encode(), len(body)) + body for body in bodies]
    return uvloop.run(_offer(server.port, requests, rate, seconds))
