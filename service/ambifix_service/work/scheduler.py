"""Where a job runs, so that long ones never hold up short ones.

Nothing tells beforehand how long a search will take. So a job starts on the event loop, where
most end, and moves on to the next lane each time that it outlasts a slice. It also moves on as
soon as its sizes show that it needs more memory than the lane is meant for.
"""

import asyncio
import math
import threading
from concurrent.futures import ThreadPoolExecutor

from ambifix_service.errors import overloaded
from ambifix_service.hosting.settings import MIB, Settings
from ambifix_service.work.jobs import Job, Slice
from ambifix_service.work.room import SMALL_BYTES

# An engine's ordinary epoch must fit the loop's slice several times over, also on a slow host. One
# that does not is solved twice, and a burst of those would fill the next lane.
_ON_THE_LOOP = Slice(0.01, SMALL_BYTES)  # Up to about 170 ambiguities and parameters.
_SHORT = Slice(0.05, 16 * MIB)  # Up to about 350.
_LONG = Slice(math.inf, 48 * MIB)  # Up to about 600. Larger problems are solved one at a time.
_LARGE = Slice(math.inf, math.inf)
# Parsing cannot be interrupted either, so each lane also has a largest body.
_LOOP_BODY, _SHORT_BODY, _LONG_BODY = MIB // 4, MIB, 6 * MIB


def is_brief(job: Job) -> bool:
    """Whether the job is one that may hold up the event loop."""
    return job.route.interruptible and job.size <= _LOOP_BODY


def run_briefly(job: Job) -> bytes | None:
    """The answer, if the job ends in the event loop's slice."""
    return job.advance(_ON_THE_LOOP)


class Lane:
    """Threads behind a queue that is bounded in length and in time."""

    def __init__(self, name: str, threads: int, allowed: Slice, settings: Settings) -> None:
        self._pool = ThreadPoolExecutor(threads, f"ambifix-{name}")
        self._room = threading.Semaphore(threads + settings.max_queue)
        self._slice, self._patience = allowed, 1e-3 * settings.max_queue_ms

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
        self._short = Lane("short", 2, _SHORT, settings)
        # Batches take turns on one thread: more would only fight over the interpreter's lock.
        self._batches = Lane("batches", 1, _SHORT, settings)
        self._long = Lane("long", 4, _LONG, settings)
        self._large = Lane("large", 1, _LARGE, settings)

    async def run(self, job: Job) -> bytes:
        """Finish a job that `run_briefly` did not. Cancelling this stops its work."""
        answer = None
        if job.route.batch and job.size <= _LONG_BODY:
            while answer is None and job.wasted < _SHORT.seconds and job.needed <= _SHORT.bytes:
                answer = await self._batches.advance(job)
        elif job.size <= _SHORT_BODY and job.needed <= _SHORT.bytes:
            answer = await self._short.advance(job)
        if answer is None and job.size <= _LONG_BODY and job.needed <= _LONG.bytes:
            answer = await self._long.advance(job)
        answer = answer or await self._large.advance(job)
        assert answer is not None
        return answer
