"""A typed client of the service. It returns the library's result types, and loads no Numba."""

import random
import time
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from itertools import islice
from types import NoneType, UnionType
from typing import Annotated, Any, Self, TypeVar, Union, get_args, get_origin

import httpx
import numpy as np
import orjson
import pybase64
from numpy.typing import ArrayLike

from ambifix import Cascade, Estimate, FloatSolution, PartialFix, Plan, SuccessReport, Validation
from ambifix.types import FloatArray, IntArray
from ambifix_service.errors import ServiceError

__all__ = ["Client", "ServiceError"]

T = TypeVar("T")
Problem = Mapping[str, Any]
_LONGEST_WAIT_S = 30.0


class Client:
    """Keeps its connections alive. Options are those of the library's functions.

    A refusal raises `ServiceError`, and a service that cannot be reached `httpx.TransportError`.
    Requests have no effects, so a 503 or a lost connection is tried again, `retries` times.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout_s: float = 70.0,
        retries: int = 3,
        batch_size: int = 200,
    ) -> None:
        headers = {"Content-Type": "application/json"}
        if api_key:
            headers["Authorization"] = f"Bearer {api_key}"
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout_s)
        self._retries, self._batch_size = retries, batch_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def fix(self, ambiguities: ArrayLike, covariance: ArrayLike, **options: Any) -> Estimate:
        return self._call(Estimate, "/fix", options, ambiguities=ambiguities, covariance=covariance)

    def validate(self, ambiguities: ArrayLike, covariance: ArrayLike, **options: Any) -> Validation:
        return self._call(
            Validation, "/validate", options, ambiguities=ambiguities, covariance=covariance
        )

    def par(self, ambiguities: ArrayLike, covariance: ArrayLike, **options: Any) -> PartialFix:
        return self._call(
            PartialFix, "/par", options, ambiguities=ambiguities, covariance=covariance
        )

    def success_rate(self, covariance: ArrayLike, **options: Any) -> SuccessReport:
        return self._call(SuccessReport, "/success-rate", options, covariance=covariance)

    def float_solution(self, **options: Any) -> FloatSolution:
        return self._call(FloatSolution, "/float", options)

    def plan(self, **options: Any) -> Plan:
        return self._call(Plan, "/plan", options)

    def cascade(self, **options: Any) -> Cascade:
        return self._call(Cascade, "/cascade", options)

    def fix_batch(self, problems: Iterable[Problem]) -> list[Estimate | ServiceError]:
        """In order, with an error in the place of each bad problem. So are the other batches."""
        return self._batch(Estimate, "/fix/batch", problems)

    def validate_batch(self, problems: Iterable[Problem]) -> list[Validation | ServiceError]:
        return self._batch(Validation, "/validate/batch", problems)

    def par_batch(self, problems: Iterable[Problem]) -> list[PartialFix | ServiceError]:
        return self._batch(PartialFix, "/par/batch", problems)

    def _call(self, kind: type[T], path: str, options: Problem, **arrays: ArrayLike) -> T:
        return read_result(kind, orjson.loads(self._post(path, _packed({**arrays, **options}))))

    def _batch(
        self, kind: type[T], path: str, problems: Iterable[Problem]
    ) -> list[T | ServiceError]:
        results: list[T | ServiceError] = []
        remaining = iter(problems)
        while some := [_packed(problem) for problem in islice(remaining, self._batch_size)]:
            for entry in orjson.loads(self._post(path, {"problems": some}))["results"]:
                results.append(
                    _error(entry["error"]) if "error" in entry else read_result(kind, entry)
                )
        return results

    def _post(self, path: str, request: Problem) -> bytes:
        body = orjson.dumps(request, _plain, orjson.OPT_PASSTHROUGH_DATACLASS)
        for attempt in range(self._retries):
            wait = 0.1 * 2**attempt
            try:
                response = self._http.post(path, content=body)
            except (httpx.NetworkError, httpx.RemoteProtocolError):
                pass
            else:
                if response.status_code != 503:
                    return _content(response)
                asked = response.headers.get("Retry-After", "")
                wait = float(asked) if asked.isdecimal() else wait
            # Jitter keeps a fleet of callers from all coming back at once.
            time.sleep(min(wait, _LONGEST_WAIT_S) * random.uniform(1, 1.5))
        return _content(self._http.post(path, content=body))


def _content(response: httpx.Response) -> bytes:
    if response.status_code == 200:
        return response.content
    if response.headers.get("Content-Type") == "application/problem+json":
        raise _error(orjson.loads(response.content))
    detail = f"{response.url} answered {response.status_code} {response.reason_phrase}."
    code = "overloaded" if response.status_code == 503 else "http_error"
    raise ServiceError(code, None, detail, response.status_code)


def _error(document: Mapping[str, Any]) -> ServiceError:
    return ServiceError(
        document["code"], document.get("field"), document["detail"], document["status"]
    )


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def _packed(request: Problem) -> dict[str, Any]:
    """Base64 is exact, NaN included, and several times faster than decimal digits."""
    packed = {name: value for name, value in request.items() if value is not None}
    for name, dimensions in (("ambiguities", 1), ("covariance", 2)):
        try:
            array = np.asarray(packed.get(name))
        except ValueError:  # A ragged triangle goes as it is.
            continue
        # Flat bytes have no shape, so the service sees any doubtful one as it is, too.
        if array.dtype.kind == "f" and array.shape == (array.shape or (0,))[:1] * dimensions:
            packed[name] = {"base64": pybase64.b64encode_as_string(array.astype("<f8").tobytes())}
    return packed


def read_result(kind: type[T], document: Any) -> T:
    """The record for a parsed answer. Fields that a newer service adds are passed over."""
    result: T = _read(kind, document)
    return result


def _read(kind: Any, value: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin is Annotated:
        return _read(arguments[0], value)
    if kind in (FloatArray, IntArray):
        return np.array(value, np.int64 if kind == IntArray else np.float64)
    if origin in (Union, UnionType):
        return _read(arguments[0], value) if NoneType in arguments else np.array(value)
    if origin is tuple:
        return tuple(_read(arguments[0], item) for item in value)
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return value
    read = {each.name: _read(each.type, value.get(each.name)) for each in fields(kind)}
    if kind is PartialFix:  # With nothing fixed, JSON loses the width.
        read["combinations"] = read["combinations"].reshape(-1, len(read["ambiguities"]))
    return kind(**read)
