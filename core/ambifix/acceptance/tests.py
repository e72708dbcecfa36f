"""Acceptance tests as objects, which the pipeline hands to a strategy."""

import math

from ambifix.acceptance.decision import NO_FINDINGS, Attempt, Findings, nothing_tried
from ambifix.acceptance.ladder import fix_by_ladder
from ambifix.acceptance.named import try_with_test, try_without_test
from ambifix.acceptance.policy import Policy
from ambifix.estimators.decorrelation import Lattice, decorrelate
from ambifix.estimators.subsets import Subset
from ambifix.inputs.names import indices_named
from ambifix.inputs.request import Request
from ambifix.problem.problem import Problem
from ambifix.results.answers import Notice, Parameters
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray


class AcceptanceTest:
    """Decides whether integers can be trusted. One object serves one request.

    This base class applies no test. It accepts a subset that a strategy chose by its success rate.
    """

    def __init__(self, problem: Problem, request: Request, policy: Policy, budget: Budget) -> None:
        self.problem = problem
        self.policy = policy
        self.budget = budget
        self.candidates = request.candidates
        self.notices: tuple[Notice, ...] = ()
        self.slipped = self._slipped_in(request)

    def _slipped_in(self, request: Request) -> list[int]:
        labels = self.problem.given.labels
        slipped, notices = indices_named(request.slipped, "slipped", labels, self.problem.n_given)
        self.notices += notices
        return slipped

    def decorrelate(self, reduce: bool, candidates: int) -> Lattice:
        """The lattice of the problem, as far as this test trusts its covariance."""
        return decorrelate(self.problem, self.budget, reduce, candidates)

    def judge(self, lattice: Lattice, subset: Subset, proposed: IntArray | None = None) -> Attempt:
        """Decide on the subset's best integers, or on those that are `proposed` in their place."""
        return try_without_test(subset, self.candidates, self.policy.work, self.budget)

    def judge_nothing(self, lattice: Lattice) -> Attempt:
        """The attempt to report if the strategy found no subset."""
        return nothing_tried(lattice)

    def choose_subset(self, lattice: Lattice) -> Attempt:
        """Fix everything if that passes, and otherwise the best subset that does."""
        raise NotImplementedError("Only a test can choose a subset.")

    def findings(
        self, lattice: Lattice, attempt: Attempt, parameters: Parameters | None, is_partial: bool
    ) -> Findings:
        """`parameters` are the answer's. `is_partial` says that a subset could have been fixed."""
        return NO_FINDINGS


class NamedTest(AcceptanceTest):
    """A test from the literature, such as the ratio test. It trusts the covariance."""

    def judge(self, lattice: Lattice, subset: Subset, proposed: IntArray | None = None) -> Attempt:
        return try_with_test(subset, self.candidates, self.policy, math.inf, self.budget, proposed)

    def choose_subset(self, lattice: Lattice) -> Attempt:
        return fix_by_ladder(lattice, self.candidates, self.policy, self.budget)
