"""The outcome of an acceptance test."""

from typing import NamedTuple

import numpy as np

from ambifix.estimators.bie import Moments
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.subsets import Subset
from ambifix.results.answers import ModelCheck, Notice, PositionEstimate, Rates, Reason, Suspect
from ambifix.types import IntArray

_ACCEPTING = frozenset({"passed", "strong_model", "passed_despite_misfit", "subset"})
_UNRESOLVED = Notice(
    code="rate_unresolved",
    message="The time limit allows too few samples to show that this fix meets the failure rate. "
    "Raise time_limit_ms or failure_rate, or use the auto or difference test.",
)


class Decision(NamedTuple):
    reason: Reason
    integers: IntArray  # Those that were judged.
    test: str | None = None
    statistic_of: str | None = None
    statistic: float | None = None
    threshold: float | None = None
    model_check: ModelCheck | None = None
    rates: Rates | None = None
    grounds: object = None  # What the test needs again for its findings. No other code reads it.
    memory: str | None = None

    @property
    def accepted(self) -> bool:
        return self.reason in _ACCEPTING

    @property
    def complete(self) -> bool:
        return self.reason not in ("time_limit", "rate_unresolved")

    def warnings(self) -> tuple[Notice, ...]:
        notices = (_UNRESOLVED,) if self.reason == "rate_unresolved" else ()
        if self.model_check is None or self.model_check.consistent:
            return notices
        message = (
            "The floats are further from the best integers than the covariance allows (variance "
            f"factor {self.model_check.variance_factor:.3g}), so the rates that follow from the "
            "covariance are too optimistic."
        )
        return (*notices, Notice(code="model_mismatch", message=message))


class Attempt(NamedTuple):
    """A decision on some combinations of the ambiguities. It is what a strategy returns."""

    subset: Subset
    found: Found
    decision: Decision
    moments: Moments | None = None  # If the estimate is a mean of many integer vectors.

    def with_reason(self, reason: Reason) -> "Attempt":
        return self._replace(decision=self.decision._replace(reason=reason))


def nothing_tried(lattice: Lattice) -> Attempt:
    """The attempt of a strategy that found no subset to be strong enough."""
    found = Found(np.empty((0, lattice.n), np.int64), [], True)
    return Attempt(Subset(lattice), found, Decision("weak_model", np.empty(0, np.int64)))


class Findings(NamedTuple):
    """What a test adds to the answer, beyond its decision."""

    probability: float | None = None
    protection_level: float | None = None
    estimate: PositionEstimate | None = None
    explanation: str | None = None
    suspects: tuple[Suspect, ...] | None = None
    notices: tuple[Notice, ...] = ()


NO_FINDINGS = Findings()
