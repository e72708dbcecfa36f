"""The outcome of an acceptance test."""

from dataclasses import dataclass

from ambifix.estimators.decorrelation import Found
from ambifix.estimators.subsets import Subset
from ambifix.results.answers import ModelCheck, Notice, Rates, Reason
from ambifix.results.record import maker_of
from ambifix.types import IntArray

_ACCEPTING = frozenset({"passed", "strong_model", "passed_despite_misfit", "subset"})
_new_notice = maker_of(Notice)
_UNRESOLVED = Notice(
    code="rate_unresolved",
    message="The time limit allows too few samples to show that this fix meets the failure rate. "
    "Raise time_limit_ms or failure_rate, or use the auto or difference test.",
)


@dataclass(slots=True)
class Decision:
    reason: Reason
    integers: IntArray  # Those that were judged.
    test: str | None = None
    statistic_of: str | None = None
    statistic: float | None = None
    threshold: float | None = None
    model_check: ModelCheck | None = None
    rates: Rates | None = None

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
        return (*notices, _new_notice(code="model_mismatch", message=message))


@dataclass(slots=True)
class Attempt:
    """A decision on some combinations of the ambiguities."""

    subset: Subset
    found: Found
    decision: Decision
