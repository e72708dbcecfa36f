"""The answers, in the caller's terms and with all their text."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from ambifix.decision import Evidence
from ambifix.errors import ProblemError, listing
from ambifix.explanation import (
    OUT_OF_TIME,
    doubt_about_position,
    explain_fix,
    explain_rejection,
    looks_like_single_differences,
)
from ambifix.lattice import Lattice
from ambifix.layout import Layout, number_layout
from ambifix.numerics.combinations import fixed_values, free_moves
from ambifix.numerics.conditioning import CallersTerms, FixedSubset, express_fix, fixed_by
from ambifix.numerics.geodesy import local_axes
from ambifix.numerics.hold import TOO_OLD
from ambifix.numerics.known_length import KnownLength, constrain
from ambifix.numerics.protection import NO_LEVELS, Levels
from ambifix.numerics.suspects import blame_unobserved, observed_combinations
from ambifix.outcome import CUT_SHORT, Decision, Fix
from ambifix.policy import Policy
from ambifix.problem import NO_PARAMETERS, Known, Problem
from ambifix.results.answers import (
    BaselineVector,
    Candidate,
    Cause,
    LeftOut,
    Notice,
    Parameters,
    PositionEstimate,
    Suspect,
)
from ambifix.runtime.budget import Budget
from ambifix.runtime.memo import memoize
from ambifix.state import forgotten
from ambifix.types import FloatArray, IntArray

LARGEST_RATIO = 1e12
_UNRESOLVED = Notice(
    code="rate_unresolved",
    message="The time limit allows too few samples to show that this fix meets the failure rate. "
    "Raise time_limit_ms or failure_rate, or use the auto or difference test.",
)
_NO_RATES = Notice(code="no_rates", message="No acceptance test ran, so there are no rates.")
_CAUSES: tuple[Cause, ...] = get_args(Cause)
_NO_ROWS = np.empty((0, 0), np.int64)
_NO_VALUES = np.empty(0, np.int64)
_NO_LAYOUT = Layout()


class Solution(NamedTuple):
    """A fix, or the lack of one, in the caller's terms."""

    ambiguities: FloatArray | IntArray
    rows: IntArray | None  # Combinations of the caller's ambiguities, or None for each by itself.
    values: IntArray  # A row for each candidate.
    fixed: IntArray  # The values of the fix, if there is one.
    left_out: Sequence[int]
    parameters: Parameters | None
    baseline: BaselineVector | None


def express(lattice: Lattice, fix: Fix, is_fixed: bool, keeps_rows: bool) -> Solution:
    """`keeps_rows` says that the answer must show the combinations just as they were chosen."""
    problem = lattice.problem
    given = problem.given
    floating = problem.parameters or NO_PARAMETERS
    subset, found, decision = fix
    ambiguities: FloatArray | IntArray = given.ambiguities
    left_out: Sequence[int] = range(len(ambiguities))
    values, covariance = floating.values, floating.covariance
    differences = problem.differences
    rows = None
    fixed = _NO_VALUES
    if differences is None and subset.rows is None:
        shown = found.integers + problem.whole_cycles
        if is_fixed:
            fixed = ambiguities = decision.integers + problem.whole_cycles
            fixed.setflags(write=False)
            left_out = ()
        if is_fixed and len(values):
            gain, covariance = lattice.gain, lattice.fixed_covariance
            values = fixed_values(lattice.table, lattice.steps, values, gain, decision.integers)
    else:
        known = differences and differences.known
        own = FixedSubset(
            _NO_ROWS if subset.rows is None else subset.rows,
            subset.lattice.table,
            subset.lattice.steps,
            found.integers,
            decision.integers.reshape(1, -1) if is_fixed else _NO_ROWS,
            keeps_rows,
        )
        terms = CallersTerms(
            given.ambiguities,
            given.covariance,
            differences.numbering if differences else number_layout(_NO_LAYOUT, lattice.n),
            differences.rows if differences else _NO_ROWS,
            problem.whole_cycles,
            known.every_row[known.is_known] if known else _NO_ROWS,
            known.values if known else _NO_VALUES,
        )
        own_rows, rows, shown, is_safe, ambiguities, floats, are_whole, values, covariance = (
            express_fix(own, terms, values, covariance, floating.cross_covariance)
        )
        if not is_safe:
            detail = "Combinations of these ambiguities overflow 64 bits. Subtract whole cycles."
            raise ProblemError("not_finite", "ambiguities", detail)
        if is_fixed:
            left_out = floats.tolist()
            ambiguities = ambiguities.astype(np.int64) if are_whole else ambiguities
        elif known:
            left_out = _list_unknown(terms)
        if known and (is_fixed or subset.lattice.n == lattice.n):
            rows, shown = _add_known(rows, shown, known, own_rows)
        shown.setflags(write=False)
        if is_fixed:
            fixed = shown[-1]

    parameters = baseline = None
    if is_fixed and floating.known_length is not None:
        values, covariance = constrain(values, covariance, floating.position, floating.known_length)
        baseline = describe_baseline(
            values, covariance, floating.position, floating.frame, floating.known_length
        )
    if problem.parameters is not None:
        parameters = Parameters(values=values, covariance=covariance)
    return Solution(ambiguities, rows, shown, fixed, left_out, parameters, baseline)


