"""A route that computes, as an ASGI application: from a POST's headers to its answer."""

import asyncio
import contextlib
import traceback

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from ambifix import ProblemError
from ambifix.runtime.budget import now
from ambifix_service.api.routes import Route
from ambifix_service.errors import (
    Refusal,
    ServiceError,
    document_of,
    headers_of,
    internal_error,
    without_frames,
)
from ambifix_service.telemetry.visit import VISIT, Visit
from ambifix_service.wire.body import Body
from ambifix_service.wire.encode import encode
from ambifix_service.work.caller import caller_of
from ambifix_service.work.worker import Worker

_JSON = (b"content-type", b"application/json")


class Endpoint:
    """It reads its own body, since the limits must hold before the bytes have been parsed."""

    def __init__(self, route: Route, worker: Worker) -> None:
        self._route, self._worker = route, worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        worker, visit = self._worker, scope[VISIT]
        body = Body(worker.settings, worker.buffer)
        body.is_coming = b"expect" not in visit.headers  # Such a caller waits to be asked.
        try:
            account = worker.keys.account_of(visit.headers)
            visit.key = None if account is None else account.name
            caller = caller_of(scope, receive)
            body.expect(visit.headers)
            worker.admit(caller, account)
            await body.read(receive)
            job, answer = await worker.solve(self._route, body, caller, account)
        except ClientDisconnect:
            return
        except (ProblemError, ServiceError) as error:
            refusal = without_frames(error)
        except Exception:
            visit.exception, refusal = traceback.format_exc(), internal_error()
        else:
            visit.outcomes = job.outcomes
            total = now() - visit.arrived
            timing = b"solve;dur=%.3f, total;dur=%.3f" % (1e3 * job.seconds, 1e3 * total)
            headers = [_JSON, (b"server-timing", timing), (b"content-length", b"%d" % len(answer))]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            await send({"type": "http.response.body", "body": answer})
            return
        finally:
            body.release()
        await self._refuse(refusal, visit, body, receive, send)

    async def _refuse(
        self, error: Refusal, visit: Visit, body: Body, receive: Receive, send: Send
    ) -> None:
        visit.code, document = error.code, document_of(error)
        text, headers = encode(document), headers_of(error)
        headers["content-length"] = str(len(text))
        if self._worker.closes_after(error):
            headers["connection"] = "close"
        raw = [(name.encode(), value.encode()) for name, value in headers.items()]
        await send({"type": "http.response.start", "status": document["status"], "headers": raw})
        # Most clients send all of a body before they read. Were the connection closed on them now,
        # they would see a broken pipe in place of this answer.
        lingering = body.is_coming and error.code != "request_timeout"
        await send({"type": "http.response.body", "body": text, "more_body": lingering})
        if lingering:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._worker.settings.read_timeout_s):
                    while (await receive()).get("more_body"):
                        pass
            await send({"type": "http.response.body"})
