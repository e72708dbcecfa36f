"""How a command ends."""

import sys

from ambifix_service.errors import ServiceError

ACCEPTED, REJECTED, BAD_INPUT, NO_SERVICE = range(4)


def fail(message: str, status: int) -> int:
    print(f"ambifix: {message}", file=sys.stderr)
    return status


def is_the_services_fault(error: Exception) -> bool:
    return isinstance(error, ServiceError) and error.status not in (400, 413, 422)
