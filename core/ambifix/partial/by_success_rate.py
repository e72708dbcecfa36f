"""The largest decorrelated subset with a given success rate (Teunissen, Joosten, Tiberius 1999)."""

import math

from ambifix.acceptance.policy import Policy
from ambifix.partial.subset import Attempt, Subset, Subsets, leading_within
from ambifix.partial.trial import tested, untested
from ambifix.runtime.budget import Budget


def settle(
    subsets: Subsets, subset: Subset, count: int, policy: Policy, testing: bool, budget: Budget
) -> Attempt:
    """Fix a subset that the covariance alone chose, and validate it if `testing`."""
    if testing:
        return tested(subsets, subset, count, policy, math.inf, budget)
    return untested(subset, count, policy.work, budget)


def by_success_rate(subsets: Subsets, min_success_rate: float) -> Subset | None:
    size = leading_within(subsets.space.variances, 1 - min_success_rate)
    return subsets.leading(size) if size else None
