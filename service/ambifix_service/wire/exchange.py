"""What both clients decide alike: what to send, and what an answer means."""

import ipaddress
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
