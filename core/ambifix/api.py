"""`fix`, `validate` and `par`, each from its request to its answer. Start here to follow one."""

import math
from typing import Any

import numpy as np

from ambifix import arrays
from ambifix.checking import operation
from ambifix.decision import (
    Evidence,
    add_rates,
    choose_fix,
    decide_on_nothing,
    decide_on_subset,
    overrules_length,
    read_evidence,
    without_length,
)
from ambifix.errors import ProblemError
from ambifix.labels import find_named
from ambifix.lattice import Lattice, Subset, decorrelate
from ambifix.outcome import Decision, Fix, nothing_tried
from ambifix.policy import NO_TEST, Policy, check_suits, read_policy
from ambifix.problem import FloatAmbiguities, Problem, form_problem
from ambifix.reading import read_floats
from ambifix.repairs import repair_covariance
from ambifix.report import describe_answer, describe_decision, express
from ambifix.results.answers import (
    Estimate,
    EstimateOfCombinations,
    PartialFix,
    Validation,
    ValidationOfCombinations,
)
from ambifix.runtime.blas import limit_blas
from ambifix.runtime.budget import Budget, expired, start_budget
from ambifix.schema import DecisionRequest, FixRequest, ParRequest, ProblemRequest, ValidateRequest
from ambifix.state import write_memory
from ambifix.toolbox import bie
from ambifix.toolbox.diagnostics import included_parts
from ambifix.toolbox.estimators import check_method, estimate_integers
from ambifix.toolbox.named_tests import (
    classical_tests,
    fix_by_ladder,
    try_with_test,
    try_without_test,
)
from ambifix.toolbox.strategies import find_strategy, propose_subset, wants_test
from ambifix.types import IntArray


@operation(FixRequest)
def fix(request: FixRequest) -> Estimate:
    """Estimate the integer ambiguities.

    The estimate is not validated. To learn whether it can be trusted, use `validate` or `par`.
    """
    check_method(request)
    budget = start_budget(request.time_limit_ms, request.candidates)
    floats = arrays.vector(request.ambiguities, "ambiguities")
    with limit_blas(len(floats)):
        problem = form_problem(read_floats(request, floats))
        searched = request.candidates if request.method == "ils" else 0
        lattice = decorrelate(problem, budget, request.decorrelate, searched)
        found = estimate_integers(request, lattice, budget)
        moments = bie.compute_moments(lattice, budget) if request.method == "bie" else None

        complete = found.complete and lattice.complete and (moments is None or moments.complete)
        decision = Decision("passed" if complete else "time_limit", found.integers[0])
        estimate = Fix(Subset(lattice), found, decision)
        solution = express(lattice, estimate, is_fixed=moments is None, keeps_rows=True)
        fields = describe_answer(lattice, estimate, solution, request.candidates)
        if moments is not None:
            fields["ambiguities"], fields["covariance"] = bie.express_mean(lattice, moments)
            fields["parameters"] = bie.parameters_of(lattice, moments)
        _add_extras(fields, request, lattice, estimate, budget)
    if not problem.given.asks_for_combinations:
        return Estimate(**fields)
    values = solution.values[0] if moments is None else None
    return EstimateOfCombinations(**fields, combinations=solution.rows, values=values)


@operation(ValidateRequest)
def validate(request: ValidateRequest) -> Validation:
    """Fix all ambiguities if they pass an acceptance test, and otherwise keep the floats."""
    budget = start_budget(request.time_limit_ms, request.candidates)
    floats = arrays.vector(request.ambiguities, "ambiguities")
    with limit_blas(len(floats)):
        given = read_floats(request, floats)
        policy = read_policy(request)
        if policy.test != "auto":
            check_suits(policy, request, is_partial=False)
        lattice, evidence = _prepare(request, given, policy, max(request.candidates, 2), budget)
        proposed = _read_candidate(request.candidate, lattice.problem)
        outcome = _judge(lattice, Subset(lattice), proposed, evidence, policy, budget)
        if overrules_length(outcome):
            lattice = without_length(lattice)
            outcome = _judge(lattice, Subset(lattice), proposed, evidence, policy, budget)

        fields = describe_decision(lattice, outcome, evidence, policy, budget, is_partial=False)
        if request.residuals is not None:
            judged = outcome.decision.integers
            tests = classical_tests(lattice, outcome.found, judged, request.residuals)
            fields["classical_tests"] = tests
        _add_extras(fields, request, lattice, outcome, budget)
    return (ValidationOfCombinations if given.asks_for_combinations else Validation)(**fields)


