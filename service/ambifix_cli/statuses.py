"""How a command ends."""

import httpx

from ambifix_cli.readers.complaints import remark
from ambifix_service.errors import ServiceError

ACCEPTED, REJECTED, BAD_INPUT, NO_SERVICE = range(4)


def fail(message: str, status: int) -> int:
    remark(message)
    return status


def is_the_services_fault(error: Exception) -> bool:
    if isinstance(error, ServiceError):
        return error.status not in (400, 413, 422)
    return isinstance(error, httpx.TransportError)
