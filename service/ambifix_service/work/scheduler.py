"""Where a job runs, so that long ones never hold up short ones.

Nothing tells beforehand how long a search will take. So a job starts on the event loop, where
most end, and moves on to the next lane each time that it outlasts a slice.
"""

import asyncio
import math
import threading
from concurrent.futures import ThreadPoolExecutor

from ambifix_service.errors import overloaded
from ambifix_service.hosting.settings import MIB, Settings
from ambifix_service.work.jobs import Job

# An engine's ordinary epoch must fit the loop's slice several times over, also on a slow host. One
# that does not is solved twice, and a burst of those would fill the next lane.
_LOOP_BYTES, _LOOP_SECONDS = MIB // 4, 0.01
_SHORT_BYTES, _SHORT_SECONDS = MIB, 0.05
# Larger bodies are solved one at a time, which bounds a worker's memory.
_LONG_BYTES = 6 * MIB


def is_brief(job: Job) -> bool:
    """Whether the job is one that may hold up the event loop."""
    return job.route.interruptible and job.size <= _LOOP_BYTES


def run_briefly(job: Job) -> bytes | None:
    """The answer, if the job ends in the event loop's slice."""
    return job.advance(_LOOP_SECONDS)


class Lane:
    """Threads behind a queue that is bounded in length and in time."""

    def __init__(self, name: str, threads: int, slice_seconds: float, settings: Settings) -> None:
        self._pool = ThreadPoolExecutor(threads, f"ambifix-{name}")
        self._room = threading.Semaphore(threads + settings.max_queue)
        self._slice, self._patience = slice_seconds, 1e-3 * settings.max_queue_ms

    async def advance(self, job: Job) -> bytes | None:
        if not self._room.acquire(blocking=False):
            raise overloaded("Too many long requests are waiting.")
        queued = self._pool.submit(job.advance, self._slice)
        queued.add_done_callback(lambda _: self._room.release())  # Once the work really stops.
        running = asyncio.wrap_future(queued)
        try:
            await asyncio.wait([running], timeout=self._patience)
            if queued.cancel():  # That fails if it has started.
                raise overloaded("The request waited too long for its turn.")
            return await running
        except asyncio.CancelledError:
            running.cancel()
            job.cancel()
            raise


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._short = Lane("short", 2, _SHORT_SECONDS, settings)
        # Batches take turns on one thread: more would only fight over the interpreter's lock.
        self._batches = Lane("batches", 1, _SHORT_SECONDS, settings)
        self._long = Lane("long", 4, math.inf, settings)
        self._large = Lane("large", 1, math.inf, settings)

    async def run(self, job: Job) -> bytes:
        """Finish a job that `run_briefly` did not. Cancelling this stops its work."""
        answer = None
        if job.route.batch and job.size <= _LONG_BYTES:
            while answer is None and job.wasted < _SHORT_SECONDS:
                answer = await self._batches.advance(job)
        elif job.size <= _SHORT_BYTES:
            answer = await self._short.advance(job)
        last = self._long if job.size <= _LONG_BYTES else self._large
        answer = answer or await last.advance(job)
        assert answer is not None
        return answer
