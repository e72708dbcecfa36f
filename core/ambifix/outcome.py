"""The decision of an acceptance test, and the combinations that it is about."""

from typing import NamedTuple

import numpy as np

from ambifix.lattice import Candidates, Lattice, Subset
from ambifix.numerics.resolve import Resolution
from ambifix.numerics.success import misfit_probability
from ambifix.results.answers import ModelCheck, Notice, Rates, Reason
from ambifix.state import Memory
from ambifix.types import IntArray

CUT_SHORT = Notice(
    code="time_limit",
    message="The time limit cut the work short, so this is the best found and not proven. "
    "Raise time_limit_ms, or fix a subset with par.",
)
WRONG_LENGTH = Notice(
    code="length_mismatch",
    message="The phases contradict known_length, so it was not used. Check the length, its sigma "
    "and its origin.",
)
ACCEPTING = frozenset({"passed", "strong_model", "passed_despite_misfit", "subset"})


class Decision(NamedTuple):
    reason: Reason
    integers: IntArray  # Those that were judged.
    test: str | None = None
    statistic_of: str | None = None
    statistic: float | None = None
    threshold: float | None = None
    model_check: ModelCheck | None = None
    rates: Rates | None = None
    resolution: Resolution | None = None  # All that the default test found.
    memory: Memory | None = None

    @property
    def accepted(self) -> bool:
        return self.reason in ACCEPTING

    @property
    def complete(self) -> bool:
        return self.reason not in ("time_limit", "rate_unresolved")


class Fix(NamedTuple):
    """A decision on some combinations of the ambiguities. It is what a strategy returns."""

    subset: Subset
    found: Candidates
    decision: Decision

    def with_reason(self, reason: Reason) -> "Fix":
        return self._replace(decision=self.decision._replace(reason=reason))


def name_reason(
    is_complete: bool, is_accepted: bool, is_consistent: bool, is_strong: bool
) -> Reason:
    """That of the default test."""
    if not is_complete:
        return "time_limit"
    if not is_accepted:
        return "threshold_not_met" if is_consistent else "model_mismatch"
    if not is_consistent:
        return "passed_despite_misfit"
    return "strong_model" if is_strong else "passed"


def nothing_tried(lattice: Lattice) -> Fix:
    """The attempt of a strategy that found no subset to be strong enough."""
    found = Candidates(np.empty((0, lattice.n), np.int64), [], True)
    return Fix(Subset(lattice), found, Decision("weak_model", np.empty(0, np.int64)))


# Do the floats agree with their covariance, and if not, how is the misfit spread?

# The customary false-alarm rate of geodetic testing (Baarda 1968).
SIGNIFICANCE = 0.001


def check_model(lattice: Lattice, found: Candidates) -> ModelCheck:
    """An overall χ² test, and a test of the largest residual, which a large n would drown."""
    norm = found.norms[0]
    p_value = misfit_probability(lattice.table, lattice.steps, found.integers, norm)
    return describe_fit(norm, lattice.n, p_value)


def describe_fit(norm: float, n: int, p_value: float) -> ModelCheck:
    return ModelCheck(variance_factor=norm / n, consistent=p_value >= SIGNIFICANCE, p_value=p_value)