def _list_unknown(terms: CallersTerms) -> list[int]:
    """The ambiguities that the known combinations leave as floats."""
    moves, _ = free_moves(terms.known_rows, np.zeros(len(terms.known_rows)))
    _, is_tied = fixed_by(moves, terms.numbering.groups, terms.numbering.channels)
    return [i for i, tied in enumerate(is_tied) if not tied]


def _add_known(
    rows: IntArray, values: IntArray, known: Known, own_rows: IntArray
) -> tuple[IntArray, IntArray]:
    """Add the known combinations, each where it stood among the caller's own, or else at the end.

    `own_rows` are the `rows` as combinations of the problem's floats, or empty for all of those.
    """
    rows = np.vstack([rows, known.every_row[known.is_known]])
    values = np.hstack([values, np.tile(known.values, (len(values), 1))])
    places = np.flatnonzero(~known.is_known)
    if len(own_rows):
        if np.count_nonzero(own_rows) > len(own_rows):
            return rows, values
        places = places[(own_rows != 0).argmax(axis=1)]
    order = np.r_[places, np.flatnonzero(known.is_known)].argsort()
    return rows[order], values[:, order]


def describe_baseline(
    values: FloatArray, covariance: FloatArray, axes: IntArray, frame: int, known: KnownLength
) -> BaselineVector:
    vector = values[axes] - known.origin
    length = max(float(np.linalg.norm(vector)), 1e-300)
    direction = vector / length
    block = covariance[axes][:, axes]
    across = max(float(block.trace() - direction @ block @ direction), 0.0)
    heading = pitch = None
    if len(local := local_axes(frame, values, axes)):
        east, north, up = (local @ direction).tolist()
        heading = math.degrees(math.atan2(east, north)) % 360
        pitch = math.degrees(math.atan2(up, math.hypot(east, north)))
    return BaselineVector(
        length=length,
        direction=direction,
        direction_sigma=min(math.sqrt(across) / length, math.pi),
        heading=heading,
        pitch=pitch,
    )


def _list_warnings(
    lattice: Lattice, decision: Decision, notices: tuple[Notice, ...]
) -> tuple[Notice, ...]:
    """The `notices` follow those about the problem."""
    warnings = lattice.problem.given.notices + lattice.problem.notices + notices
    check = decision.model_check
    if check is not None and not check.consistent:
        message = (
            "The floats are further from the best integers than the covariance allows (variance "
            f"factor {check.variance_factor:.3g}), so the rates that follow from the "
            "covariance are too optimistic."
        )
        warnings = (Notice(code="model_mismatch", message=message), *warnings)
    if decision.reason == "rate_unresolved":
        warnings = (_UNRESOLVED, *warnings)
    return warnings if decision.complete else (CUT_SHORT, *warnings)


def compute_ratio(norms: Sequence[float]) -> float | None:
    if len(norms) < 2:
        return None
    return norms[1] / norms[0] if norms[1] < LARGEST_RATIO * norms[0] else LARGEST_RATIO


