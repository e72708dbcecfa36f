"""Where a job runs, so that long ones never hold up short ones.

Nothing tells beforehand how long a search will take. So a job starts on the event loop, where
most end, and moves on to the next lane each time that it outlasts a slice. It also moves on as
soon as its sizes show that it needs more memory than the lane is meant for.

A rover's epoch and a whole recording are known by their routes. Each kind has a lane of its own, so
that no epoch waits behind other work, and nothing but a recording waits behind a recording.
"""

import asyncio
import contextlib
import math
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from ambifix.runtime.budget import now
from ambifix_service.errors import overloaded
from ambifix_service.hosting.settings import MIB, Settings
from ambifix_service.work.jobs import Job, Slice
from ambifix_service.work.memory_budget import SMALL_BYTES

# An engine's ordinary epoch must fit the loop's slice several times over, also on a slow host. One
# that does not is solved twice, and a burst of those would fill the next lane.
_ON_THE_LOOP = Slice(0.01, SMALL_BYTES)  # Up to about 170 ambiguities and parameters.
_SHORT = Slice(0.05, 16 * MIB)  # Up to about 350.
_LONG = Slice(math.inf, 48 * MIB)  # Up to about 600. Larger problems are solved one at a time.
_LARGE = Slice(math.inf, math.inf)
# Parsing cannot be interrupted either, so each lane also has a largest body.
_LOOP_BODY, _SHORT_BODY, _LONG_BODY = MIB // 4, MIB, 6 * MIB
_WAITED_TOO_LONG = "The request waited too long for its turn (max_queue_ms, or its X-Timeout-Ms)."


def is_brief(job: Job) -> bool:
    """Whether the job is one that may hold up the event loop."""
    return job.route.interruptible and job.size <= _LOOP_BODY


def run_briefly(job: Job) -> bytes | None:
    """The answer, if the job ends in the event loop's slice."""
    return job.advance(_ON_THE_LOOP)


def _give_way(nicer_by: int) -> None:
    """On Linux each thread has a priority of its own, and a lane's is below the event loop's."""
    if sys.platform == "linux":
        thread = threading.get_native_id()
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread)
            os.setpriority(os.PRIO_PROCESS, thread, niceness + nicer_by)


class Lane:
    """One thread behind a queue that is bounded in length and in time.

    More threads would only take the processor from the event loop, where rovers are served.
    """

    def __init__(self, name: str, allowed: Slice, settings: Settings) -> None:
        self._thread = ThreadPoolExecutor(
            1, f"ambifix-{name}", _give_way, (settings.lane_niceness,)
        )
        self._places = threading.Semaphore(1 + settings.max_queue)
        self._slice = allowed
        self._patience = 1e-3 * settings.max_queue_ms

    async def advance(self, job: Job, deadline: float) -> bytes | None:
        """After the `deadline`, the caller waits no longer, so no slice is started."""
        patience = min(self._patience, deadline - now())
        if patience <= 0:
            raise overloaded(_WAITED_TOO_LONG)
        if not self._places.acquire(blocking=False):
            raise overloaded("Too many long requests are waiting.")
        queued = self._thread.submit(job.advance, self._slice)
        queued.add_done_callback(lambda _: self._places.release())  # Once the work really stops.
        running = asyncio.wrap_future(queued)
        try:
            await asyncio.wait([running], timeout=patience)
            if queued.cancel():  # That fails if it has started.
                raise overloaded(_WAITED_TOO_LONG)
            return await running
        except asyncio.CancelledError:
            running.cancel()
            job.cancel()
            raise


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._short = Lane("short", _SHORT, settings)
        self._batches = Lane("batches", _SHORT, settings)
        self._long = Lane("long", _LONG, settings)
        self._large = Lane("large", _LARGE, settings)
        self._own = {name: Lane(name, _LARGE, settings) for name in ("rovers", "recordings")}

    async def run(self, job: Job, deadline: float) -> bytes:
        """Finish a job that `run_briefly` did not. Cancelling this stops its work."""
        answer = None
        if job.route.batch and job.size <= _LONG_BODY:
            while answer is None and job.wasted < _SHORT.seconds and job.needed <= _SHORT.bytes:
                answer = await self._batches.advance(job, deadline)
        elif job.route.lane is not None:
            answer = await self._own[job.route.lane].advance(job, deadline)
        elif job.size <= _SHORT_BODY and job.needed <= _SHORT.bytes:
            answer = await self._short.advance(job, deadline)
        if answer is None and job.size <= _LONG_BODY and job.needed <= _LONG.bytes:
            answer = await self._long.advance(job, deadline)
        answer = answer or await self._large.advance(job, deadline)
        assert answer is not None
        return answer
