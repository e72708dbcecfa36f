"""`ambifix.validate`: estimate, and decide whether to trust it."""

from typing import Annotated, Any

import numpy as np

from ambifix.acceptance.automatic import decide_automatically, with_rates
from ambifix.acceptance.classical import classical_tests
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.error_models import error_models
from ambifix.acceptance.explanation import explain_fix, explain_rejection
from ambifix.acceptance.named import decide_by_name
from ambifix.acceptance.policy import Policy, check_suits, make_policy
from ambifix.acceptance.posterior import posterior_of
from ambifix.acceptance.protection import protection_level_of
from ambifix.acceptance.recollection import Recollection
from ambifix.acceptance.suspects import blamed_by, observed_combinations, suspects_of
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.inputs import arrays, fields
from ambifix.inputs.history import read_history
from ambifix.inputs.operation import operation
from ambifix.inputs.problem import Problem
from ambifix.inputs.reading import read_problem
from ambifix.inputs.recasting import Recasting, applied, callers_count, recast
from ambifix.operations.answer import (
    CUT_SHORT,
    candidates_of,
    ratio_of,
    with_known_length,
)
from ambifix.operations.callers_terms import validation_for_caller
from ambifix.operations.findings import NO_FINDINGS, Findings
from ambifix.operations.included import included_parts
from ambifix.partial.subset import every_index
from ambifix.results.answers import Validation
from ambifix.results.record import frozen, maker_of
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, Budget, start_budget
from ambifix.types import IntArray

_new_validation = maker_of(Validation)


@operation
def validate(
    ambiguities: fields.Ambiguities,
    covariance: fields.OptionalCovariance = None,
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
    position: fields.Position = None,
    integrity_risk: fields.IntegrityRisk = None,
    labels: fields.Labels = None,
    information: fields.Information = None,
    groups: fields.Groups = None,
    channels: fields.Channels = None,
    exclude: fields.Exclude = None,
    half_cycle: fields.HalfCycle = None,
    known_length: fields.KnownLength = None,
    memory: fields.MemoryText = None,
    time_s: fields.Time = None,
    slipped: fields.Slipped = None,
    id: fields.Id = None,
    include: fields.Include = (),
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> Validation:
    """Fix all ambiguities if they pass an acceptance test, and otherwise keep the floats."""
    budget = start_budget(time_limit_ms, candidates)
    original, layout = read_problem(
        ambiguities,
        covariance,
        information,
        parameters,
        labels,
        position,
        known_length,
        groups,
        channels,
        exclude,
        half_cycle,
    )
    problem, recasting = recast(original, layout)
    policy = make_policy(
        test,
        failure_rate,
        threshold,
        residuals,
        penalties,
        "rates" in include,
        seed,
        time_limit_ms,
        integrity_risk,
    )
    check_suits(policy, memory, known_length, partial=False)
    held = None if candidate is None else _read_candidate(candidate, problem, recasting)
    history = read_history(memory, time_s, slipped, problem, recasting)
    wanted = candidates if candidates > 2 else 2  # Every test compares the two best.
    space = Decorrelated(problem, budget, decorrelate, wanted)
    past = None if history is None else Recollection(history, problem)
    found = search(space, wanted, budget)
    if policy.test == "auto":
        models = error_models(space, problem, found.integers)
        posterior = posterior_of(
            space,
            problem.ambiguities,
            found,
            models,
            policy.failure_rate,
            budget,
            past is not None and past.steady,
        )
        if past is not None:
            past.apply_to(posterior, every_index(space.n), np.zeros(space.n))
        decision = decide_automatically(space, found, posterior, policy, budget, held)
        if policy.with_rates:
            decision = with_rates(decision, models, policy, budget)
        findings = _findings(problem, space, decision, policy, budget)
    else:
        decision, findings = decide_by_name(space, found, policy, budget, held), NO_FINDINGS

    assert decision.statistic is not None
    assert decision.statistic_of is not None
    assert decision.model_check is not None
    accepted, baseline, level = decision.accepted, None, findings.protection_level
    if accepted:
        # Only the bootstrap test can accept other integers than the best.
        fixed = decision.integers[None] if policy.test == "bootstrap" else found.integers
        conditioned = space.fixed_parameters(fixed)
        if known_length is not None:
            conditioned, baseline, level = with_known_length(conditioned, problem, level)
    else:
        conditioned = space.float_parameters()
    classical = residuals and classical_tests(space, found, decision.integers, residuals)
    included, complete = included_parts(include, problem, space, budget), decision.complete
    warnings = decision.warnings() + problem.notices + (history.notices if history else ())
    validation = _new_validation(
        ambiguities=frozen(decision.integers) if accepted else frozen(problem.ambiguities),
        candidates=candidates_of(found.integers, found.norms[:candidates]),
        ratio=ratio_of(found.norms),
        success_rate=space.success_rate,
        adop=space.adop,
        parameters=conditioned,
        baseline=baseline,
        accepted=accepted,
        reason=decision.reason,
        test=policy.test,
        statistic=decision.statistic,
        statistic_of=decision.statistic_of,
        threshold=decision.threshold,
        model_check=decision.model_check,
        rates=decision.rates,
        classical_tests=classical or None,
        probability=findings.probability,
        protection_level=level,
        explanation=findings.explanation,
        suspects=findings.suspects,
        memory=None if past is None else past.memory(decision),
        transformation=included.transformation,
        diagnostics=included.diagnostics,
        complete=complete,
        warnings=warnings if complete else (CUT_SHORT, *warnings),
        id=id,
    )
    return validation if recasting is None else validation_for_caller(validation, recasting)


def _read_candidate(candidate: Any, problem: Problem, recasting: Recasting | None) -> IntArray:
    """The problem's integers, from a `candidate` for each of the caller's ambiguities."""
    n = callers_count(problem, recasting)
    values = arrays.finite(arrays.vector(candidate, "candidate", n), "candidate")
    if recasting is not None:
        values = applied(recasting.rows, values)[recasting.unknown]
        # Differences of floats that share a bias are whole only up to round-off.
        values = np.where(np.abs(values - np.rint(values)) < 1e-6, np.rint(values), values)
    return arrays.integers(values, "candidate")


def _findings(
    problem: Problem, space: Decorrelated, decision: Decision, policy: Policy, budget: Budget
) -> Findings:
    posterior, risk, parameters = decision.posterior, decision.risk, problem.parameters
    assert posterior is not None
    assert risk is not None
    if not decision.accepted:
        observed = observed_combinations(space)
        suspects = suspects_of(blamed_by(decision, space, every_index(space.n)), observed, problem)
        why = explain_rejection(decision, problem, space, suspects, observed, True, budget)
        return Findings(1 - risk, None, why, suspects)
    level = None
    if parameters is not None:
        fixed = problem.ambiguities, posterior.models.covariances, parameters.cross_covariance
        level = protection_level_of(space, *fixed, decision, policy.integrity_risk)
    return Findings(1 - risk, level, explain_fix(decision, space.n, (), None), ())
