"""The one way from a request to its answer. Start here to follow a request."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ambifix.acceptance.policy import check_suits, policy_of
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
    test_for = partial(_test_for, strategy, budget)
    try:
        solved = solve_given(given, strategy, test_for)
    except ProblemError as refusal:
        usable = without_spoilt(given, refusal, budget) if strategy.sets_spoilt_aside else None
        if usable is None:
            raise
        solved = solve_given(usable, strategy, test_for)
    return answer_of(solved)


def solve_given(
    given: Given, strategy: Strategy, test_for: Callable[[Problem], AcceptanceTest]
) -> Solved:
    """`track` joins here, with the float solution of its own filter."""
    problem = problem_of(given)
    test = test_for(problem)
    lattice = test.decorrelate(strategy.request.decorrelate, strategy.first_candidates)
    attempt = strategy.choose(lattice, test)
    return Solved(strategy, test, lattice, attempt)


def _test_for(strategy: Strategy, budget: Budget, problem: Problem) -> AcceptanceTest:
    request = strategy.request
    policy = policy_of(request)
    if not strategy.is_tested:
        return AcceptanceTest(problem, request, policy, budget)
    if policy.test == "auto":
        return DefaultTest(problem, request, policy, budget)
    check_suits(policy, request, strategy.is_partial)
    return NamedTest(problem, request, policy, budget)
