"""The ASGI endpoint behind every route that computes."""

from starlette.types import Receive, Scope, Send

from ambifix import ProblemError
from ambifix.runtime.budget import Limits, now
from ambifix_service.api.auth import Keys
from ambifix_service.api.routes import Route
from ambifix_service.errors import (
    STATUS_OF,
    Refusal,
    ServiceError,
    document_of,
    headers_of,
    overloaded,
)
from ambifix_service.hosting.settings import Settings
from ambifix_service.wire.body import Body, Buffer, DisconnectedError
from ambifix_service.wire.encode import encode
from ambifix_service.work.jobs import Job
from ambifix_service.work.scheduler import Scheduler
from ambifix_service.work.turnstile import Turnstile

Headers = list[tuple[bytes, bytes]]


class Worker:
    """What the routes of one process share."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.keys = settings, Keys(settings.keys())
        self.buffer, self.scheduler = Buffer(settings), Scheduler(settings)
        self.turnstile = Turnstile(1e-3 * settings.max_lag_ms)
        self.limits = Limits(
            settings.max_ambiguities,
            settings.max_candidates,
            settings.max_samples,
            settings.max_time_limit_ms,
        )


class Endpoint:
    def __init__(self, route: Route, worker: Worker) -> None:
        self._route, self._worker = route, worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        worker, state = self._worker, scope["state"]
        if (turn := worker.turnstile.enter()) is not None:
            await turn
        body, start = Body(worker.settings, worker.buffer), now()
        try:
            if 1e3 * (start - state.get("arrived", start)) > worker.settings.max_lag_ms:
                raise overloaded("The worker is behind with its requests.")
            worker.keys.check(scope)
            await body.read(scope, receive)
            job = Job(self._route, body, worker.settings, worker.limits)
            answer = await worker.scheduler.run(job, receive)
        except (ProblemError, ServiceError) as error:
            await refuse(error, scope, send)
        except DisconnectedError:
            pass
        else:
            state["outcomes"] = job.outcomes
            timing = b"solve;dur=%.3f, total;dur=%.3f" % (1e3 * job.seconds, 1e3 * (now() - start))
            headers = [(b"content-type", b"application/json"), (b"server-timing", timing)]
            await _respond(200, headers, answer, send)
        finally:
            body.release()


async def refuse(error: Refusal, scope: Scope, send: Send) -> None:
    scope["state"]["code"] = error.code
    await _respond(STATUS_OF[error.code], headers_of(error), encode(document_of(error)), send)


async def _respond(status: int, headers: Headers, body: bytes, send: Send) -> None:
    headers.append((b"content-length", b"%d" % len(body)))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
