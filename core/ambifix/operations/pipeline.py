"""The one way from a request to its answer. Start here to follow a request."""

from collections.abc import Callable
from typing import TypeVar

from ambifix.acceptance.policy import Policy, check_suits, policy_of
from ambifix.acceptance.tests import AcceptanceTest, NamedTest
from ambifix.decision.default_test import DefaultTest
from ambifix.errors import ProblemError
from ambifix.inputs.reading import read_given
from ambifix.operations.answer import Solved
from ambifix.problem.differences import problem_of
from ambifix.problem.problem import Given, Problem
from ambifix.problem.spoilt import without_spoilt
from ambifix.runtime.budget import Budget, start_budget
from ambifix.strategies.strategy import Strategy

Answer = TypeVar("Answer")


def solve(strategy: Strategy, answer_of: Callable[[Solved], Answer]) -> Answer:
    """Answer the strategy's request."""
    request = strategy.request
    budget = start_budget(request.time_limit_ms, request.candidates)
    given = read_given(request)
    try:
        solved = _solve(given, strategy, budget)
    except ProblemError as refusal:
        usable = without_spoilt(given, refusal, budget) if strategy.sets_spoilt_aside else None
        if usable is None:
            raise
        solved = _solve(usable, strategy, budget)
    return answer_of(solved)


def _solve(given: Given, strategy: Strategy, budget: Budget) -> Solved:
    request = strategy.request
    problem = problem_of(given)
    test = _test_for(problem, strategy, policy_of(request), budget)
    lattice = test.decorrelate(request.decorrelate, strategy.first_candidates)
    attempt = strategy.choose(lattice, test)
    return Solved(strategy, test, lattice, attempt)


def _test_for(
    problem: Problem, strategy: Strategy, policy: Policy, budget: Budget
) -> AcceptanceTest:
    request = strategy.request
    if not strategy.is_tested:
        return AcceptanceTest(problem, request, policy, budget)
    if policy.test == "auto":
        return DefaultTest(problem, request, policy, budget)
    check_suits(policy, request, strategy.is_partial)
    return NamedTest(problem, request, policy, budget)
