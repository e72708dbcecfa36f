"""A route that computes: from a POST's headers to its answer."""

from collections.abc import Awaitable, Callable

from fastapi import Request, Response

from ambifix.runtime.budget import now
from ambifix_service.api.routes import Route
from ambifix_service.telemetry.record import RECORD
from ambifix_service.wire.body import Body
from ambifix_service.work.caller import caller_of
from ambifix_service.work.worker import Worker


def make_endpoint(route: Route, worker: Worker) -> Callable[[Request], Awaitable[Response]]:
    """It reads its own body, since the limits must hold before the bytes have been parsed."""

    async def endpoint(request: Request) -> Response:
        record = request.scope[RECORD]
        account = worker.keys.account_of(record.headers)
        record.key = None if account is None else account.name
        caller = caller_of(request.scope, request.receive)
        body = Body(worker.settings, worker.buffer)
        try:
            body.expect(record.headers)
            worker.admit(caller, account)
            await body.read(request.stream())
            job, answer = await worker.solve(route, body, caller, account)
        finally:
            body.release()
        record.outcomes = job.outcomes
        total = now() - record.arrived
        timing = f"solve;dur={1e3 * job.seconds:.3f}, total;dur={1e3 * total:.3f}"
        return Response(answer, headers={"server-timing": timing}, media_type="application/json")

    return endpoint
