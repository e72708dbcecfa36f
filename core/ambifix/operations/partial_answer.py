"""The answer of `par`, from the subset that a strategy settled on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ambifix.acceptance.automatic import with_rates
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.explanation import explain_fix, explain_rejection
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.protection import protection_level_of
from ambifix.acceptance.recollection import Recollection
from ambifix.acceptance.suspects import blamed_by, observed_combinations, suspects_of
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Found
from ambifix.kernels.subsets import add_offsets, project_rows
from ambifix.operations.answer import (
    CUT_SHORT,
    NO_RATES,
    candidates_of,
    left_out_of,
    naming,
    ratio_of,
    with_known_length,
)
from ambifix.operations.findings import NO_FINDINGS, Findings
from ambifix.operations.included import NOTHING_INCLUDED, included_parts
from ambifix.partial.conditioning import ambiguities_given, parameters_given, simplest_basis
from ambifix.partial.subset import Attempt, Subset, Subsets
from ambifix.results.answers import Candidate, LeftOut, Parameters, PartialFix, Suspect
from ambifix.results.record import frozen, maker_of, set_writeable
from ambifix.runtime.budget import expired
from ambifix.types import FloatArray, IntArray

_NOTHING_FOUND = Found(np.empty((0, 0), np.int64), [], True)
_NO_INTEGERS = np.empty(0, np.int64)
_NO_VALUES = frozen(_NO_INTEGERS)
_NO_SUSPECTS: tuple[Suspect, ...] = ()
_new_partial_fix = maker_of(PartialFix)


@dataclass(slots=True)
class _Estimate:
    """The parts of the answer that follow from what was fixed. Its arrays are read-only."""

    ambiguities: FloatArray | IntArray
    candidates: tuple[Candidate, ...]
    combinations: IntArray
    values: IntArray
    left_out: tuple[LeftOut, ...]
    parameters: Parameters | None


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
    """Build the answer for the `attempt` that a strategy settled on.

    `first` is its attempt on the most ambiguities, which shows what stood in the way.

    With `plain`, combinations that span just some of the ambiguities are replaced by those.
    """
    problem, space, budget = subsets.problem, subsets.space, subsets.budget
    if attempt is None:
        nothing = Subset(subsets.everything.combinations, subsets.fractions, space)
        attempt = Attempt(nothing, _NOTHING_FOUND, Decision("weak_model", _NO_VALUES))
    subset, found, decision = attempt.subset, attempt.found, attempt.decision
    if policy.with_rates and decision.posterior is not None:
        decision = with_rates(decision, subsets.models_of(subset, found), policy, budget)
    if not space.complete or expired(budget):
        decision = replace(decision, reason="time_limit")
    findings, accepted, complete = NO_FINDINGS, decision.accepted, decision.complete
    if first is not None and decision.posterior is not None:
        findings = _findings(subsets, first, subset, decision, policy)

    baseline, level = None, findings.protection_level
    if accepted:
        estimate = _fixed(subsets, subset, found, decision, plain, count)
        parameters, baseline, level = with_known_length(estimate.parameters, problem, level)
    else:
        estimate = _floating(subsets, subset, found, count)
        parameters = estimate.parameters
    warnings = (() if complete else (CUT_SHORT,)) + decision.warnings() + problem.notices
    if past is not None:
        warnings += past.notices
    if accepted and estimate.left_out:
        warnings += (naming(estimate.left_out),)
    if policy.with_rates and decision.test is None:
        warnings += (NO_RATES,)
    included = included_parts(include, problem, space, budget) if include else NOTHING_INCLUDED
    return _new_partial_fix(
        ambiguities=estimate.ambiguities,
        candidates=estimate.candidates,
        ratio=ratio_of(found.norms),
        success_rate=subset.space.success_rate,
        adop=subset.space.adop,
        parameters=parameters,
        baseline=baseline,
        accepted=accepted,
        reason="subset" if accepted and len(estimate.values) < space.n else decision.reason,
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
        n_fixed=len(estimate.values),
        combinations=estimate.combinations,
        values=estimate.values,
        left_out=estimate.left_out,
        transformation=included.transformation,
        diagnostics=included.diagnostics,
        complete=complete,
        warnings=warnings,
        id=id,
    )


def _left_out(subsets: Subsets, indices: Sequence[int]) -> tuple[LeftOut, ...]:
    problem = subsets.problem  # A recast problem's are named later, in the caller's terms.
    return left_out_of(indices, problem.labels if problem.indices is None else None)


def _with_whole_cycles(
    subsets: Subsets, combinations: IntArray, candidates: IntArray, values: IntArray
) -> IntArray:
    """The rows of `candidates` and then any `values`, with the floats' whole cycles put back."""
    whole = np.empty((len(candidates) + (len(values) > 0), len(combinations)), np.int64)
    if not add_offsets(combinations, subsets.offsets, candidates, values, whole):
        detail = "Combinations of these ambiguities overflow 64 bits. Subtract whole cycles."
        raise ProblemError("not_finite", "ambiguities", detail)
    return whole


