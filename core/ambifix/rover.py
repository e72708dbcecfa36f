"""`ambifix.Rover`: one rover's epochs, with the memory carried for the caller."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from ambifix.continuity import Continuity
from ambifix.results.answers import Decided, PartialFix, TrackedFix, Validation
from ambifix.results.solution import RtkSolution

Answer = TypeVar("Answer", bound=Decided | RtkSolution)

# How long an engine waits for a service at each epoch. clients/c/http.c has the same default.
DEFAULT_TIMEOUT_MS = 500.0


class Solver(Protocol):
    """The library itself, or a client of the service."""

    def validate(self, *arrays: Any, **options: Any) -> Validation: ...

    def par(self, *arrays: Any, **options: Any) -> PartialFix: ...

    def track(self, **epoch: Any) -> TrackedFix: ...

    def rtk(self, **epoch: Any) -> RtkSolution: ...


class MemoryCarrier:
    """Puts a rover's memory into each request, and takes the new one from each answer."""

    def __init__(self, memory: str, options: dict[str, Any], solver: Any) -> None:
        self.memory = memory
        self.options = options
        self._solver = solver
        self._continuity = Continuity()

    def keep_pace(self, timeout_ms: float = DEFAULT_TIMEOUT_MS) -> None:
        """From now on, wait no longer than this for a service at any epoch, as an engine must."""
        if hasattr(self._solver, "paced") and timeout_ms < math.inf:
            self._solver = self._solver.paced(timeout_ms)

    def reset(self) -> None:
        """Forget everything, as when the receiver has been exchanged."""
        self.memory = ""

    def _asking(self, epoch: Mapping[str, Any]) -> AbstractContextManager[dict[str, Any]]:
        return self._continuity.asking(self._with_memory(epoch))

    def _with_memory(self, epoch: Mapping[str, Any]) -> dict[str, Any]:
        return {**self.options, **epoch, "memory": self.memory}

    def _remembered(self, answer: Answer) -> Answer:
        self.memory = answer.memory or ""
        return answer


class Rover(MemoryCarrier):
    """Follows one rover. An epoch of floats needs `labels`, and should have `time_s`.

    `options` go with every epoch. To go on after a restart, store `memory` and pass it here. An
    epoch that raises an error leaves the memory as it was, and its slips go with the next epoch.
    """

    _solver: Solver

    def __init__(self, memory: str = "", *, solver: Any = None, **options: Any) -> None:
        # The library loads its functions on first use, so a client's rover loads no compiler.
        super().__init__(memory, options, solver or import_module("ambifix"))

    def validate(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Validation:
        epoch = {"ambiguities": ambiguities, "covariance": covariance, **options}
        with self._asking(epoch) as request:
            return self._remembered(self._solver.validate(**request))

    def par(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> PartialFix:
        epoch = {"ambiguities": ambiguities, "covariance": covariance, **options}
        with self._asking(epoch) as request:
            return self._remembered(self._solver.par(**request))

    def track(self, **epoch: Any) -> TrackedFix:
        with self._asking(epoch) as request:
            return self._remembered(self._solver.track(**request))

    def rtk(self, **epoch: Any) -> RtkSolution:
        return self._remembered(self._solver.rtk(**self._with_memory(epoch)))
