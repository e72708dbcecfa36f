"""The answer of `par`, from the subset that a strategy settled on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.acceptance.policy import Policy
from ambifix.decision.case import Case
from ambifix.decision.findings import NO_FINDINGS, Findings, findings_of
from ambifix.decision.rates import with_rates
from ambifix.decision.verdict import Verdict
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Found
from ambifix.estimators.subsets import Subset, Subsets
from ambifix.kernels.subsets import add_offsets
from ambifix.operations.answer import (
    CUT_SHORT,
    NO_RATES,
    candidates_of,
    left_out_of,
    naming,
    ratio_of,
    with_known_length,
)
from ambifix.operations.included import NOTHING_INCLUDED, included_parts
from ambifix.partial.conditioning import ambiguities_given, parameters_given, simplest_basis
from ambifix.results.answers import Candidate, LeftOut, Parameters, PartialFix
from ambifix.results.record import frozen, maker_of, set_writeable
from ambifix.runtime.budget import expired
from ambifix.types import FloatArray, IntArray

_NOTHING_FOUND = Found(np.empty((0, 0), np.int64), [], True)
_NO_INTEGERS = np.empty(0, np.int64)
_NO_VALUES = frozen(_NO_INTEGERS)
_new_partial_fix = maker_of(PartialFix)


@dataclass(slots=True)
class _Outcome:
    """The parts of the answer that follow from what was fixed. Its arrays are read-only."""

    ambiguities: FloatArray | IntArray
    candidates: tuple[Candidate, ...]
    combinations: IntArray
    values: IntArray
    left_out: tuple[LeftOut, ...]
    parameters: Parameters | None


def partial_answer(
    subsets: Subsets,
    case: Case | None,
    attempt: Attempt | None,
    default: Attempt | None,
    policy: Policy,
    plain: bool,
    count: int,
    include: Sequence[str],
    id: str | None,
) -> PartialFix:
    """Build the answer for the `attempt` that a strategy settled on.

    `default` is that of the default strategy, if it ran as well, and else the same.

    With `plain`, combinations that span just some of the ambiguities are replaced by those.
    """
    problem, space, budget = subsets.problem, subsets.space, subsets.budget
    if attempt is None:
        nothing = Subset(subsets.everything.combinations, subsets.fractions, space)
        attempt = Attempt(nothing, _NOTHING_FOUND, Decision("weak_model", _NO_VALUES))
    subset, found, decision = attempt.subset, attempt.found, attempt.decision
    if case is not None and policy.with_rates and isinstance(decision, Verdict):
        decision = with_rates(decision, case.of(subset))
    if not space.complete or expired(budget):
        decision = replace(decision, reason="time_limit")
    accepted, complete, baseline = decision.accepted, decision.complete, None
    if accepted:
        outcome = _fixed(subsets, subset, found, decision, plain, count)
        parameters, baseline = with_known_length(outcome.parameters, problem)
    else:
        outcome = _floating(subsets, subset, found, count)
        parameters = outcome.parameters
    findings, memory = NO_FINDINGS, None
    if case is not None and default is not None and isinstance(default.decision, Verdict):
        memory = default.decision.memory
        if isinstance(decision, Verdict):
            findings = findings_of(case, decision, parameters, False)
        else:  # The strategy found nothing to judge, but there is a position all the same.
            findings = Findings(estimate=findings_of(case, default.decision, None, False).estimate)
    warnings = (() if complete else (CUT_SHORT,)) + decision.warnings() + problem.notices
    if accepted and outcome.left_out:
        warnings += (naming(outcome.left_out),)
    if policy.with_rates and decision.test is None:
        warnings += (NO_RATES,)
    included = included_parts(include, problem, space, budget) if include else NOTHING_INCLUDED
    return _new_partial_fix(
        ambiguities=outcome.ambiguities,
        candidates=outcome.candidates,
        ratio=ratio_of(found.norms),
        success_rate=subset.space.success_rate,
        adop=subset.space.adop,
        parameters=parameters,
        baseline=baseline,
        accepted=accepted,
        reason="subset" if accepted and len(outcome.values) < space.n else decision.reason,
        test=decision.test,
        statistic=decision.statistic,
        statistic_of=decision.statistic_of,
        threshold=decision.threshold,
        model_check=decision.model_check,
        rates=decision.rates,
        probability=findings.probability,
        protection_level=findings.protection_level,
        estimate=findings.estimate,
        explanation=findings.explanation,
        suspects=findings.suspects,
        memory=memory,
        n_fixed=len(outcome.values),
        combinations=outcome.combinations,
        values=outcome.values,
        left_out=outcome.left_out,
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


def _floating(subsets: Subsets, subset: Subset, found: Found, count: int) -> _Outcome:
    n = subsets.space.n
    candidates: tuple[Candidate, ...] = ()
    if found.norms:
        integers = _with_whole_cycles(subsets, subset.combinations, found.integers, _NO_INTEGERS)
        candidates = candidates_of(integers, found.norms[:count])
    return _Outcome(
        ambiguities=frozen(subsets.problem.ambiguities),
        candidates=candidates,
        combinations=_NO_VALUES.reshape(0, n),
        values=_NO_VALUES,
        left_out=_left_out(subsets, range(n)),
        parameters=subsets.space.float_parameters(),
    )


def _fixed(
    subsets: Subsets, subset: Subset, found: Found, decision: Decision, plain: bool, count: int
) -> _Outcome:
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
        if plain and only_ambiguities and not subset.is_in_callers_order():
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
    return _Outcome(ambiguities, candidates, frozen(shown), integers[-1], named, parameters)
