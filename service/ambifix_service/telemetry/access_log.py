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
from ambifix_service.telemetry.record import RequestRecord

DELAY_S, _OVERDUE_S = 0.02, 1.0


class AccessLog:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._records: list[RequestRecord] = []

    def add(self, record: RequestRecord) -> None:
        """The request ends here."""
        record.seconds, record.ended = now() - record.arrived, time.time()
        self._records.append(record)
        if len(self._records) == 1:
            asyncio.get_running_loop().call_later(DELAY_S, self.flush)
        elif (
            record.ended - self._records[0].ended > _OVERDUE_S
        ):  # That timer's event loop has ended.
            self.flush()

    def flush(self) -> None:
        records, self._records = self._records, []
        self._metrics.record(records)
        for record in records:
            if is_logged(level := _level_of(record)):
                log(level, "request", _entry_of(record), record.ended)


def _level_of(record: RequestRecord) -> int:
    if record.status == 500:
        return logging.ERROR
    if record.path in POLLED or record.code in CROWDED_OUT:  # A flood has a warning of its own.
        return logging.DEBUG
    return logging.INFO if record.status < 400 else logging.WARNING


def _entry_of(record: RequestRecord) -> dict[str, object]:
    entry: dict[str, object] = {
        "request_id": record.request_id.decode(),
        "method": record.method,
        "path": record.path[:100],
    }
    if record.id is not None:
        entry["id"] = record.id
    if record.key is not None:
        entry["key"] = record.key
    if record.trace_id is not None:
        entry["trace_id"] = record.trace_id.decode()
    if record.exception is not None:
        entry["exception"] = record.exception
    entry["status"], entry["duration_ms"] = record.status, int(1e6 * record.seconds) / 1e3
    if len(record.outcomes) == 1:
        (outcome,) = record.outcomes
        entry["dimension"], entry["accepted"] = outcome.dimension, outcome.accepted
        entry["reason"], entry["complete"] = outcome.reason, outcome.complete
        if outcome.status is not None:
            entry["position"] = outcome.status
    elif record.outcomes:
        entry["problems"] = len(record.outcomes)
    if record.code is not None:
        entry["code"] = record.code
    return entry
