"""From candidates to a decision."""

from typing import Any, NamedTuple

from ambifix.acceptance.guard import guard
from ambifix.acceptance.model_check import Misfit, analyse_misfit, check_model
from ambifix.acceptance.outcomes import outcome_rates
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import Statistic
from ambifix.acceptance.threshold import Verdict, judge
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.estimators.sequential import bootstrap
from ambifix.results.answers import ModelCheck, Notice, Rates, Reason
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray

_ACCEPTING = frozenset({"passed", "strong_model", "passed_despite_misfit", "subset"})
_RATIO, _DIFFERENCE = Statistic("ratio"), Statistic("difference")
# The difference test is the optimal one where a single rival matters. Past this ADOP (each level
# then fails 1% of the time) many do, and the ratio test comes nearer.
_DIFFERENCE_UP_TO_ADOP = 0.2
# The relative error allowed in a simulated failure rate. Right fixes fall in proportion to that
# rate in a weak model, and about five times slower in a strong one.
_PRECISION, _AUTO_WEAK_PRECISION, _AUTO_STRONG_PRECISION = 0.01, 0.035, 0.14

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
    misfit: Misfit | None = None
    rates: Rates | None = None

    @property
    def accepted(self) -> bool:
        return self.reason in _ACCEPTING

    @property
    def complete(self) -> bool:
        return self.reason not in ("time_limit", "rate_unresolved")

    def fields(self) -> dict[str, Any]:
        """Those of a `Decided` answer."""
        return {
            "accepted": self.accepted,
            "reason": self.reason,
            "test": self.test,
            "statistic": self.statistic,
            "statistic_of": self.statistic_of,
            "threshold": self.threshold,
            "model_check": self.model_check,
            "rates": self.rates,
        }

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


def decide(
    space: Decorrelated, found: Found, policy: Policy, budget: Budget, held: IntArray | None = None
) -> Decision:
    """Judge the estimate, or the integers `held` in its place. `found` has two or more."""
    check = check_model(space, found)
    auto, precision = policy.test == "auto", _PRECISION
    statistic = Statistic(policy.test, policy.residuals)
    if auto:
        statistic = _DIFFERENCE if space.rates[4] <= _DIFFERENCE_UP_TO_ADOP else _RATIO
        weak = space.bootstrapped_failure > min(0.25, 300 * policy.failure_rate)
        precision = _AUTO_WEAK_PRECISION if weak else _AUTO_STRONG_PRECISION

    estimate = (bootstrap(space, budget) if policy.test == "bootstrap" else found).integers[0]
    displaced = held is not None and not (held == estimate).all()
    judged = held if held is not None else estimate
    other = judged if displaced or policy.test == "bootstrap" else None
    score, scored = statistic.observe(space, found, other, budget)

    misfit = None
    if not (space.complete and found.complete and scored):
        verdict = Verdict("time_limit", policy.threshold and statistic.score_of(policy.threshold))
    else:
        verdict = judge(statistic, score, space, policy, precision, budget)
        if auto and not check.consistent:
            misfit = analyse_misfit(space, found)
            if verdict.reason in _ACCEPTING:
                statistic, verdict = _RATIO, guard(space, found, misfit, policy.failure_rate)
                score = statistic.observe(space, found, other, budget)[0]
            elif verdict.reason == "threshold_not_met":
                verdict = verdict._replace(reason="model_mismatch")
        if displaced:
            verdict = verdict._replace(reason="candidate_not_best")

    reason, threshold = verdict
    rates = None
    if policy.with_rates and threshold is not None and reason != "time_limit":
        rates = outcome_rates(statistic, threshold, space, policy, budget)
        reason = "time_limit" if rates is None and reason != "rate_unresolved" else reason
    return Decision(
        reason,
        judged,
        policy.test,
        statistic.name,
        statistic.shown(score),
        None if threshold is None else statistic.shown(threshold),
        check,
        misfit,
        rates,
    )
