"""The log line and the metrics of each request.

They are written for many requests at a time, which is several times faster than between requests.
"""

import asyncio
import logging
import time

from ambifix.runtime.budget import now
from ambifix_service.errors import CROWDED_OUT
from ambifix_service.telemetry.logs import is_logged, log
from ambifix_service.telemetry.metrics import POLLED, Metrics
from ambifix_service.telemetry.visit import Visit

DELAY_S, _OVERDUE_S = 0.02, 1.0


class Journal:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._visits: list[Visit] = []

    def add(self, visit: Visit) -> None:
        """The request ends here."""
        visit.seconds, visit.ended = now() - visit.arrived, time.time()
        self._visits.append(visit)
        if len(self._visits) == 1:
            asyncio.get_running_loop().call_later(DELAY_S, self.flush)
        elif visit.ended - self._visits[0].ended > _OVERDUE_S:  # That timer's event loop has ended.
            self.flush()

    def flush(self) -> None:
        visits, self._visits = self._visits, []
        self._metrics.record(visits)
        for visit in visits:
            if is_logged(level := _level_of(visit)):
                log(level, "request", _entry_of(visit), visit.ended)


def _level_of(visit: Visit) -> int:
    if visit.status == 500:
        return logging.ERROR
    if visit.path in POLLED or visit.code in CROWDED_OUT:  # A flood has a warning of its own.
        return logging.DEBUG
    return logging.INFO if visit.status < 400 else logging.WARNING


def _entry_of(visit: Visit) -> dict[str, object]:
    entry: dict[str, object] = {
        "request_id": visit.request_id.decode(),
        "method": visit.method,
        "path": visit.path[:100],
    }
    if visit.id is not None:
        entry["id"] = visit.id
    if visit.key is not None:
        entry["key"] = visit.key
    if visit.trace_id is not None:
        entry["trace_id"] = visit.trace_id.decode()
    if visit.exception is not None:
        entry["exception"] = visit.exception
    entry["status"], entry["duration_ms"] = visit.status, int(1e6 * visit.seconds) / 1e3
    if len(visit.outcomes) == 1:
        (outcome,) = visit.outcomes
        entry["dimension"], entry["accepted"] = outcome.dimension, outcome.accepted
        entry["reason"], entry["complete"] = outcome.reason, outcome.complete
        if outcome.status is not None:
            entry["position"] = outcome.status
    elif visit.outcomes:
        entry["problems"] = len(visit.outcomes)
    if visit.code is not None:
        entry["code"] = visit.code
    return entry
