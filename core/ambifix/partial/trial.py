"""Solving a subset, and accepting it with a test or on its success rate alone."""

from collections.abc import Callable
from dataclasses import replace

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.named import decide_by_name
from ambifix.acceptance.policy import Policy
from ambifix.decision.case import Case
from ambifix.decision.decide import decide
from ambifix.estimators.decorrelation import Found
from ambifix.estimators.least_squares import search
from ambifix.estimators.sequential import bootstrap
from ambifix.estimators.subsets import Subset
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.types import IntArray

# An acceptance test. It judges a subset's best integers, or those that are proposed in their place.
Judge = Callable[[Subset, Found, IntArray | None], Decision]


def judge_for(policy: Policy, case: Case | None, budget: Budget) -> Judge:
    """The default test if there is a `case` for it, and else the one that the policy names."""
    if case is None:
        return lambda subset, found, proposed: decide_by_name(
            subset.space, found, policy, budget, proposed
        )
    return lambda subset, found, proposed: decide(case.of(subset), found, None, proposed)


def tested(subset: Subset, count: int, judge: Judge, work: float, budget: Budget) -> Attempt:
    """Search the subset with up to this much `work`, and test its best integers."""
    with allowance(budget, work):
        found = search(subset.space, max(count, 2), budget)
    return Attempt(subset, found, judge(subset, found, None))


def untested(subset: Subset, count: int, work: float, budget: Budget) -> Attempt:
    """Accept a subset whose bootstrapped success rate is high enough as it is.

    That rate is exact for bootstrapping, so a search that needs more than `work` is abandoned.
    """
    with allowance(budget, work):
        found = search(subset.space, count, budget)
    if not found.complete:
        found = replace(bootstrap(subset.space, budget), complete=not expired(budget))
    decision = Decision(
        "strong_model" if found.complete and subset.space.complete else "time_limit",
        found.integers[0],
        model_check=check_model(subset.space, found),
    )
    return Attempt(subset, found, decision)
