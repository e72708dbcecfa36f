"""`ambifix.validate`: estimate, and decide whether to trust it."""

from typing import Annotated

from ambifix.acceptance.classical import classical_tests
from ambifix.acceptance.decision import decide
from ambifix.acceptance.policy import make_policy
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.inputs import arrays, fields
from ambifix.inputs.options import operation
from ambifix.inputs.problem import Problem
from ambifix.operations.answer import common_fields
from ambifix.operations.extras import extras
from ambifix.results.answers import Validation
from ambifix.results.record import assemble, frozen
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, check_limit, start_budget


@operation
def validate(
    ambiguities: fields.Ambiguities,
    covariance: fields.Covariance,
    *,
    test: fields.Test = None,
    failure_rate: fields.FailureRate = None,
    threshold: fields.Threshold = None,
    residuals: fields.Residuals = None,
    penalties: fields.Penalties = None,
    candidate: Annotated[
        fields.Numbers | None,
        fields.VECTOR,
        "Integers held from an earlier epoch, judged in place of the best ones.",
    ] = None,
    candidates: fields.CandidateCount = 2,
    decorrelate: fields.Decorrelate = True,
    parameters: fields.RealParameters = None,
    labels: fields.Labels = None,
    id: fields.Id = None,
    include: fields.Include = (),
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> Validation:
    """Fix all ambiguities if they pass an acceptance test, and otherwise keep the floats."""
    budget = start_budget(time_limit_ms)
    check_limit("candidates", candidates, "candidates")
    problem = Problem(ambiguities, covariance, parameters, labels)
    policy = make_policy(
        test, failure_rate, threshold, residuals, penalties, "rates" in include, seed, time_limit_ms
    )
    held = None
    if candidate is not None:
        values = arrays.vector(candidate, "candidate", len(problem.ambiguities))
        held = arrays.integers(values, "candidate")
    space = Decorrelated(problem, budget, decorrelate)
    found = search(space, max(candidates, 2), budget)
    decision = decide(space, found, policy, budget, held)

    answer = common_fields(space.rates, found, decision.complete) | decision.fields()
    answer["candidates"] = answer["candidates"][:candidates]
    answer["warnings"] += decision.warnings() + space.notices
    answer["id"] = id
    fixed = decision.integers if decision.accepted else None
    answer["ambiguities"] = frozen(problem.ambiguities if fixed is None else fixed)
    answer["parameters"] = space.conditioned_parameters(fixed)
    if residuals is not None:
        answer["classical_tests"] = classical_tests(space, found, decision.integers, residuals)
    return assemble(Validation, answer | extras(include, problem, space, budget))