def list_candidates(values: IntArray, norms: Sequence[float]) -> tuple[Candidate, ...]:
    ranked = enumerate(norms)
    return tuple([Candidate(ambiguities=values[rank], squared_norm=norm) for rank, norm in ranked])


def describe_answer(
    lattice: Lattice,
    fix: Fix,
    solution: Solution,
    candidates: int,
    notices: tuple[Notice, ...] = (),
) -> dict[str, Any]:
    """The fields that every answer has."""
    subset, found, decision = fix
    norms = found.norms
    values = solution.values
    values.setflags(write=False)  # Each candidate can then keep its row without a copy.
    return {
        "complete": decision.complete,
        "warnings": _list_warnings(lattice, decision, notices),
        "ambiguities": solution.ambiguities,
        "candidates": list_candidates(values, norms[:candidates]),
        "ratio": compute_ratio(norms),
        "success_rate": subset.lattice.success_rate,
        "adop": subset.lattice.adop,
        "parameters": solution.parameters,
        "baseline": solution.baseline,
    }


def describe_decision(
    lattice: Lattice,
    fix: Fix,
    evidence: Evidence | None,
    policy: Policy,
    budget: Budget,
    is_partial: bool,
    keeps_rows: bool = False,
) -> dict[str, Any]:
    """The fields of an answer with a decision. There is `evidence` if the default test made it."""
    subset, _, decision = fix
    given = lattice.problem.given
    accepted = decision.accepted
    solution = express(lattice, fix, accepted, keeps_rows)
    fields: dict[str, Any] = {
        "accepted": accepted,
        "reason": decision.reason,
        "test": decision.test,
        "statistic": decision.statistic,
        "statistic_of": decision.statistic_of,
        "threshold": decision.threshold,
        "model_check": decision.model_check,
        "rates": decision.rates,
        "protection_level": None,
    }
    notices: tuple[Notice, ...] = ()
    if evidence is not None:
        notices = _add_position(fields, lattice.problem, decision, solution, evidence, policy)
        _add_reasons(fields, lattice, decision, is_partial, budget)

    n = len(given.ambiguities)
    if is_partial:
        left_out = list_left_out(solution.left_out, given.labels)
        if accepted:
            rows = np.eye(n, dtype=np.int64) if solution.rows is None else solution.rows
            values = solution.fixed
            if subset.lattice.n < lattice.n:
                fields["reason"] = "subset"
            if left_out:
                notices += (warn_of_left_out(left_out),)
        else:
            rows, values = np.empty((0, n), np.int64), _NO_VALUES
        fields.update(n_fixed=len(values), combinations=rows, values=values, left_out=left_out)
    elif given.asks_for_combinations:
        fields.update(combinations=solution.rows, values=solution.fixed if accepted else None)
    if policy.with_rates and decision.test is None:
        notices += (_NO_RATES,)
    fields.update(describe_answer(lattice, fix, solution, policy.candidates, notices))
    return fields


def warn_of_left_out(left_out: Sequence[LeftOut]) -> Notice:
    names = [item.label or f"ambiguity {item.index}" for item in left_out]
    return Notice(code="left_out", message=f"Not fixed: {listing(names)}.")


def list_left_out(indices: Sequence[int], labels: Sequence[str] | None) -> tuple[LeftOut, ...]:
    return tuple([_make_left_out(i, labels[i] if labels else None) for i in indices])


@memoize
def _make_left_out(index: int, label: str | None) -> LeftOut:
    """The same ones recur from epoch to epoch, and a frozen record can be shared."""
    return LeftOut(index=index, label=label)


@memoize
def make_suspect(index: int, label: str | None, cause: Cause) -> Suspect:
    return Suspect(index=index, label=label, cause=cause)


def name_suspects(blamed: IntArray, labels: Sequence[str] | None) -> tuple[Suspect, ...]:
    """From rows (ambiguity, cause), of which an ambiguity's last one counts."""
    causes = sorted(dict(blamed.tolist()).items())
    return tuple([make_suspect(i, labels[i] if labels else None, _CAUSES[c]) for i, c in causes])


