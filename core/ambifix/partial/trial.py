"""Solving a subset, and accepting it with a test or on its success rate alone."""

from ambifix.acceptance.decision import Decision, decide
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.policy import Policy
from ambifix.estimators.least_squares import search
from ambifix.estimators.sequential import bootstrap
from ambifix.partial.subset import Attempt, Subset
from ambifix.runtime.budget import Budget, allowance, expired


def tested(subset: Subset, count: int, policy: Policy, work: float, budget: Budget) -> Attempt:
    """The search may spend `work`."""
    with allowance(budget, work):
        found = search(subset.space, max(count, 2), budget)
    return Attempt(subset, found, decide(subset.space, found, policy, budget))


def untested(subset: Subset, count: int, work: float, budget: Budget) -> Attempt:
    """For a subset whose bootstrapped success rate is high enough as it is.

    That rate is exact for bootstrapping, so a search that needs more than `work` is abandoned.
    """
    with allowance(budget, work):
        found = search(subset.space, count, budget)
    if not found.complete:
        found = bootstrap(subset.space, budget)._replace(complete=not expired(budget))
    decision = Decision(
        "strong_model" if found.complete and subset.space.complete else "time_limit",
        found.integers[0],
        model_check=check_model(subset.space, found),
    )
    return Attempt(subset, found, decision)
