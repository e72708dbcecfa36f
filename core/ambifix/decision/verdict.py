"""A decision of the default test, with what it rests on."""

from dataclasses import dataclass

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.model_check import check_model
from ambifix.decision.belief import Model
from ambifix.decision.case import Case
from ambifix.decision.hypotheses import Posterior
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.subsets import Subset
from ambifix.results.answers import Reason
from ambifix.runtime.budget import expired


@dataclass(slots=True, kw_only=True)
class Verdict(Decision):
    risk: float  # That `integers` are not all true. After a rejection, that of the likeliest.
    model: Model
    posterior: Posterior  # The one that gave the risk.
    whole: "Verdict | None" = None  # For a part, the verdict on all the observed ambiguities.
    part: tuple[Subset, Found] | None = None
    memory: str | None = None


def verdict_on(
    case: Case,
    judged: tuple[Decorrelated, Found],
    belief: tuple[Model, Posterior],
    risk: float,
    limit: float,
) -> Verdict:
    """Accept the best integers that were found if their `risk` is within `limit`."""
    (space, found), check = judged, check_model(*judged)
    reason: Reason
    if not (space.complete and found.complete) or expired(case.budget):
        reason = "time_limit"
    elif not risk <= limit:
        reason = "threshold_not_met" if check.consistent else "model_mismatch"
    elif not check.consistent:
        reason = "passed_despite_misfit"
    else:
        is_strong = space.bootstrapped_failure <= case.policy.failure_rate
        reason = "strong_model" if is_strong else "passed"
    return Verdict(
        reason=reason,
        integers=found.integers[0],
        test="auto",
        statistic_of="probability",
        statistic=1 - risk,
        threshold=1 - limit,
        model_check=check,
        risk=risk,
        model=belief[0],
        posterior=belief[1],
    )
