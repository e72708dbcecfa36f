"""`Resolver`: ambifix in the place of RTKLIB-EX's own ambiguity resolution, through pyrtklib5."""

import math
import os
from collections import deque
from typing import Any

import orjson

from ambifix.engines import rtklib_state as state
from ambifix.engines.signals import Continuity, has_integers
from ambifix.errors import invalid
from ambifix.results.answers import DEFAULT_ALERT_LIMIT, PartialFix, PositionEstimate
from ambifix.rover import DEFAULT_TIMEOUT_MS, MemoryCarrier, Rover

__all__ = ["AsyncResolver", "Resolver"]

# The options that a rover may send with every epoch of `track`. Any other needs `par`.
_OPTIONS_OF_TRACK = {
    "alert_limit",
    "base_id",
    "exclude",
    "failure_rate",
    "id",
    "integrity_risk",
    "known_length",
    "static",
    "time_limit_ms",
}


def _is_possible(estimate: PositionEstimate, accepted: bool) -> bool:
    level = estimate.protection_level
    if estimate.status is None:
        return False
    if estimate.status == "fixed" and (level is None or not accepted):
        return False
    total = sum(estimate.values.tolist()) + sum(estimate.covariance.ravel().tolist())
    return math.isfinite(total) and (level is None or level >= 0)


class _Adapter:
    """All of a resolver but the call, which may be plain or awaited."""

    rover: MemoryCarrier

    def __init__(self, rover: Any, alert_limit: float, timeout_ms: float, keep: int) -> None:
        for name, value in (("alert_limit", alert_limit), ("timeout_ms", timeout_ms)):
            if not value > 0:
                raise invalid(name, f"must be above 0, but is {value}.")
        self.rover = rover.rover() if hasattr(rover, "rover") else rover
        self.alert_limit = alert_limit
        self.rover.keep_pace(timeout_ms)
        self._continuity = Continuity()
        self._directions = state.Directions()
        self._rtk: Any = None
        self._statuses = state.Structs(None)
        self._kept: deque[dict[str, Any]] = deque(maxlen=keep)
        self._fixed_in_a_row = 0

    def request(self, rtk: Any, nav: Any = None) -> dict[str, Any] | None:
        """The epoch's request as plain data, with the memory. None if there is nothing to ask.

        It is for `track` if it has `phases`, and otherwise for `par`. Call this after every
        `rtkpos`, so that no slip is missed. `nav` gives GLONASS's channels as they were broadcast.
        """
        state.check_options(rtk.opt)
        try:
            request = self._fields_of(rtk, nav)
        finally:
            state.restart_if_diverging(rtk)
        if request is not None:
            self._kept.append(request)
        return request

    def apply(self, rtk: Any, answer: PartialFix) -> None:
        """Write the answer to the last request into `rtk.sol`, and keep its memory."""
        estimate = answer.estimate
        if estimate is None:
            raise invalid("answer", "has no estimate, so it is not that of a resolver's request.")
        status = estimate.status
        if not _is_possible(estimate, answer.accepted):
            raise invalid("answer", "holds an impossible position, level or status.")
        self.rover.memory = answer.memory or ""
        self._continuity.note_answer()
        state.write_solution(rtk.sol, estimate, answer.ratio, status == "fixed")
        self._fixed_in_a_row = self._fixed_in_a_row + 1 if status == "fixed" else 0
        has_moved = any(notice.code == "rover_moved" for notice in answer.warnings)
        state.leave_static_start(rtk, self._fixed_in_a_row, has_moved)

    def write_requests(self, path: str | os.PathLike[str]) -> None:
        """Write the last `keep` requests as JSON Lines, which the command answers as before."""
        option = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
        with open(path, "wb") as file:
            file.writelines(orjson.dumps(request, option=option) for request in self._kept)

    def _fields_of(self, rtk: Any, nav: Any) -> dict[str, Any] | None:
        options = self.rover.options
        if rtk is not self._rtk:
            self._rtk, self._statuses = rtk, state.Structs(rtk.ssat)
        signals = state.signals_of(rtk, self._statuses, nav)
        time_s = state.time_of(rtk)
        if options.keys() <= _OPTIONS_OF_TRACK and state.has_plain_residuals(rtk.opt):
            residuals = state.residuals_of(signals, self._directions, time_s)
            names = self._continuity.fields_of(list(residuals))
            numbers = state.track_fields(rtk, residuals) if residuals else None
        else:
            names = self._continuity.fields_of(list(signals))
            numbers = state.par_fields(rtk, signals) if has_integers(list(signals)) else None
        if numbers is None:
            return None
        request = {"time_s": time_s, **names, **numbers, **options}
        if self.alert_limit != DEFAULT_ALERT_LIMIT:
            request["alert_limit"] = self.alert_limit
        return request | {"memory": self.rover.memory}

    def _send(self, request: dict[str, Any]) -> Any:
        rover: Any = self.rover
        if "phases" in request:
            return rover.track(**request)
        rest = dict(request)
        return rover.par(rest.pop("ambiguities"), rest.pop("covariance"), **rest)


class Resolver(_Adapter):
    """Serves one `rtk_t` whose own resolution is off. Call `resolve` after each `rtkpos`.

    `rover` may be a `Client.rover()`, or a `Rover` with options or a stored memory. The status is
    "fixed" only while the position's protection level is within `alert_limit` metres. A service
    has `timeout_ms` for each epoch. The last `keep` requests are kept for `write_requests`.
    """

    def __init__(
        self,
        rover: Rover | None = None,
        alert_limit: float = DEFAULT_ALERT_LIMIT,
        *,
        timeout_ms: float = DEFAULT_TIMEOUT_MS,
        keep: int = 0,
    ) -> None:
        super().__init__(rover or Rover(), alert_limit, timeout_ms, keep)

    def resolve(self, rtk: Any, nav: Any = None) -> PartialFix | None:
        """Write the position, its covariance and the status to `rtk.sol`, and return the answer.

        It is None if there was nothing to ask. After an error `rtk.sol` is as RTKLIB left it. The
        engine is changed only if a variance is negative, and to turn `static-start` kinematic.
        """
        if (request := self.request(rtk, nav)) is None:
            return None
        answer: PartialFix = self._send(request)
        self.apply(rtk, answer)
        return answer


class AsyncResolver(_Adapter):
    """`Resolver` for asyncio. `rover` is an `AsyncClient`, or one of its rovers."""

    def __init__(
        self,
        rover: Any,
        alert_limit: float = DEFAULT_ALERT_LIMIT,
        *,
        timeout_ms: float = DEFAULT_TIMEOUT_MS,
        keep: int = 0,
    ) -> None:
        super().__init__(rover, alert_limit, timeout_ms, keep)

    async def resolve(self, rtk: Any, nav: Any = None) -> PartialFix | None:
        """Do not call `rtkpos` on the same `rtk` until this has returned."""
        if (request := self.request(rtk, nav)) is None:
            return None
        answer: PartialFix = await self._send(request)
        self.apply(rtk, answer)
        return answer
