"""What both clients decide alike: how to connect, when to try again, and what an answer means."""

import ipaddress
import random
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import httpx
import orjson

from ambifix_service.errors import ServiceError
from ambifix_service.wire.requests import body_of, packed
from ambifix_service.wire.results import read_result

T = TypeVar("T")
Problem = Mapping[str, Any]
# Requests have no effects, so whatever may have failed on the way is safe to send again.
LOST = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)
_PASSING = frozenset({502, 503, 504})
_LONGEST_WAIT_S = 30.0


class Reply(NamedTuple):
    url: str
    status: int
    headers: Mapping[str, str]
    content: bytes


def headers_for(api_key: str | None) -> dict[str, str]:
    key = {"Authorization": f"Bearer {api_key}"} if api_key else {}
    return {"Content-Type": "application/json", **key}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def connection_options(
    url: str, api_key: str | None, timeout_s: float, connect_timeout_s: float
) -> dict[str, Any]:
    host = httpx.URL(url).host
    # A proxy from the environment cannot reach this machine's own service, and would see the key.
    direct = {f"all://{f'[{host}]' if ':' in host else host}": None} if is_loopback(host) else None
    timeout = httpx.Timeout(
        timeout_s, connect=min(connect_timeout_s, timeout_s or connect_timeout_s)
    )
    return {"base_url": url, "headers": headers_for(api_key), "timeout": timeout, "mounts": direct}


def is_final(response: Reply) -> bool:
    return response.status not in _PASSING


def wait_before_retry(attempt: int, response: Reply | None) -> float:
    """The seconds to wait. No response means that the connection failed."""
    asked = "" if response is None else response.headers.get("Retry-After", "")
    wait = float(asked) if asked.isdecimal() else 0.1 * 2.0**attempt
    # Jitter keeps a fleet of callers from all coming back at once.
    return min(wait, _LONGEST_WAIT_S) * random.uniform(1, 1.5)


def document_in(response: Reply) -> Any:
    """The parsed answer. A refusal, the service's or a gateway's, raises `ServiceError`."""
    status = response.status
    try:
        document = orjson.loads(response.content)
    except orjson.JSONDecodeError:
        document = None
    if status == 200 and isinstance(document, dict):
        return document
    is_problem = response.headers.get("Content-Type", "").startswith("application/problem+json")
    summary = f"{response.url} answered {status} {httpx.codes.get_reason_phrase(status)}"
    summary += ", but not with JSON." if status == 200 else "."
    raise _error(document if is_problem and isinstance(document, dict) else {}, status, summary)


def _error(document: Mapping[str, Any], status: int, summary: str) -> ServiceError:
    code = document.get("code") or ("overloaded" if status == 503 else "http_error")
    detail = document.get("detail") or document.get("title") or summary
    return ServiceError(str(code), document.get("field"), str(detail), status)


def batch_bodies(problems: Iterable[Problem], size: int) -> Iterator[bytes]:
    remaining = iter(problems)
    while some := [packed(problem) for problem in islice(remaining, size)]:
        yield body_of({"problems": some})


def batch_results(kind: type[T], document: Any) -> list[T | ServiceError]:
    return [
        _error(entry["error"], entry["error"]["status"], "")
        if "error" in entry
        else read_result(kind, entry)
        for entry in document["results"]
    ]
