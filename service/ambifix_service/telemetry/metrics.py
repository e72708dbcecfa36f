"""Prometheus metrics. Every label takes its values from a short, fixed list."""

import os
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from ambifix_service.telemetry.record import Outcome, RequestRecord

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.4, 0.5, 1, 2.5)
_SECONDS_OF_LONG_WORK = (10, 60)
_DIMENSIONS = (5, 10, 20, 35, 50, 100, 200, 500, 1000, 2048)
_WAITS = (0.001, 0.005, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 1, 3)
_LEVELS = (0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 3, 10)

POLLED = frozenset({"/healthz", "/readyz", "/metrics"})


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()

        def counter(name: str, description: str, *labels: str) -> Counter:
            return Counter(f"ambifix_{name}", description, ("route", *labels), registry=registry)

        def histogram(name: str, description: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(
                f"ambifix_{name}", description, ["route"], registry=registry, buckets=buckets
            )

        # Looking up a labelled series costs more than updating it.
        self._requests = cache(counter("requests", "Requests answered.", "status").labels)
        self._decisions = cache(
            counter("decisions", "Decisions made.", "accepted", "reason").labels
        )
        self._cut_off = cache(counter("cut_off", "Answers that the time limit cut short.").labels)
        self._epochs = cache(counter("epochs", "Epochs by how much was fixed.", "fixed").labels)
        self._ignored = cache(counter("memory_ignored", "Memories that could not be used.").labels)
        self._positions = cache(counter("positions", "Estimates by status.", "status").labels)
        self._by_key = cache(
            counter("key_requests", "Requests by their key's fingerprint.", "key", "status").labels
        )
        self._wait = cache(histogram("queue_seconds", "Time before any work.", _WAITS).labels)
        self._level = cache(
            histogram("protection_level_metres", "Of the estimates that have one.", _LEVELS).labels
        )
        self._routes: set[str] = set()
        self._latency = cache(
            histogram(
                "request_seconds", "Time to answer.", (*_SECONDS, *_SECONDS_OF_LONG_WORK)
            ).labels
        )
        self._dimension = cache(
            histogram("dimension", "Ambiguities a problem.", _DIMENSIONS).labels
        )

    def declare(self, route: str) -> None:
        """A counter that first appears at 1 shows no increase, so alerts would miss it."""
        self._routes.add(route)
        self._cut_off(route)
        self._wait(route)
        decides = route.startswith(("/validate", "/par", "/track"))
        if decides or route.startswith("/rtk"):
            self._level(route)
            for status in ("fixed", "float") if decides else ("fixed", "float", "none"):
                self._positions(route, status)
            self._ignored(route)
        if decides:
            for fixed in ("all", "some", "none"):
                self._epochs(route, fixed)
        for code in (200, 429, 500, 503):
            self._requests(route, code)

    def record(self, records: Iterable[RequestRecord]) -> None:
        increments: defaultdict[Counter, int] = defaultdict(int)
        for record in records:
            route = record.path if record.path in self._routes or record.path in POLLED else "other"
            increments[self._requests(route, record.status)] += 1
            self._latency(route).observe(record.seconds)
            if record.waited is not None:
                self._wait(route).observe(record.waited)
            if record.key is not None:
                increments[self._by_key(route, record.key, record.status)] += 1
            for outcome in record.outcomes:
                self._record_problem(route, outcome, increments)
        for counter, increment in increments.items():
            counter.inc(increment)

    def _record_problem(
        self, route: str, outcome: Outcome, increments: defaultdict[Counter, int]
    ) -> None:
        if outcome.dimension:
            self._dimension(route).observe(outcome.dimension)
        if (reason := outcome.reason) is not None:
            accepted = "true" if outcome.accepted else "false"
            fixed = "some" if reason == "subset" else "all" if outcome.accepted else "none"
            increments[self._decisions(route, accepted, reason)] += 1
            increments[self._epochs(route, fixed)] += 1
        if outcome.status is not None:
            increments[self._positions(route, outcome.status)] += 1
        if outcome.level is not None:
            self._level(route).observe(outcome.level)
        if outcome.memory_ignored:
            increments[self._ignored(route)] += 1
        if not outcome.complete:
            increments[self._cut_off(route)] += 1

    def exposition(self) -> bytes:
        """The sum over all the workers, whichever of them is asked."""
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        everyone = CollectorRegistry()
        MultiProcessCollector(everyone)  # type: ignore[no-untyped-call]
        return generate_latest(everyone)
