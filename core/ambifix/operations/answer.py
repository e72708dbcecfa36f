"""The answer, built once from what the pipeline found."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ambifix.acceptance.classical import classical_tests
from ambifix.acceptance.decision import NO_FINDINGS, Attempt, Findings
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.decision.report.findings import unbounded_estimate
from ambifix.errors import listing
from ambifix.estimators.decorrelation import Lattice
from ambifix.inputs.request import Request
from ambifix.operations.included import included_parts
from ambifix.operations.outcome import Outcome, fixed_outcome, float_outcome, mean_outcome
from ambifix.problem.problem import Given
from ambifix.results.answers import (
    Candidate,
    Estimate,
    EstimateOfCombinations,
    LeftOut,
    Notice,
    Parameters,
    PartialFix,
    SuccessRate,
    Suspect,
    Validation,
    ValidationOfCombinations,
)
from ambifix.runtime.memo import memoize
from ambifix.strategies.strategy import Strategy

LARGEST_RATIO = 1e12
CUT_SHORT = Notice(
    code="time_limit",
    message="The time limit cut the work short, so this is the best found and not proven. "
    "Raise time_limit_ms, or fix a subset with par.",
)
_HOPELESS = SuccessRate(bootstrapped=0.0, failure=1.0, adop_approximation=0.0, adop_upper_bound=0.0)
_NO_RATES = Notice(code="no_rates", message="No acceptance test ran, so there are no rates.")


class Solved(NamedTuple):
    strategy: Strategy
    test: AcceptanceTest
    lattice: Lattice
    attempt: Attempt


def estimate_of(solved: Solved) -> Estimate:
    _, _, lattice, attempt = solved
    if attempt.moments is None:
        outcome = fixed_outcome(lattice, attempt, keeps_rows=True)
    else:
        outcome = mean_outcome(lattice, attempt, attempt.moments)
    fields = _fields_of_any_answer(solved, outcome, NO_FINDINGS)
    if not lattice.problem.given.asks_for_combinations:
        return Estimate(**fields, covariance=outcome.covariance)
    rows, values = outcome.combinations
    return EstimateOfCombinations(
        **fields,
        covariance=outcome.covariance,
        combinations=rows,
        values=values[0] if attempt.moments is None else None,
    )


def validation_of(solved: Solved) -> Validation:
    strategy, _, lattice, (_, found, decision, _) = solved
    outcome = _outcome_of(solved)
    fields = _fields_of_a_decision(solved, outcome, decision.reason)
    if (residuals := strategy.request.residuals) is not None:
        fields["classical_tests"] = classical_tests(lattice, found, decision.integers, residuals)
    if not lattice.problem.given.asks_for_combinations:
        return Validation(**fields)
    rows, values = outcome.combinations
    fixed = values[-1] if decision.accepted else None
    return ValidationOfCombinations(**fields, combinations=rows, values=fixed)


def partial_fix_of(solved: Solved) -> PartialFix:
    _, _, lattice, (subset, _, decision, _) = solved
    outcome = _outcome_of(solved)
    n = lattice.problem.n_given
    labels = lattice.problem.given.labels
    left_out = tuple([_left_out(i, labels[i] if labels else None) for i in outcome.left_out])
    reason = decision.reason
    notices: tuple[Notice, ...] = ()
    if decision.accepted:
        rows, candidates = outcome.combinations
        rows = np.eye(n, dtype=np.int64) if rows is None else rows
        values = candidates[-1]
        reason = "subset" if subset.lattice.n < lattice.n else reason
        notices = (_naming(left_out),) if left_out else ()
    else:
        rows = np.empty((0, n), np.int64)
        values = np.empty(0, np.int64)
    return PartialFix(
        **_fields_of_a_decision(solved, outcome, reason, notices),
        n_fixed=len(values),
        combinations=rows,
        values=values,
        left_out=left_out,
    )


def nothing_judged(
    given: Given, request: Request, obstacle: Notice, suspects: tuple[Suspect, ...], memory: str
) -> PartialFix:
    """The answer of `track` where the `obstacle` left no integers to weigh."""
    n = len(given.ambiguities)
    labels = given.labels
    position = given.parameters
    assert position is not None
    return PartialFix(
        complete=True,
        warnings=(*given.notices, obstacle),
        id=request.id,
        ambiguities=given.ambiguities,
        candidates=(),
        ratio=None,
        success_rate=_HOPELESS,
        adop=0.0,
        parameters=Parameters(values=position.values, covariance=position.covariance),
        accepted=False,
        reason="weak_model" if obstacle.code == "too_few_signals" else "model_mismatch",
        test="auto",
        statistic=None,
        statistic_of=None,
        threshold=None,
        model_check=None,
        probability=0.0,
        estimate=unbounded_estimate(position),
        explanation=f"Nothing is fixed. {obstacle.message}",
        suspects=suspects,
        memory=memory,
        n_fixed=0,
        combinations=np.empty((0, n), np.int64),
        values=np.empty(0, np.int64),
        left_out=tuple([_left_out(i, labels[i] if labels else None) for i in range(n)]),
    )


def _outcome_of(solved: Solved) -> Outcome:
    strategy, _, lattice, attempt = solved
    if attempt.decision.accepted:
        return fixed_outcome(lattice, attempt, strategy.keeps_rows)
    return float_outcome(lattice, attempt)


def _fields_of_any_answer(
    solved: Solved, outcome: Outcome, findings: Findings, notices: tuple[Notice, ...] = ()
) -> dict[str, Any]:
    strategy, test, lattice, (subset, found, decision, _) = solved
    request = strategy.request
    complete = decision.complete
    warnings = (
        *(() if complete else (CUT_SHORT,)),
        *decision.warnings(),
        *lattice.problem.given.notices,
        *test.notices,
        *lattice.problem.notices,
        *findings.notices,
        *notices,
        *((_NO_RATES,) if test.policy.with_rates and decision.test is None else ()),
    )
    values = outcome.combinations.values
    candidates = [
        Candidate(ambiguities=values[rank], squared_norm=norm)
        for rank, norm in enumerate(found.norms[: request.candidates])
    ]
    fields = {
        "complete": complete,
        "warnings": warnings,
        "id": request.id,
        "ambiguities": outcome.ambiguities,
        "candidates": tuple(candidates),
        "ratio": _ratio_of(found.norms),
        "success_rate": subset.lattice.success_rate,
        "adop": subset.lattice.adop,
        "parameters": outcome.parameters,
        "baseline": outcome.baseline,
    }
    if request.include:
        fields |= included_parts(request.include, lattice, test.budget)
    return fields


def _fields_of_a_decision(
    solved: Solved, outcome: Outcome, reason: str, notices: tuple[Notice, ...] = ()
) -> dict[str, Any]:
    strategy, test, lattice, attempt = solved
    decision = attempt.decision
    findings = test.findings(lattice, attempt, outcome.parameters, strategy.is_partial)
    return _fields_of_any_answer(solved, outcome, findings, notices) | {
        "accepted": decision.accepted,
        "reason": reason,
        "test": decision.test,
        "statistic": decision.statistic,
        "statistic_of": decision.statistic_of,
        "threshold": decision.threshold,
        "model_check": decision.model_check,
        "rates": decision.rates,
        "memory": decision.memory,
        "probability": findings.probability,
        "protection_level": findings.protection_level,
        "estimate": findings.estimate,
        "explanation": findings.explanation,
        "suspects": findings.suspects,
    }


def _ratio_of(norms: Sequence[float]) -> float | None:
    if len(norms) < 2:
        return None
    return norms[1] / norms[0] if norms[1] < LARGEST_RATIO * norms[0] else LARGEST_RATIO


@memoize
def _left_out(index: int, label: str | None) -> LeftOut:
    """The same ones recur from epoch to epoch, and a frozen record can be shared."""
    return LeftOut(index=index, label=label)


def _naming(left_out: tuple[LeftOut, ...]) -> Notice:
    names = [item.label or f"ambiguity {item.index}" for item in left_out]
    return Notice(code="left_out", message=f"Not fixed: {listing(names)}.")
