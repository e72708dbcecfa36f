"""Errors as RFC 9457 problem details."""

from http.client import responses
from typing import Any

from ambifix import ProblemError

PROBLEM_JSON = "application/problem+json"
STATUS_OF = {
    "invalid_json": 400,
    "unauthorized": 401,
    "not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "time_limit": 408,
    "too_large": 413,
    "unsupported_encoding": 415,
    "invalid_field": 422,
    "shape_mismatch": 422,
    "not_finite": 422,
    "not_symmetric": 422,
    "not_positive_definite": 422,
    "lost_precision": 422,
    "quota_exceeded": 429,
    "internal_error": 500,
    "overloaded": 503,
}
_HEADERS_OF = {
    "unauthorized": {"www-authenticate": 'Bearer realm="ambifix"'},
    "unsupported_encoding": {"accept-encoding": "gzip"},
}

# After these the connection is closed. A new one may reach a replica that has room.
CLOSING = frozenset({"request_timeout", "overloaded"})
# These may come by the thousand.
CROWDED_OUT = frozenset({"overloaded", "quota_exceeded"})


class ServiceError(ValueError):
    """A refusal, as the service sends it and as the client raises it."""

    def __init__(
        self,
        code: str,
        field: str | None,
        detail: str,
        status: int | None = None,
        retry_after_s: int | None = None,
    ) -> None:
        super().__init__(code, field, detail, status, retry_after_s)
        self.code, self.field, self.detail = code, field, detail
        self.status = status or STATUS_OF[code]
        self.retry_after_s = retry_after_s

    def __str__(self) -> str:
        return self.detail


Refusal = ServiceError | ProblemError


def too_large(what: str, limit: float, setting: str, field: str | None = None) -> ServiceError:
    return ServiceError("too_large", field, f"{what} than the limit of {limit:.10g} ({setting}).")


def overloaded(cause: str) -> ServiceError:
    detail = f"{cause} Try again shortly, or another replica."
    return ServiceError("overloaded", None, detail, retry_after_s=1)


def internal_error() -> ServiceError:
    detail = "The service has a fault. Please report it, with the X-Request-ID header."
    return ServiceError("internal_error", None, detail)


def without_frames(error: Refusal) -> Refusal:
    """Its traceback holds the request in a cycle, until the next collection. That may take long."""
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return error


def document_of(error: Refusal) -> dict[str, Any]:
    status = error.status if isinstance(error, ServiceError) else STATUS_OF[error.code]
    document = {"type": "about:blank", "title": responses.get(status, "Error"), "status": status}
    where = {} if error.field is None else {"field": error.field}
    return {**document, "code": error.code, **where, "detail": error.detail}


def headers_of(error: Refusal) -> dict[str, str]:
    headers = dict(_HEADERS_OF.get(error.code, {}))
    if isinstance(error, ServiceError) and error.retry_after_s is not None:
        headers["retry-after"] = str(error.retry_after_s)
    return headers
