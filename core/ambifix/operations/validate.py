"""`ambifix.validate`: estimate, and decide whether to trust it."""

from typing import Annotated, Any

import numpy as np

from ambifix.acceptance.classical import classical_tests
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.named import decide_by_name
from ambifix.acceptance.policy import check_suits, make_policy
from ambifix.decision.case import History, named_in, open_case
from ambifix.decision.decide import decide
from ambifix.decision.findings import NO_FINDINGS, findings_of
from ambifix.decision.rates import with_rates
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.inputs import arrays, fields
from ambifix.inputs.operation import operation
from ambifix.inputs.problem import Problem
from ambifix.inputs.reading import read_problem
from ambifix.inputs.recasting import Recasting, callers_count, recast
from ambifix.operations.answer import (
    CUT_SHORT,
    candidates_of,
    ratio_of,
    with_known_length,
)
from ambifix.operations.callers_terms import validation_for_caller
from ambifix.operations.included import included_parts
from ambifix.results.answers import Validation
from ambifix.results.record import frozen, maker_of
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, start_budget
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
    frame: fields.FrameName = None,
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
    held: fields.Held = None,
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
        frame,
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
    check_suits(policy, memory, held, known_length, partial=False)
    proposed = None if candidate is None else _read_candidate(candidate, problem, recasting)
    history, case = History(memory, time_s, slipped, held), None
    wanted = candidates if candidates > 2 else 2  # Every test compares the two best.
    decision: Decision
    if policy.test == "auto":
        case = open_case(problem, recasting, history, policy, budget, decorrelate, wanted, wanted)
        problem, space = case.problem, case.space
        found = search(space, wanted, budget)
        decision = verdict = decide(case, found, None, proposed)
        if policy.with_rates:
            decision = verdict = with_rates(verdict, case)
    else:
        named_in(history, "slipped", problem, recasting)
        space = Decorrelated(problem, budget, decorrelate, wanted)
        found = search(space, wanted, budget)
        decision = decide_by_name(space, found, policy, budget, proposed)

    assert decision.statistic is not None
    assert decision.statistic_of is not None
    assert decision.model_check is not None
    accepted, baseline = decision.accepted, None
    if accepted:
        # Only the bootstrap test can accept other integers than the best.
        fixed = decision.integers[None] if policy.test == "bootstrap" else found.integers
        conditioned = space.fixed_parameters(fixed)
        if known_length is not None:
            conditioned, baseline = with_known_length(conditioned, problem)
    else:
        conditioned = space.float_parameters()
    findings = NO_FINDINGS if case is None else findings_of(case, verdict, conditioned, True)
    classical = residuals and classical_tests(space, found, decision.integers, residuals)
    included, complete = included_parts(include, problem, space, budget), decision.complete
    warnings = decision.warnings() + problem.notices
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
        protection_level=findings.protection_level,
        estimate=findings.estimate,
        explanation=findings.explanation,
        suspects=findings.suspects,
        memory=None if case is None else verdict.memory,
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
        values = recasting.unknown_rows @ values
        # Differences of floats that share a bias are whole only up to round-off.
        values = np.where(np.abs(values - np.rint(values)) < 1e-6, np.rint(values), values)
    return arrays.integers(values, "candidate")