def _floating(subsets: Subsets, subset: Subset, found: Found, count: int) -> _Estimate:
    n = subsets.space.n
    candidates: tuple[Candidate, ...] = ()
    if found.norms:
        integers = _with_whole_cycles(subsets, subset.combinations, found.integers, _NO_INTEGERS)
        candidates = candidates_of(integers, found.norms[:count])
    return _Estimate(
        ambiguities=frozen(subsets.problem.ambiguities),
        candidates=candidates,
        combinations=_NO_VALUES.reshape(0, n),
        values=_NO_VALUES,
        left_out=_left_out(subsets, range(n)),
        parameters=subsets.space.float_parameters(),
    )


def _fixed(
    subsets: Subsets, subset: Subset, found: Found, decision: Decision, plain: bool, count: int
) -> _Estimate:
    shown, rivals, values = subset.combinations, found.integers, decision.integers
    left_out: Sequence[int] = ()
    if subset is subsets.everything:
        # Only the bootstrap test can accept other integers than the best.
        fixed = values[None] if decision.test == "bootstrap" else rivals
        floats, parameters = None, subsets.space.fixed_parameters(fixed)
    else:
        floats, left_out = ambiguities_given(subsets, subset, values)
        parameters = parameters_given(subsets, subset, values)
        only_ambiguities = len(left_out) + len(shown) == len(floats)
        if plain and only_ambiguities and len(subset.plain_indices()) == 0:
            square, shown = np.delete(shown, left_out, axis=1), simplest_basis(shown)
            solved = np.linalg.solve(square, np.vstack([rivals, values]).T).T
            every = np.rint(solved).astype(np.int64, order="C")
            rivals, values = every[:-1], every[-1]
    integers = _with_whole_cycles(subsets, shown, rivals, values)
    candidates = candidates_of(integers, found.norms[:count])
    ambiguities: FloatArray | IntArray = integers[-1]
    if floats is not None:
        ambiguities = floats if left_out else floats.astype(np.int64)
        set_writeable(ambiguities, False)
    named = _left_out(subsets, left_out) if left_out else ()
    return _Estimate(ambiguities, candidates, frozen(shown), integers[-1], named, parameters)


def _findings(
    subsets: Subsets, first: Attempt, subset: Subset, decision: Decision, policy: Policy
) -> Findings:
    problem, space, risk = subsets.problem, subsets.space, decision.risk
    assert risk is not None
    accepted, whole = decision.accepted, subset is subsets.everything
    observed, suspects = None, _NO_SUSPECTS
    if not (accepted and whole):
        observed = observed_combinations(space)
        blamed = blamed_by(first.decision, first.subset.space, subsets.indices_of(first.subset))
        suspects = suspects_of(blamed, observed, problem)
    if not accepted:
        why = explain_rejection(decision, problem, space, suspects, observed, False, subsets.budget)
        return Findings(1 - risk, None, why, suspects)
    level = None
    if problem.parameters is not None:
        covariances, cross = subsets.covariances_of(subset), problem.parameters.cross_covariance
        cross = cross if whole else project_rows(subset.combinations, cross)
        level = protection_level_of(
            space, subset.floats, covariances, cross, decision, policy.integrity_risk
        )
    return Findings(1 - risk, level, explain_fix(decision, space.n, suspects, observed), suspects)
