"""Solving a subset, and accepting it with a test or on its success rate alone."""

from dataclasses import replace

from ambifix.acceptance.automatic import decide_automatically
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.named import decide_by_name
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.posterior import Posterior, posterior_of
from ambifix.estimators.decorrelation import Found
from ambifix.estimators.least_squares import search
from ambifix.estimators.sequential import bootstrap
from ambifix.partial.subset import Attempt, Subset, Subsets
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.types import IntArray


def weighed(
    subsets: Subsets, subset: Subset, found: Found, policy: Policy, steady: bool = False
) -> Posterior:
    """The default test's posterior for a subset."""
    space, floats, models = subset.space, subset.floats, subsets.models_of(subset, found)
    return posterior_of(space, floats, found, models, policy.failure_rate, subsets.budget, steady)


def judged(
    subsets: Subsets, subset: Subset, found: Found, policy: Policy, held: IntArray | None = None
) -> Attempt:
    """Test the subset's best integers, or those `held` in their place."""
    if policy.test == "auto":
        posterior = weighed(subsets, subset, found, policy)
        decision = decide_automatically(
            subset.space, found, posterior, policy, subsets.budget, held
        )
    else:
        decision = decide_by_name(subset.space, found, policy, subsets.budget, held)
    return Attempt(subset, found, decision)


def tested(
    subsets: Subsets, subset: Subset, count: int, policy: Policy, work: float, budget: Budget
) -> Attempt:
    """Search the subset with up to this much `work`, and test its best integers."""
    with allowance(budget, work):
        found = search(subset.space, max(count, 2), budget)
    return judged(subsets, subset, found, policy)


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
