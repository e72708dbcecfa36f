"""Prometheus metrics. Every label takes its values from a short, fixed list."""

import os
from collections.abc import Iterable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from ambifix_service.work.jobs import Outcome

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_DIMENSIONS = (5, 10, 20, 35, 50, 100, 200, 500, 1000, 2048)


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
        self._routes: set[str] = set()
        self._latency = cache(histogram("request_seconds", "Time to answer.", _SECONDS).labels)
        self._dimension = cache(
            histogram("dimension", "Ambiguities a problem.", _DIMENSIONS).labels
        )

    def declare(self, route: str) -> None:
        """A counter that first appears at 1 shows no increase, so alerts would miss it."""
        self._routes.add(route)
        self._cut_off(route)
        if route.startswith(("/validate", "/par")):
            self._ignored(route)
            for fixed in ("all", "some", "none"):
                self._epochs(route, fixed)
        for status in (200, 500, 503):
            self._requests(route, status)

    def count_shed(self, path: str) -> None:
        """A request that was refused before the application saw it."""
        self._requests(path if path in self._routes else "other", 503).inc()

    def record(self, route: str, status: int, seconds: float, outcomes: Iterable[Outcome]) -> None:
        self._requests(route, status).inc()
        self._latency(route).observe(seconds)
        for dimension, accepted, reason, complete, fixed, memory_ignored in outcomes:
            if dimension:
                self._dimension(route).observe(dimension)
            if reason is not None:
                self._decisions(route, "true" if accepted else "false", reason).inc()
                self._epochs(route, fixed).inc()
            if memory_ignored:
                self._ignored(route).inc()
            if not complete:
                self._cut_off(route).inc()

    def exposition(self) -> bytes:
        """The sum over all the workers, whichever of them is asked."""
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        everyone = CollectorRegistry()
        MultiProcessCollector(everyone)  # type: ignore[no-untyped-call]
        return generate_latest(everyone)
