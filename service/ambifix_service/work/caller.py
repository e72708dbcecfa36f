"""Whether a request's caller is still waiting for the answer."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from starlette.types import Receive, Scope

from ambifix.runtime.budget import now
from ambifix_service.errors import ServiceError, overloaded
from ambifix_service.hosting.settings import HUNG_UP
from ambifix_service.telemetry.record import RECORD, RequestRecord


class Caller(NamedTuple):
    record: RequestRecord
    deadline: float  # Work that has not started by then is not started.
    state: Mapping[str, Any]  # The request's, in which `ambifix serve` notes a closed connection.
    receive: Receive

    @property
    def has_hung_up(self) -> bool:
        return HUNG_UP in self.state

    def check_deadline(self) -> None:
        if now() >= self.deadline:
            raise overloaded("The request was not started within its X-Timeout-Ms.")


def caller_of(scope: Scope, receive: Receive) -> Caller:
    record = scope[RECORD]
    deadline = record.arrived + 1e-3 * _timeout_ms(record.headers.get(b"x-timeout-ms"))
    return Caller(record, deadline, scope.get("state", {}), receive)


def _timeout_ms(header: bytes | None) -> float:
    try:
        timeout = math.inf if header is None else float(header)
    except ValueError:
        timeout = math.nan
    if not timeout >= 0:
        detail = "The header X-Timeout-Ms must be a number of milliseconds, such as 500."
        raise ServiceError("invalid_field", "X-Timeout-Ms", detail)
    return timeout
