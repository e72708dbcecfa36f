"""Typed clients of the service. They return the library's result types, and load no Numba."""

import copy
import itertools
import time
from collections.abc import Iterable
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from ambifix import (
    Cascade,
    Estimate,
    FloatSolution,
    PartialFix,
    Plan,
    Rover,
    RtkSolution,
    Smoothed,
    SuccessReport,
    TrackedFix,
    Validation,
)
from ambifix_service.async_client import AsyncClient, AsyncRover
from ambifix_service.errors import ServiceError
from ambifix_service.wire import exchange
from ambifix_service.wire.exchange import Problem
from ambifix_service.wire.pacing import CircuitBreaker, RetryPolicy
from ambifix_service.wire.requests import body_of, packed
from ambifix_service.wire.results import read_result
from ambifix_service.wire.transport import Transport

__all__ = ["AsyncClient", "AsyncRover", "Client", "ServiceError", "read_result"]

T = TypeVar("T")


class Client:
    """Keeps its connections alive. Options are those of the library's functions.

    A refusal raises `ServiceError`, and a service that cannot be reached `httpx.TransportError`.
    A 429, 502, 503 or 504, or a connection that fails or is lost, is tried again, `retries` times.
    No try starts once `timeout_s` has passed.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout_s: float = 70.0,
        connect_timeout_s: float = 2.0,
        retries: int = 3,
        batch_size: int = 200,
    ) -> None:
        self._http = Transport(url, api_key, connect_timeout_s)
        self._rule = RetryPolicy(timeout_s, retries)
        self._batch_size = batch_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def rover(self, memory: str = "", **options: Any) -> Rover:
        """Follows one rover, and carries its memory from call to call."""
        return Rover(memory, solver=self, **options)

    def paced(self, timeout_ms: float) -> Self:
        """A client for one engine, on the same connections. No call takes longer than this."""
        paced = copy.copy(self)
        paced._rule = CircuitBreaker(min(1e-3 * timeout_ms, self._rule.timeout_s))
        return paced

    def fix(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Estimate:
        return self._call(Estimate, "/fix", options, ambiguities=ambiguities, covariance=covariance)

    def validate(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Validation:
        return self._call(
            Validation, "/validate", options, ambiguities=ambiguities, covariance=covariance
        )

    def par(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> PartialFix:
        return self._call(
            PartialFix, "/par", options, ambiguities=ambiguities, covariance=covariance
        )

    def track(self, **epoch: Any) -> TrackedFix:
        return self._call(TrackedFix, "/track", epoch)

    def rtk(self, **epoch: Any) -> RtkSolution:
        return self._call(RtkSolution, "/rtk", epoch)

    def smooth(self, epochs: Iterable[Problem], **options: Any) -> Smoothed:
        return self._call(Smoothed, "/smooth", {"epochs": list(epochs), **options})

    def success_rate(self, covariance: ArrayLike, **options: Any) -> SuccessReport:
        return self._call(SuccessReport, "/success-rate", options, covariance=covariance)

    def float_solution(self, **options: Any) -> FloatSolution:
        return self._call(FloatSolution, "/float", options)

    def plan(self, **options: Any) -> Plan:
        return self._call(Plan, "/plan", options)

    def cascade(self, **options: Any) -> Cascade:
        return self._call(Cascade, "/cascade", options)

    def fix_batch(self, problems: Iterable[Problem]) -> list[Estimate | ServiceError]:
        """The results in order, with an error for each bad problem, as in all the batches."""
        return self._batch(Estimate, "/fix/batch", problems)

    def validate_batch(self, problems: Iterable[Problem]) -> list[Validation | ServiceError]:
        return self._batch(Validation, "/validate/batch", problems)

    def par_batch(self, problems: Iterable[Problem]) -> list[PartialFix | ServiceError]:
        return self._batch(PartialFix, "/par/batch", problems)

    def track_batch(self, problems: Iterable[Problem]) -> list[TrackedFix | ServiceError]:
        """One epoch of each of several rovers, each with its own `memory`."""
        return self._batch(TrackedFix, "/track/batch", problems)

    def rtk_batch(self, problems: Iterable[Problem]) -> list[RtkSolution | ServiceError]:
        return self._batch(RtkSolution, "/rtk/batch", problems)

    def _call(self, kind: type[T], path: str, options: Problem, **arrays: ArrayLike | None) -> T:
        return read_result(kind, self._post(path, body_of(packed({**arrays, **options}))))

    def _batch(
        self, kind: type[T], path: str, problems: Iterable[Problem]
    ) -> list[T | ServiceError]:
        results: list[T | ServiceError] = []
        for body in exchange.batch_bodies(problems, self._batch_size):
            results += exchange.batch_results(kind, self._post(path, body))
        return results

    def _post(self, path: str, body: bytes) -> Any:
        rule = self._rule
        post = self._http.post_within if rule.is_strict else self._http.post
        deadline = rule.begin()
        for attempt in itertools.count():
            outcome = post(path, body, rule.time_left(deadline))
            if (wait := rule.wait_after(attempt, outcome, deadline)) is None:
                break
            time.sleep(wait)
        return exchange.document_in(rule.end(outcome))
