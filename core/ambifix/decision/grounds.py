"""A decision of the default test, with what it rests on."""

from typing import NamedTuple

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.model_check import check_model
from ambifix.decision.belief import Model
from ambifix.decision.case import Setting
from ambifix.decision.posterior.hypotheses import Posterior
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.results.answers import Reason
from ambifix.runtime.budget import expired


class Grounds(NamedTuple):
    risk: float  # That the integers are not all true. After a rejection, that of the likeliest.
    model: Model
    posterior: Posterior  # The one that gave the risk.
    whole: Posterior  # That of all the observed ambiguities.


def decision_on(
    setting: Setting, lattice: Lattice, found: Found, grounds: Grounds, limit: float
) -> Decision:
    """Accept the best integers that were `found` if their risk is within `limit`."""
    check = check_model(lattice, found)
    reason: Reason
    if not (lattice.complete and found.complete) or expired(setting.budget):
        reason = "time_limit"
    elif not grounds.risk <= limit:
        reason = "threshold_not_met" if check.consistent else "model_mismatch"
    elif not check.consistent:
        reason = "passed_despite_misfit"
    elif lattice.bootstrapped_failure <= setting.policy.failure_rate:
        reason = "strong_model"
    else:
        reason = "passed"
    return Decision(
        reason,
        found.integers[0],
        test="auto",
        statistic_of="probability",
        statistic=1 - grounds.risk,
        threshold=1 - limit,
        model_check=check,
        grounds=grounds,
    )
