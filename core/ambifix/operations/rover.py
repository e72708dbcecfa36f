"""`ambifix.Rover`: one rover's epochs, with the memory carried for the caller."""

from importlib import import_module
from typing import Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from ambifix.results.answers import Decided, PartialFix, Validation

Answer = TypeVar("Answer", bound=Decided)


class Solver(Protocol):
    """The library itself, or a client of the service."""

    def validate(self, *arrays: Any, **options: Any) -> Validation: ...

    def par(self, *arrays: Any, **options: Any) -> PartialFix: ...


class MemoryCarrier:
    """Puts a rover's memory into each request, and takes the new one from each answer."""

    def __init__(self, memory: str, options: dict[str, Any]) -> None:
        self.memory, self.options = memory, options

    def reset(self) -> None:
        """Forget everything, as when the receiver has been exchanged."""
        self.memory = ""

    def _with_memory(self, options: dict[str, Any]) -> dict[str, Any]:
        return self.options | options | {"memory": self.memory}

    def _remembered(self, answer: Answer) -> Answer:
        self.memory = answer.memory or ""
        return answer


class Rover(MemoryCarrier):
    """Follows one rover. Each epoch needs `labels`, and should have `time_s`.

    `options` go with every epoch. To go on after a restart, store `memory` and pass it here. An
    epoch that raises an error leaves the memory as it was.
    """

    def __init__(self, memory: str = "", *, solver: Any = None, **options: Any) -> None:
        super().__init__(memory, options)
        # The library loads its functions on first use, so a client's rover loads no compiler.
        self._solver: Solver = solver or import_module("ambifix")

    def validate(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> Validation:
        answer = self._solver.validate(ambiguities, covariance, **self._with_memory(options))
        return self._remembered(answer)

    def par(
        self, ambiguities: ArrayLike, covariance: ArrayLike | None = None, **options: Any
    ) -> PartialFix:
        answer = self._solver.par(ambiguities, covariance, **self._with_memory(options))
        return self._remembered(answer)