@operation(ParRequest)
def par(request: ParRequest) -> PartialFix:
    """Fix as many integer combinations of the ambiguities as can be trusted.

    Fixing nothing is a normal answer: `n_fixed` is 0 and the floats are unchanged.
    """
    strategy = find_strategy(request)
    budget = start_budget(request.time_limit_ms, request.candidates)
    floats = arrays.vector(request.ambiguities, "ambiguities")
    with limit_blas(len(floats)):
        # QIF needs the same reference satellite on both bands, so it prefers the first pair's.
        preferred = tuple(i for pair in request.pairs for i in pair) if request.pairs else ()
        given = read_floats(request, floats, preferred)
        policy = read_policy(request)
        if not wants_test(request, strategy):
            policy = policy._replace(test=NO_TEST)
        elif policy.test != "auto":
            check_suits(policy, request, is_partial=True)

        if strategy == "auto":
            lattice, evidence, outcome = _choose_subset(request, given, policy, budget)
        else:
            lattice, evidence = _prepare(request, given, policy, 0, budget)
            subset, proposed = propose_subset(request, strategy, lattice, budget)
            outcome = _judge(lattice, subset, proposed, evidence, policy, budget)
            if overrules_length(outcome):
                lattice = without_length(lattice)
                subset, proposed = propose_subset(request, strategy, lattice, budget)
                outcome = _judge(lattice, subset, proposed, evidence, policy, budget)
        if not lattice.complete or expired(budget):
            # A subset that was chosen in a hurry depends on the machine, so it is not accepted.
            outcome = outcome.with_reason("time_limit")

        keeps_rows = strategy in ("cascade", "qif")
        fields = describe_decision(lattice, outcome, evidence, policy, budget, True, keeps_rows)
        _add_extras(fields, request, lattice, outcome, budget)
    return PartialFix(**fields)


def _prepare(
    request: DecisionRequest, given: FloatAmbiguities, policy: Policy, searched: int, budget: Budget
) -> tuple[Lattice, Evidence | None]:
    """Decorrelate the problem, and search for so many candidates. The default test has evidence."""
    problem = form_problem(given)
    slipped, notices = find_named(request.slipped, "slipped", given.labels, len(given.ambiguities))
    if notices:
        problem = problem._replace(notices=notices)
    if policy.test != "auto":
        return decorrelate(problem, budget, request.decorrelate, searched), None
    problem, evidence = read_evidence(problem, request, slipped, policy.failure_rate)
    centring, design = evidence.signals.centring, evidence.signals.design
    return decorrelate(problem, budget, request.decorrelate, searched, centring, design), evidence


def _choose_subset(
    request: ParRequest, given: FloatAmbiguities, policy: Policy, budget: Budget
) -> tuple[Lattice, Evidence | None, Fix]:
    """The strategy `auto`: the acceptance test itself chooses what it can stand behind."""
    # Without decorrelation, the first search would have no bound.
    searched = max(request.candidates, 2) if request.decorrelate else 0
    try:
        lattice, evidence = _prepare(request, given, policy, searched, budget)
    except ProblemError as refusal:
        # A named test promises its rate under the caller's covariance, so that must be sound.
        repaired = repair_covariance(given, refusal, budget) if policy.test == "auto" else None
        if repaired is None:
            raise
        lattice, evidence = _prepare(request, repaired, policy, searched, budget)
    if evidence is None:
        return lattice, None, fix_by_ladder(lattice, policy.candidates, policy, budget)
    lattice, outcome = choose_fix(lattice, evidence, policy, budget)
    if policy.with_rates:
        outcome = add_rates(outcome, lattice, evidence, policy, budget)
    return lattice, evidence, outcome


def _judge(
    lattice: Lattice,
    subset: Subset | None,
    proposed: IntArray | None,
    evidence: Evidence | None,
    policy: Policy,
    budget: Budget,
) -> Fix:
    """Decide on a subset's best integers, or on those that are `proposed` in their place."""
    if evidence is not None:
        if subset is None:
            return decide_on_nothing(lattice, evidence, policy, budget)
        outcome = decide_on_subset(lattice, subset, evidence, policy, budget, proposed)
        return (
            add_rates(outcome, lattice, evidence, policy, budget) if policy.with_rates else outcome
        )
    if subset is None:
        return nothing_tried(lattice)
    if policy.test == NO_TEST:
        return try_without_test(subset, policy.candidates, policy.work, budget)
    return try_with_test(subset, policy.candidates, policy, math.inf, budget, proposed)


def _read_candidate(candidate: Any, problem: Problem) -> IntArray | None:
    """The problem's integers, from a `candidate` for each of the caller's ambiguities."""
    if candidate is None:
        return None
    values = arrays.finite(arrays.vector(candidate, "candidate", problem.n_given), "candidate")
    if problem.differences is not None:
        values = problem.differences.rows @ values
        # Differences of floats that share a bias are whole only up to round-off.
        values = np.where(np.abs(values - np.rint(values)) < 1e-6, np.rint(values), values)
    return arrays.integers(values, "candidate") - problem.whole_cycles


def _add_extras(
    fields: dict[str, Any], request: ProblemRequest, lattice: Lattice, fix: Fix, budget: Budget
) -> None:
    if fix.decision.memory is not None:
        fields["memory"] = write_memory(*fix.decision.memory)
    fields["id"] = request.id
    if request.include:
        fields.update(included_parts(request.include, lattice, budget))