def bound_position(
    values: FloatArray,
    covariance: FloatArray,
    levels: Levels,
    is_accepted: bool,
    alert_limit: float,
) -> tuple[float | None, PositionEstimate]:
    """The level of the fixed parameters, and the estimate."""
    own, whole, horizontal, vertical = [level if level >= 0 else None for level in levels]
    # A few right integers may leave the position at decimetres, which is no fix.
    is_fixed = is_accepted and whole is not None and whole <= alert_limit
    estimate = PositionEstimate(
        values=values,
        covariance=covariance,
        protection_level=whole,
        horizontal_level=horizontal,
        vertical_level=vertical,
        status="fixed" if is_fixed else "float",
    )
    return own if is_accepted else None, estimate


def warn_of_lapse(lapse: int, elapsed: float) -> Notice:
    cause = f"is {elapsed:,.0f} s old" if lapse == TOO_OLD else "knows none of these labels"
    return forgotten("memory_lapsed", cause)


def unbounded_estimate(values: FloatArray, covariance: FloatArray) -> PositionEstimate:
    return PositionEstimate(
        values=values,
        covariance=0.5 * (covariance + covariance.T),
        protection_level=None,
        horizontal_level=None,
        vertical_level=None,
        status="float",
    )


def _add_position(
    fields: dict[str, Any],
    problem: Problem,
    decision: Decision,
    solution: Solution,
    evidence: Evidence,
    policy: Policy,
) -> tuple[Notice, ...]:
    """Add the estimate and the level of the fixed parameters. Returns the test's warnings."""
    resolution = decision.resolution
    floating = problem.parameters
    notices: tuple[Notice, ...] = ()
    if resolution is not None and resolution.lapse:
        notices = (warn_of_lapse(resolution.lapse, resolution.elapsed),)
    if floating is None:
        return notices
    if resolution is None:  # The time ran out before any integers were weighed.
        fields["estimate"] = unbounded_estimate(floating.values, floating.covariance)
        return notices

    values, covariance, levels = resolution.mean, resolution.covariance, resolution.levels
    metres = floating.metres
    if metres is not None:
        values = values / metres
        covariance = covariance / np.outer(metres, metres)
    accepted = decision.accepted
    proven = problem.floats if resolution.part is None else resolution.part.floats
    if accepted and len(decision.integers) < len(proven):
        # The answer has only a part of what was proven, so its position is not the one bounded.
        assert solution.parameters is not None
        shift = (solution.parameters.values - floating.values) * (1 if metres is None else metres)
        distance = float(np.linalg.norm((shift - resolution.centre)[floating.position]))
        levels = (levels[0] + distance, *levels[1:])

    if doubt := doubt_about_position(problem, floating):
        notices += (doubt,)
    if doubt or evidence.looks_held or floating.is_doubtful or not decision.complete:
        levels = NO_LEVELS
    fields["protection_level"], fields["estimate"] = bound_position(
        values, covariance, levels, accepted, policy.alert_limit
    )
    return notices


def _add_reasons(
    fields: dict[str, Any], lattice: Lattice, decision: Decision, is_partial: bool, budget: Budget
) -> None:
    """Add the probability, the suspects and the explanation."""
    resolution = decision.resolution
    if resolution is None:
        fields.update(probability=0.0, suspects=())
        fields["explanation"] = f"Nothing is fixed, since {OUT_OF_TIME}."
        return
    if decision.test is None:  # The strategy found nothing to judge.
        return

    problem = lattice.problem
    observed = resolution.observed_rows
    if observed.shape[1] < lattice.n:  # Only a strategy's subset was weighed.
        observed = observed_combinations(lattice.table, lattice.steps)
    fixed = len(decision.integers)
    suspects: tuple[Suspect, ...] = ()
    if not decision.accepted or fixed < lattice.n:
        own = np.arange(lattice.n) if problem.differences is None else problem.differences.own
        blamed = blame_unobserved(resolution.blamed, observed, own)
        suspects = name_suspects(blamed, problem.given.labels)

    if decision.accepted:
        assert decision.model_check is not None
        is_single = looks_like_single_differences(observed)
        why = explain_fix(
            fixed, lattice.n, resolution.risk, decision.model_check, suspects, is_single
        )
    else:
        why = explain_rejection(
            decision, resolution, lattice, suspects, observed, is_partial, budget
        )
    fields.update(probability=1 - resolution.least_risk, explanation=why, suspects=suspects)
