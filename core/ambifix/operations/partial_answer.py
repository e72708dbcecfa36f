"""The answer of `par`, from the subset that a strategy settled on."""

from collections.abc import Sequence

import numpy as np

from ambifix.acceptance.automatic import with_rates
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.explanation import explain_fix, explain_rejection
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.protection import protection_level_of
from ambifix.acceptance.recollection import Recollection
from ambifix.acceptance.suspects import blamed_by, observed_combinations, suspects_of
from ambifix.estimators.found import Found
from ambifix.operations.answer import (
    CUT_SHORT,
    NO_RATES,
    candidates_of,
    left_out_of,
    naming,
    ratio_of,
    success_rate_of,
    with_known_length,
)
from ambifix.operations.extras import extras
from ambifix.operations.findings import NO_FINDINGS, Findings
from ambifix.partial.conditioning import condition, simplest_basis
from ambifix.partial.subset import Attempt, Subsets
from ambifix.results.answers import PartialFix
from ambifix.runtime.budget import expired
from ambifix.types import FloatArray, IntArray

_NONE = np.empty(0, np.int64)


def partial_answer(
    subsets: Subsets,
    first: Attempt | None,
    attempt: Attempt | None,
    policy: Policy,
    plain: bool,
    count: int,
    include: Sequence[str],
    past: Recollection | None,
    id: str | None,
) -> PartialFix:
    """`first` is the attempt on the most ambiguities, and `attempt` the one to report.

    With `plain`, combinations that span just some of the ambiguities are replaced by those.
    """
    problem, space, n = subsets.problem, subsets.space, subsets.space.n
    found, decision = Found(np.empty((0, 0), np.int64), [], True), Decision("weak_model", _NONE)
    if attempt is not None:
        subset, found, decision = attempt
        if policy.with_rates and decision.posterior is not None:
            decision = with_rates(
                decision, subsets.models_of(subset, found), policy, subsets.budget
            )
    if not space.complete or expired(subsets.budget):
        decision = decision._replace(reason="time_limit")
    findings = NO_FINDINGS
    if first is not None and attempt is not None and decision.posterior is not None:
        findings = _findings(subsets, first, attempt._replace(decision=decision), policy)

    combinations, values, determined = np.empty((0, n), np.int64), _NONE, np.zeros(n, bool)
    ambiguities: FloatArray | IntArray = problem.ambiguities
    parameters = space.conditioned_parameters(None)
    if attempt is not None:
        shown, integers = subset.combinations, np.vstack([found.integers, decision.integers])
        if decision.accepted:
            fractions, determined, parameters = condition(subsets, subset, decision.integers)
            ambiguities = space.offsets + fractions
            if plain and determined.sum() == len(shown) and not subsets.is_everything(subset):
                shown, integers = _as_plain_ambiguities(shown, integers)
        integers = subsets.restore(shown, integers)
        found = found._replace(integers=integers[:-1])
        if decision.accepted:
            combinations, values = shown, integers[-1]

    baseline, level = None, findings.protection_level
    if decision.accepted:
        parameters, baseline, level = with_known_length(parameters, problem, level)
    left_out = left_out_of(determined, problem.labels if problem.indices is None else None)
    warnings = (() if decision.complete else (CUT_SHORT,)) + decision.warnings() + space.notices
    if past is not None:
        warnings += past.notices
    if decision.accepted and left_out:
        warnings += (naming(left_out),)
    if policy.with_rates and decision.test is None:
        warnings += (NO_RATES,)
    described = space if attempt is None else subset.space
    transformation, diagnostics = extras(include, problem, space, subsets.budget)
    return PartialFix(
        ambiguities=ambiguities if left_out else ambiguities.astype(np.int64),
        candidates=candidates_of(found.integers, found.norms[:count]),
        ratio=ratio_of(found.norms),
        success_rate=success_rate_of(described.rates),
        adop=described.adop,
        parameters=parameters,
        baseline=baseline,
        classical_tests=None,
        accepted=decision.accepted,
        reason="subset" if decision.accepted and len(values) < n else decision.reason,
        test=decision.test,
        statistic=decision.statistic,
        statistic_of=decision.statistic_of,
        threshold=decision.threshold,
        model_check=decision.model_check,
        rates=decision.rates,
        probability=findings.probability,
        protection_level=level,
        explanation=findings.explanation,
        suspects=findings.suspects,
        memory=None if past is None else past.memory(decision),
        n_fixed=len(values),
        combinations=combinations,
        values=values,
        left_out=left_out,
        transformation=transformation,
        diagnostics=diagnostics,
        complete=decision.complete,
        warnings=warnings,
        id=id,
    )


def _findings(subsets: Subsets, first: Attempt, attempt: Attempt, policy: Policy) -> Findings:
    problem, space, (subset, found, decision) = subsets.problem, subsets.space, attempt
    posterior, risk, parameters = decision.posterior, decision.risk, problem.parameters
    assert posterior is not None
    assert risk is not None
    observed = observed_combinations(space)
    blamed = blamed_by(first.decision, first.subset.space, first.subset.plain_indices())
    suspects = suspects_of(blamed, observed, problem)
    if not decision.accepted:
        why = explain_rejection(decision, problem, space, suspects, observed, False, subsets.budget)
        return Findings(1 - risk, None, why, suspects)
    level = (
        None
        if parameters is None
        else protection_level_of(
            space,
            parameters.cross_covariance @ subset.combinations.T,
            subsets.models_of(subset, found).covariances,
            subsets.fractions_of(subset.combinations) - decision.integers,
            posterior.scales(),
            risk,
            policy.integrity_risk,
        )
    )
    return Findings(1 - risk, level, explain_fix(decision, space.n, suspects, observed), suspects)


def _as_plain_ambiguities(combinations: IntArray, integers: IntArray) -> tuple[IntArray, IntArray]:
    plain = simplest_basis(combinations)
    if (plain == combinations).all():
        return plain, integers
    square = combinations[:, combinations.any(axis=0)]
    return plain, np.rint(np.linalg.solve(square, integers.T).T).astype(np.int64)
