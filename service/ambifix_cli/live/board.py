"""What the page and the metrics show of the rovers and the streams."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ambifix import RtkSolution
from ambifix_cli.live.bases import Base
from ambifix_cli.live.outputs import LineWriter
from ambifix_cli.live.rovers import Rover
from ambifix_cli.live.solving import Solver
from ambifix_cli.live.streams import Stream

HISTORY_S = 300
STATUSES = ("fixed", "float", "none", "offline")
_SILENT_S = 5.0  # A rover is offline after this long without an epoch, or three of its intervals.
# Below or beyond these, fixes are slow however good the data is.
_FEW_SATELLITES = 8
_FAR_M = 20e3
_OLD_S = 5.0


class Record:
    """One rover's last answer, and its last minutes at one epoch a second."""

    def __init__(self, rover: Rover, stream: Stream) -> None:
        self.rover = rover
        self.stream = stream
        self._answer: RtkSolution | None = None
        self._base: str | None = None
        self._answered = -math.inf
        # For each second: its time, whether it is fixed, latitude, longitude, height and level.
        self._history = np.full((HISTORY_S, 6), np.nan)

    def note(self, answer: RtkSolution, base: str | None) -> None:
        self._answer, self._base, self._answered = answer, base, time.monotonic()
        if answer.position is not None:
            place = answer.latitude, answer.longitude, answer.height
            level = math.nan if answer.vertical_level is None else answer.vertical_level
            row = answer.time_s, answer.status == "fixed", *place, level
            self._history[round(answer.time_s) % HISTORY_S] = row

    @property
    def status(self) -> str:
        interval_s = self.rover.decoder.interval_s
        patience_s = max(_SILENT_S, 3 * interval_s if interval_s <= 60 else 0)
        is_recent = time.monotonic() - self._answered <= patience_s
        return self._answer.status if self._answer and is_recent else "offline"

    def summarise(self) -> dict[str, Any]:
        """An offline rover shows nothing of its last answer, which would pass for new."""
        status = self.status
        answer = self._answer if status != "offline" else None
        return {
            "name": self.rover.name,
            "status": status,
            "level": answer and answer.protection_level,
            "satellites": len(answer.satellites) if answer and answer.satellites else None,
            "base": self._base if answer else None,
            "age_s": answer and answer.age_s,
            "silent_s": None if self._answer is None else round(time.monotonic() - self._answered),
        }

    def describe(self) -> dict[str, Any]:
        answer, base = self._answer, self.rover.base
        now_s = answer.time_s + time.monotonic() - self._answered if answer else math.nan
        history = self._history[np.abs(self._history[:, 0] - now_s) < HISTORY_S]
        history = history[history[:, 0].argsort()]
        history[:, 0] -= now_s
        is_placed = answer is not None and self.status in ("fixed", "float")
        place = answer if is_placed else None
        distance = (
            base.distance_to(place.position.tolist())
            if base and place and place.position is not None
            else None
        )
        return self.summarise() | {
            "latitude": place and place.latitude,
            "longitude": place and place.longitude,
            "height": place and place.height,
            "distance": distance,
            "reasons": list(self._explain(distance)),
            "history": history,
        }

    def _explain(self, distance: float | None) -> Iterator[str]:
        """Why it is not fixed, the main cause first. Warnings follow, also for a fix."""
        answer, status = self._answer, self.status
        if answer is None or status == "offline":
            if self.stream.state != "live":
                yield f"No observations are coming in: {self.stream.detail}."
            elif self.rover.dropped:
                yield "Its stream is up, but brings no epoch that is newer than the last."
            else:
                yield "Its stream is up, but brings no observations, such as MSM4 or RAWX."
            return
        if status == "float" and answer.n_fixed:
            level = answer.protection_level
            bound = "has no sure bound" if level is None else f"may be {level:.2f} m off"
            yield f"Some of the carrier cycles are resolved, but the position still {bound}."
        elif status == "float":
            yield "The whole carrier cycles are not yet certain, so the position is only a float."
        if status == "float":
            if len(answer.satellites) < _FEW_SATELLITES:
                yield f"It shares only {len(answer.satellites)} satellites with its base."
            if distance and distance > _FAR_M:
                yield f"Its base is {distance / 1000:.0f} km away."
            if answer.age_s and answer.age_s > _OLD_S:
                yield f"Its base's data is {answer.age_s:.0f} s old."
            yield answer.explanation
        yield from (notice.message for notice in answer.warnings)


class Board:
    def __init__(self, solver: Solver, output: LineWriter) -> None:
        self.records: dict[str, Record] = {}
        self.streams: list[Stream] = []
        self.bases: dict[Stream, Base] = {}
        self.epochs = Counter[str]()  # By their status.
        self.solver = solver
        self._output = output

    def summarise(self) -> dict[str, Any]:
        return {
            "service": {"url": self.solver.url, "outage": self.solver.outage},
            "rovers": [record.summarise() for record in self.records.values()],
            "streams": [self._summarise_stream(stream) for stream in self.streams],
        }

    def _summarise_stream(self, stream: Stream) -> dict[str, Any]:
        detail = stream.detail
        if stream.state == "live" and stream in self.bases and self.bases[stream].is_in_doubt:
            detail = "its epochs wait for its position, in message 1005 or 1006"
        return {
            "name": stream.name,
            "role": stream.role,
            "source": str(stream.source),
            "state": stream.state,
            "detail": detail,
        }

    def collect(self) -> Iterator[Metric]:
        """For Prometheus. The labels come from the configuration alone."""
        prefix = "ambifix_live"
        rovers = GaugeMetricFamily(f"{prefix}_rovers", "Rovers by status.", labels=["status"])
        epochs = CounterMetricFamily(f"{prefix}_epochs", "Epochs by status.", labels=["status"])
        counts = Counter(record.status for record in self.records.values())
        for status in STATUSES:
            rovers.add_metric([status], counts[status])
        for status in STATUSES[:-1]:
            epochs.add_metric([status], self.epochs[status])
        yield from (rovers, epochs)

        labels = ["role", "stream"]
        up = GaugeMetricFamily(f"{prefix}_stream_up", "Whether it is live.", labels=labels)
        size = CounterMetricFamily(f"{prefix}_stream_bytes", "Bytes received.", labels=labels)
        tries = CounterMetricFamily(f"{prefix}_stream_connections", "Connections.", labels=labels)
        for stream in self.streams:
            own = [stream.role, stream.name]
            up.add_metric(own, stream.state == "live")
            size.add_metric(own, stream.byte_count)
            tries.add_metric(own, stream.connections)
        yield from (up, size, tries)

        dropped = sum(record.rover.dropped for record in self.records.values())
        is_up = self.solver.outage is None
        yield GaugeMetricFamily(f"{prefix}_service_up", "Whether /rtk answers.", is_up)
        yield CounterMetricFamily(f"{prefix}_dropped_epochs", "Old ones, or of a flood.", dropped)
        lost = self._output.dropped
        yield CounterMetricFamily(f"{prefix}_dropped_lines", "Lost to a slow reader.", lost)
