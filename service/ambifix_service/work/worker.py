"""What the requests of one app share, and the way of a job from its body to its answer."""

import asyncio
import logging
import math
from collections.abc import Awaitable
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from ambifix.runtime.budget import Limits, now
from ambifix_service.api.auth import Account, Keys
from ambifix_service.api.routes import Route
from ambifix_service.errors import CLOSING, Refusal, overloaded
from ambifix_service.hosting.settings import SURPLUS, Settings
from ambifix_service.telemetry.logs import log_now_and_then
from ambifix_service.wire.body import Body, Buffer
from ambifix_service.work.admission import AdmissionQueue
from ambifix_service.work.batches import BatchJob
from ambifix_service.work.caller import Caller
from ambifix_service.work.jobs import Job
from ambifix_service.work.kernels import KERNELS
from ambifix_service.work.memory_budget import MemoryBudget
from ambifix_service.work.scheduler import Scheduler, is_brief, run_briefly

T = TypeVar("T")
# A caller whose connection is closed may reach another replica. But a new connection costs more
# than a refusal, so in a flood only this many a second are closed.
_CLOSED_A_SECOND = 100


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.keys = Keys(settings)
        self.buffer = Buffer(settings)
        self._scheduler = Scheduler(settings)
        self._closable_at = -math.inf
        self._memory = MemoryBudget(settings)
        # A server has one event loop, but a test client may start one for each request.
        self._queues = WeakKeyDictionary[asyncio.AbstractEventLoop, AdmissionQueue]()
        self._limits = Limits(
            settings.max_ambiguities,
            settings.max_candidates,
            settings.max_samples,
            settings.max_time_limit_ms,
            settings.max_epochs,
        )

    def admit(self, caller: Caller, account: Account | None) -> None:
        """Refuse a request that would only wait in vain, before its body is read."""
        if self._admission().is_full() or SURPLUS in caller.state:
            raise overloaded("The worker is behind with its requests.")
        if account is not None:
            account.admit()

    def closes_after(self, error: Refusal) -> bool:
        """Whether the connection ends with this refusal."""
        if error.code == "quota_exceeded":
            log_now_and_then(logging.WARNING, "A key is past its quota, and is refused with 429.")
        if error.code != "overloaded":
            return error.code in CLOSING
        log_now_and_then(logging.WARNING, "Overloaded: requests are refused with 503.")
        if closing := (time := now()) >= self._closable_at:
            self._closable_at = max(self._closable_at, time - 1) + 1 / _CLOSED_A_SECOND
        return closing

    async def solve(
        self, route: Route, body: Body, caller: Caller, account: Account | None
    ) -> tuple[Job, bytes]:
        """Raises `ClientDisconnect` if the caller goes while it takes long."""
        if not KERNELS.are_ready:
            await _unless_gone(KERNELS.wait(), caller.receive)
        kind = BatchJob if route.batch else Job
        job = kind(route, body, self.settings, self._limits, self._memory)
        job.account = account
        queued = now()
        try:
            answer = None
            if is_brief(job):
                answer = await self._admission().enter(partial(self._take_turn, caller), job)
            if answer is None:
                rest = self._scheduler.run(job, caller.deadline)
                answer = await _unless_gone(rest, caller.receive)
            return job, answer
        finally:
            caller.record.id = job.id
            caller.record.waited = min(job.started, now()) - queued

    def _take_turn(self, caller: Caller, job: Job) -> bytes | None:
        caller.check_deadline()
        if caller.has_hung_up and self._admission().has_waiting():
            raise overloaded("The caller had closed its connection, and others were waiting.")
        return run_briefly(job)

    def _admission(self) -> AdmissionQueue:
        loop = asyncio.get_running_loop()
        if (admission := self._queues.get(loop)) is None:
            admission = self._queues[loop] = AdmissionQueue(1e-3 * self.settings.max_lag_ms)
        return admission


async def _unless_gone(work: Awaitable[T], receive: Receive) -> T:
    """Once the body has been read, the only message that can come says that the caller has gone."""
    working, gone = asyncio.ensure_future(work), asyncio.ensure_future(receive())
    try:
        await asyncio.wait((working, gone), return_when=asyncio.FIRST_COMPLETED)
        if not working.done() and gone.result()["type"] == "http.disconnect":
            raise ClientDisconnect
        return await working
    finally:
        working.cancel()
        gone.cancel()
