"""One POST to a route that computes, from its headers to its answer.

The connection drives it directly, since an ASGI task for each request would cost more than a solve.
"""

import asyncio
import traceback
from collections.abc import Callable

from ambifix import ProblemError
from ambifix.runtime.budget import Limits, now
from ambifix_service.api.auth import Keys
from ambifix_service.api.routes import Route
from ambifix_service.errors import ServiceError, internal_error, overloaded
from ambifix_service.hosting.settings import MIB, Settings
from ambifix_service.telemetry.journal import Journal
from ambifix_service.telemetry.visit import Visit
from ambifix_service.wire.body import Body, Buffer, Headers
from ambifix_service.wire.reply import Reply, refusal
from ambifix_service.work.batches import BatchJob
from ambifix_service.work.jobs import Job
from ambifix_service.work.scheduler import Scheduler, run_briefly
from ambifix_service.work.turnstile import Turnstile

_HEADERS = b"content-type: application/json\r\nserver-timing: solve;dur=%.3f, total;dur=%.3f\r\n"


class Worker:
    """What the calls of one process share."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.settings, self.journal, self.keys = settings, journal, Keys(settings.keys())
        self.buffer, self.scheduler = Buffer(settings), Scheduler(settings)
        self.turnstile = Turnstile(1e-3 * settings.max_lag_ms)
        self.limits = Limits(
            settings.max_ambiguities,
            settings.max_candidates,
            settings.max_samples,
            settings.max_time_limit_ms,
        )

    def job_for(self, route: Route, body: Body) -> Job:
        return (BatchJob if route.batch else Job)(route, body, self.settings, self.limits)


class Call:
    """The connection hands it the body, and `start`s it once all earlier answers have gone out.

    It then waits at the turnstile, with its whole body or with the refusal that it has met.
    """

    def __init__(self, route: Route, worker: Worker, visit: Visit, headers: Headers) -> None:
        self._route, self._worker, self._visit = route, worker, visit
        self._body = Body(worker.settings, worker.buffer)
        self.reply: Reply | None = None
        self._send: Callable[[Reply], None] | None = None
        self._task: asyncio.Task[None] | None = None
        self._received = self._ended = False
        self._queued_at: float | None = None
        try:
            worker.keys.check(headers)
            self._body.expect(headers)
        except ServiceError as error:
            self._fail(error)

    def start(self, send: Callable[[Reply], None]) -> None:
        self._send = send
        self._queue_if_ready()

    def add_to_body(self, piece: bytes) -> None:
        if self.reply is None:
            try:
                self._body.add(piece)
            except ServiceError as error:
                self._fail(error)
                self._queue_if_ready()

    def end_body(self) -> None:
        self._received = True
        self._queue_if_ready()

    def extra_patience(self) -> float:
        """The seconds that the body has earned by what has come of it."""
        return self._body.size / MIB

    def time_out(self) -> None:
        if self.reply is None:
            detail = "The body came too slowly (read_timeout_s)."
            self._fail(ServiceError("request_timeout", None, detail))
            self._queue_if_ready()

    def abandon(self) -> None:
        """The caller has gone."""
        if self._task is not None:
            self._task.cancel()
        self._end()

    def take_turn(self) -> None:
        if self.reply is not None or self._ended or self._queued_at is None:
            return
        worker, body = self._worker, self._body
        try:
            if 1e3 * (now() - self._queued_at) > worker.settings.max_lag_ms:
                raise overloaded("The worker is behind with its requests.")
            job = None if body.is_gzip else worker.job_for(self._route, body)
            if job is not None and (answer := run_briefly(job)) is not None:
                self._succeed(job, answer)
            else:
                self._task = asyncio.create_task(self._finish(job))
        except Exception as error:
            self._fail(error)

    def deliver(self) -> None:
        reply, send = self.reply, self._send
        if reply is not None and send is not None:
            self._visit.status = reply.status
            reply.headers += b"x-request-id: %b\r\n" % self._visit.request_id
            self._end()
            send(reply)

    async def _finish(self, job: Job | None) -> None:
        """What takes too long for one turn. There is no job yet if the body is gzip."""
        worker, answer = self._worker, None
        try:
            if job is None:
                await self._body.inflate()
                job = worker.job_for(self._route, self._body)
                answer = run_briefly(job)
            self._succeed(job, answer or await worker.scheduler.run(job))
        except Exception as error:
            self._fail(error)
        self._task = None
        self.deliver()

    def _queue_if_ready(self) -> None:
        ready = self._send is not None and (self._received or self.reply is not None)
        if ready and self._queued_at is None:
            self._queued_at = now()
            self._worker.turnstile.enter(self)

    def _succeed(self, job: Job, answer: bytes) -> None:
        self._visit.outcomes = job.outcomes
        timing = 1e3 * job.seconds, 1e3 * (now() - self._visit.arrived)
        self.reply = Reply(200, _HEADERS % timing, answer)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, ProblemError | ServiceError):
            self._visit.exception, error = traceback.format_exc(), internal_error()
        self._visit.code, self.reply = error.code, refusal(error)
        self._body.release()

    def _end(self) -> None:
        if not self._ended:
            self._ended, self._send = True, None
            self._body.release()
            self._worker.journal.add(self._visit)
