"""Asking /rtk, here or of a service."""

import asyncio
import logging
import os
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import httpx

import ambifix
from ambifix import ProblemError, RtkSolution
from ambifix.results.answers import Notice
from ambifix_cli.live.config import redacted
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.statuses import is_the_services_fault
from ambifix_service.client import AsyncClient, ServiceError

log = logging.getLogger("ambifix.live")

# A request that was sent just before the service came back delays its rover by no more than this.
_TIMEOUT_S = 1.5
_TIME_LIMIT_MS = 500
# All rovers send on the second. A service refuses a burst that is too long, so the rest wait here.
_MOST_AT_ONCE = 64
SERVICE_DOWN = "service_unavailable"
# One lost request is no outage. There is one once no answer has come for this long.
_DOWN_AFTER_S = 1.0


class Solver:
    def __init__(self, url: str | None) -> None:
        self.url = url and redacted(url)
        self.outage: str | None = None  # Its cause.
        self._answered = 0.0
        self._client = None
        self._turns = asyncio.Semaphore(_MOST_AT_ONCE)
        self._thread = ThreadPoolExecutor(1)  # The kernels release the interpreter's lock.
        if url is not None:
            try:
                self._client = AsyncClient(
                    url if "://" in url else f"http://{url}",
                    api_key=os.environ.get("AMBIFIX_API_KEY"),
                    timeout_s=_TIMEOUT_S,
                    connect_timeout_s=_TIMEOUT_S / 2,
                    retries=2,
                )
            except httpx.InvalidURL:
                raise FileError("The service's URL is not valid.") from None

    async def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self._client is not None:
            await self._client.close()

    async def solve(self, request: dict[str, Any]) -> RtkSolution | Notice:
        """The answer, or why there is none."""
        loop = asyncio.get_running_loop()
        try:
            if self._client is None:
                work = partial(ambifix.rtk, **request, time_limit_ms=_TIME_LIMIT_MS)
                return await loop.run_in_executor(self._thread, work)
            async with self._turns:
                answer = await self._client.rtk(**request, time_limit_ms=_TIME_LIMIT_MS)
        except (ProblemError, ServiceError, httpx.TransportError) as error:
            cause = re.sub(r"//\S*@", "//", str(error))[:300]
            if not is_the_services_fault(error):
                return Notice(code="epoch_refused", message=f"The epoch was refused: {cause}")
            if self.outage is None and loop.time() - self._answered > _DOWN_AFTER_S:
                self.outage = cause
                log.info("the service gives no answer, so there are no positions: %s", cause)
            return Notice(code=SERVICE_DOWN, message=f"The service gives no answer: {cause}")
        if self.outage is not None:
            log.info("the service answers again")
        self.outage, self._answered = None, loop.time()
        return answer
