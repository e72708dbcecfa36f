"""What stands behind every route that computes."""

from typing import Any

from starlette.types import Receive

from ambifix import ProblemError
from ambifix.runtime.budget import Limits, now
from ambifix_service.api.auth import Keys
from ambifix_service.api.routes import Route
from ambifix_service.errors import ServiceError, overloaded
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.visit import Visit
from ambifix_service.wire.body import Body, Buffer, DisconnectedError, Headers
from ambifix_service.wire.reply import Reply, refusal
from ambifix_service.work.jobs import Job
from ambifix_service.work.scheduler import Scheduler, run_briefly
from ambifix_service.work.turnstile import Turnstile

_HEADERS = b"content-type: application/json\r\nserver-timing: solve;dur=%.3f, total;dur=%.3f\r\n"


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

    async def answer(
        self, visit: Visit, headers: Headers, state: dict[str, Any], receive: Receive
    ) -> Reply | None:
        """None if the caller has gone."""
        worker = self._worker
        if (turn := worker.turnstile.enter()) is not None:
            await turn
        body, start = Body(worker.settings, worker.buffer), now()
        try:
            if 1e3 * (start - visit.arrived) > worker.settings.max_lag_ms:
                raise overloaded("The worker is behind with its requests.")
            worker.keys.check(headers)
            await body.read(headers, state, receive)
            job = Job(self._route, body, worker.settings, worker.limits)
            answer = run_briefly(job) or await worker.scheduler.run(job, receive)
        except (ProblemError, ServiceError) as error:
            visit.code = error.code
            return refusal(error)
        except DisconnectedError:
            return None
        finally:
            body.release()
        visit.outcomes = job.outcomes
        return Reply(200, _HEADERS % (1e3 * job.seconds, 1e3 * (now() - start)), answer)
