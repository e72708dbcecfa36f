"""The client for asyncio. `ambifix_service.client` exports it."""

import asyncio
import copy
import itertools
from collections.abc import Iterable
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from ambifix import (
    Cascade,
    Estimate,
    FloatSolution,
    PartialFix,
    Plan,
    RtkSolution,
    Smoothed,
    SuccessReport,
    TrackedFix,
    Validation,
)
from ambifix.rover import MemoryCarrier
from ambifix_service.errors import ServiceError
from ambifix_service.wire import exchange
from ambifix_service.wire.exchange import Problem
from ambifix_service.wire.pacing import CircuitBreaker, RetryPolicy
from ambifix_service.wire.requests import body_of, packed
from ambifix_service.wire.results import read_result

T = TypeVar("T")


class AsyncClient:
    """`Client` for asyncio. Many calls may be under way at once, on up to 100 connections."""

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
        # aiohttp takes 0.2 s to load, which a user of the plain client should not wait for.
        from ambifix_service.wire.async_transport import AsyncTransport

        self._http = AsyncTransport(url, api_key, connect_timeout_s)
        self._rule = RetryPolicy(timeout_s, retries)
        self._batch_size = batch_size

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.close()

    def rover(self, memory: str = "", **options: Any) -> "AsyncRover":
        """Follows one rover, and carries its memory from call to call."""
        return AsyncRover(self, memory, **options)

    def paced(self, timeout_ms: float) -> Self:
        """A client for one engine, on the same connections. No call takes longer than this."""
        paced = copy.copy(self)
        paced._rule = CircuitBreaker(min(1e-3 * timeout_ms, self._rule.timeout_s))
        return paced

    async def fix(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Estimate:
        return await self._call(
            Estimate, "/fix", options, ambiguities=ambiguities, covariance=covariance
        )

    async def validate(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Validation:
        return await self._call(
            Validation, "/validate", options, ambiguities=ambiguities, covariance=covariance
        )

    async def par(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> PartialFix:
        return await self._call(
            PartialFix, "/par", options, ambiguities=ambiguities, covariance=covariance
        )

    async def track(self, **epoch: Any) -> TrackedFix:
        return await self._call(TrackedFix, "/track", epoch)

    async def rtk(self, **epoch: Any) -> RtkSolution:
        return await self._call(RtkSolution, "/rtk", epoch)

    async def smooth(self, epochs: Iterable[Problem], **options: Any) -> Smoothed:
        return await self._call(Smoothed, "/smooth", {"epochs": list(epochs), **options})

    async def success_rate(self, covariance: ArrayLike, **options: Any) -> SuccessReport:
        return await self._call(SuccessReport, "/success-rate", options, covariance=covariance)

    async def float_solution(self, **options: Any) -> FloatSolution:
        return await self._call(FloatSolution, "/float", options)

    async def plan(self, **options: Any) -> Plan:
        return await self._call(Plan, "/plan", options)

    async def cascade(self, **options: Any) -> Cascade:
        return await self._call(Cascade, "/cascade", options)

    async def fix_batch(self, problems: Iterable[Problem]) -> list[Estimate | ServiceError]:
        """The results in order, with an error for each bad problem, as in all the batches."""
        return await self._batch(Estimate, "/fix/batch", problems)

    async def validate_batch(self, problems: Iterable[Problem]) -> list[Validation | ServiceError]:
        return await self._batch(Validation, "/validate/batch", problems)

    async def par_batch(self, problems: Iterable[Problem]) -> list[PartialFix | ServiceError]:
        return await self._batch(PartialFix, "/par/batch", problems)

    async def track_batch(self, problems: Iterable[Problem]) -> list[TrackedFix | ServiceError]:
        """One epoch of each of several rovers, each with its own `memory`."""
        return await self._batch(TrackedFix, "/track/batch", problems)

    async def rtk_batch(self, problems: Iterable[Problem]) -> list[RtkSolution | ServiceError]:
        return await self._batch(RtkSolution, "/rtk/batch", problems)

    async def _call(
        self, kind: type[T], path: str, options: Problem, **arrays: ArrayLike | None
    ) -> T:
        return read_result(kind, await self._post(path, body_of(packed({**arrays, **options}))))

    async def _batch(
        self, kind: type[T], path: str, problems: Iterable[Problem]
    ) -> list[T | ServiceError]:
        results: list[T | ServiceError] = []
        for body in exchange.batch_bodies(problems, self._batch_size):
            results += exchange.batch_results(kind, await self._post(path, body))
        return results

    async def _post(self, path: str, body: bytes) -> Any:
        rule = self._rule
        deadline = rule.begin()
        for attempt in itertools.count():
            outcome = await self._http.post(path, body, rule.time_left(deadline))
            if (wait := rule.wait_after(attempt, outcome, deadline)) is None:
                break
            await asyncio.sleep(wait)
        return exchange.document_in(rule.end(outcome))


class AsyncRover(MemoryCarrier):
    """`ambifix.Rover` for asyncio. Await each epoch before sending the next."""

    _solver: AsyncClient

    def __init__(self, client: AsyncClient, memory: str = "", **options: Any) -> None:
        super().__init__(memory, options, client)

    async def validate(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Validation:
        epoch = {"ambiguities": ambiguities, "covariance": covariance, **options}
        with self._asking(epoch) as request:
            return self._remembered(await self._solver.validate(**request))

    async def par(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> PartialFix:
        epoch = {"ambiguities": ambiguities, "covariance": covariance, **options}
        with self._asking(epoch) as request:
            return self._remembered(await self._solver.par(**request))

    async def track(self, **epoch: Any) -> TrackedFix:
        with self._asking(epoch) as request:
            return self._remembered(await self._solver.track(**request))

    async def rtk(self, **epoch: Any) -> RtkSolution:
        return self._remembered(await self._solver.rtk(**self._with_memory(epoch)))
