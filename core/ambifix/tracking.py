"""`track`: one epoch of a rover goes through `follow_epoch`, and its answer gets its text."""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.checking import operation
from ambifix.errors import ProblemError, invalid
from ambifix.explanation import explain_fix, explain_float_epoch
from ambifix.labels import parse_ends
from ambifix.lattice import describe_rates
from ambifix.layout import Layout, number_layout
from ambifix.numerics import blunders, constants, kalman
from ambifix.numerics.combinations import Numbering
from ambifix.numerics.follow import (
    LOST_DIGITS,
    TOO_FEW,
    FollowedEpoch,
    Terms,
    Verdict,
    follow_epoch,
)
from ambifix.numerics.geodesy import ECEF
from ambifix.numerics.known_length import NO_LENGTH
from ambifix.numerics.observations import AXES, Epoch
from ambifix.numerics.protection import NO_LEVELS
from ambifix.numerics.signals import END
from ambifix.outcome import CUT_SHORT, WRONG_LENGTH, describe_fit, name_reason
from ambifix.report import (
    bound_position,
    compute_ratio,
    describe_baseline,
    list_candidates,
    list_left_out,
    make_suspect,
    name_suspects,
    unbounded_estimate,
    warn_of_lapse,
    warn_of_left_out,
)
from ambifix.residuals import Residuals, read_residuals
from ambifix.results.answers import (
    ModelCheck,
    Notice,
    Parameters,
    PositionEstimate,
    Reason,
    Suspect,
    TrackedFix,
)
from ambifix.runtime.blas import limit_blas
from ambifix.runtime.budget import Budget, check_dimension, reserve, start_budget
from ambifix.runtime.memo import memoize
from ambifix.schema import TrackRequest
from ambifix.state import BLANK_MEMORY, Memory, UnusableError, forgotten, read_memory, write_memory
from ambifix.types import RecordArray

_QUESTION = struct.Struct("2d")
_NO_VALUES = np.empty(0, np.int64)
# The covariance is our own, and the test expects it to be off by a factor. So a misfit is worth a
# warning only if no integers fit under any of the error models, and the tail has this much weight.
_UNEXPLAINED = 0.95

_NO_FIT = Notice(
    code="model_mismatch",
    message="The phases fit no integers, even with more noise or ionosphere than expected. Look "
    "for reflections, and check the base's position.",
)
_MOVED = Notice(
    code="rover_moved",
    message="The rover has moved, though it is said to be static. It is followed as it moves.",
)
_UNPROVEN_LENGTH = Notice(
    code="length_unconfirmed",
    message="No fix has borne out known_length yet, so it counts only as a rough one. If this "
    "lasts, check the length and its origin.",
)
_OBSTACLES = {
    TOO_FEW: Notice(code="too_few_signals", message="The phases are too few to form an integer."),
    blunders.OPPOSITE_SIGNS: Notice(
        code="opposite_signs",
        message="The phases and the codes seem to have opposite signs. Both must be rover minus "
        "base, observed minus computed.",
    ),
    blunders.IN_CYCLES: Notice(
        code="phases_in_cycles",
        message="The phases fit integers only if they are cycles. Send them in metres.",
    ),
    blunders.NO_AMBIGUITIES: Notice(
        code="no_ambiguities",
        message="All the phases of each group are within half a cycle of each other, so they seem "
        "to have had their ambiguities subtracted. Add each float ambiguity back, in metres.",
    ),
}


class Summary(NamedTuple):
    """What every answer about an epoch says, whether or not it shows the integers."""

    n_fixed: int
    probability: float
    norms: tuple[float, ...]
    model_check: ModelCheck | None  # None if the floats were not judged.
    protection_level: float | None
    estimate: PositionEstimate
    suspects: tuple[Suspect, ...]
    explanation: str
    warnings: tuple[Notice, ...]


@operation(TrackRequest)
def track(request: TrackRequest) -> TrackedFix:
    """Filter one epoch's residuals with those before it, and fix what can be fixed.

    The position is the answer's `estimate`, in ECEF. The filter travels in `memory`.
    """
    budget = start_budget(request.time_limit_ms)
    residuals = read_residuals(request)
    memory, notices = open_memory(request.memory, residuals.labels)
    followed, notices = follow(residuals, memory, notices, budget, shows_integers=True)
    return _describe(followed, summarise(followed, residuals, notices), residuals, request.id)


def open_memory(text: str | None, labels: Sequence[str]) -> tuple[Memory, tuple[Notice, ...]]:
    if not text:
        return BLANK_MEMORY, ()
    try:
        memory = read_memory(text, labels)
        if len(memory.filter) == 0:
            raise UnusableError("is from par or validate, and holds no filter")
    except UnusableError as cause:
        return BLANK_MEMORY, (forgotten("memory_ignored", str(cause)),)
    return memory, ()


def follow(
    residuals: Residuals,
    memory: Memory,
    notices: tuple[Notice, ...],
    budget: Budget,
    shows_integers: bool = False,
) -> tuple[FollowedEpoch, tuple[Notice, ...]]:
    """Take an epoch into the filter, and decide on its floats. The `notices` are on the memory."""
    epoch, observations, labels, layout, known_length, policy, _ = residuals
    n = len(labels)
    check_dimension(n, "labels")
    reserve(2 * n, n)  # The filter's matrices are about this wide.
    numbering, ends = _plan(labels, layout)
    question = zlib.crc32(_QUESTION.pack(epoch.time_s, policy.failure_rate))
    terms = Terms(policy.failure_rate, policy.integrity_risk, policy.work, question, shows_integers)
    with limit_blas(n):
        followed = follow_epoch(
            memory.filter,
            memory.header,
            memory.nodes,
            epoch,
            observations,
            numbering,
            ends,
            known_length or NO_LENGTH,
            terms,
            constants.TABLES,
            budget,
        )
    if followed.status != kalman.CONTINUED:
        notices = (_explain_restart(followed),)
    if followed.verdict.obstacle != LOST_DIGITS:
        return followed, notices
    if len(memory.filter) == 0:
        detail = "The residuals give ambiguities whose covariance is not positive definite."
        raise ProblemError("not_positive_definite", "phases", detail)
    notice = forgotten("memory_ignored", "has lost its digits")
    return follow(residuals, BLANK_MEMORY, (notice,), budget, shows_integers)


@memoize
def _plan(labels: tuple[str, ...], layout: Layout) -> tuple[Numbering, RecordArray]:
    """What follows from the signals' names. A rover keeps those for many epochs."""
    ends = bytearray().join([parse_ends(label, True) for label in labels])
    return number_layout(layout, len(labels)), np.frombuffer(ends, END)


def remember_epoch(followed: FollowedEpoch) -> Memory:
    return Memory(followed.verdict.header, followed.verdict.nodes, followed.words)


def _explain_restart(followed: FollowedEpoch) -> Notice:
    if followed.status == kalman.OTHER_RESIDUALS:
        complaint = "is that of the memory's last epoch, but the residuals differ from those."
        raise invalid("time_s", complaint)
    if followed.status == kalman.LAPSED:
        return forgotten("memory_lapsed", f"is {followed.elapsed:,.0f} s old")
    if followed.status == kalman.OTHER_BASE:
        return forgotten("base_changed", "is from another base")
    return forgotten("memory_ignored", "holds impossible values")


def _explain_obstacle(verdict: Verdict, epoch: Epoch) -> Notice:
    if verdict.obstacle != blunders.FAR_OFF:
        return _OBSTACLES[verdict.obstacle]
    offset = math.dist(verdict.mean.tolist(), epoch.position.tolist())
    message = (
        f"The residuals put the rover {offset:,.0f} m from rover_position, which is too far "
        "for a fix. Compute them again at this answer's estimate."
    )
    return Notice(code="position_far_off", message=message)


def summarise(
    followed: FollowedEpoch, residuals: Residuals, notices: tuple[Notice, ...]
) -> Summary:
    verdict = followed.verdict
    warnings = notices + residuals.notices + ((_MOVED,) if followed.has_moved else ())
    if verdict.obstacle != blunders.NO_BLUNDER:
        obstacle = _explain_obstacle(verdict, residuals.epoch)
        estimate = unbounded_estimate(verdict.mean, verdict.covariance)
        why = f"Nothing is fixed. {obstacle.message}"
        return Summary(0, 0.0, (), None, None, estimate, (), why, (*warnings, obstacle))

    n_fixed = verdict.judged if verdict.is_accepted else 0
    norms = verdict.norms[:1] if math.isnan(verdict.norms[1]) else verdict.norms
    check = describe_fit(norms[0], verdict.judged, verdict.p_value)
    level, estimate = bound_position(
        verdict.mean,
        verdict.covariance,
        verdict.levels if verdict.is_complete else NO_LEVELS,
        verdict.is_accepted,
        residuals.policy.alert_limit,
    )
    suspects = name_suspects(verdict.blamed, residuals.labels) if n_fixed < verdict.size else ()
    if verdict.is_accepted:
        why = explain_fix(n_fixed, verdict.size, verdict.risk, check, suspects)
    else:
        why = explain_float_epoch(verdict, followed.is_stormy, check, suspects)

    known = residuals.known_length
    if verdict.is_length_wrong:
        warnings += (WRONG_LENGTH,)
    elif known and not n_fixed and verdict.header["proven_length"][0] != known.length:
        warnings += (_UNPROVEN_LENGTH,)
    if verdict.lapse:
        warnings += (warn_of_lapse(verdict.lapse, followed.elapsed),)
    is_explained = check.consistent or verdict.is_accepted or followed.is_stormy
    if not verdict.is_complete:
        warnings = (CUT_SHORT, *warnings)
    elif verdict.tail_mass > _UNEXPLAINED and not is_explained:
        warnings = (_NO_FIT, *warnings)
    probability = 1 - verdict.least_risk
    return Summary(n_fixed, probability, norms, check, level, estimate, suspects, why, warnings)


def _name_reason(verdict: Verdict, check: ModelCheck | None, failure_rate: float) -> Reason:
    if check is None:
        return "weak_model" if verdict.obstacle == TOO_FEW else "model_mismatch"
    if verdict.is_accepted and verdict.judged < verdict.size:
        return "subset"
    is_strong = verdict.rates[1] <= failure_rate
    return name_reason(verdict.is_complete, verdict.is_accepted, check.consistent, is_strong)


def _describe(
    followed: FollowedEpoch, summary: Summary, residuals: Residuals, name: str | None
) -> TrackedFix:
    verdict = followed.verdict
    assert followed.integers is not None
    rows, values, ambiguities, floats, position, covariance = followed.integers
    labels = residuals.labels
    n_fixed, probability, norms, check, level, estimate, suspects, why, warnings = summary

    left_out = list_left_out(floats.tolist() if n_fixed else range(len(labels)), labels)
    if n_fixed and left_out:
        warnings += (warn_of_left_out(left_out),)
    if len(followed.slipped):
        by_index = {each.index: each for each in suspects}
        by_index |= {i: make_suspect(i, labels[i], "slipped") for i in followed.slipped.tolist()}
        suspects = tuple(by_index[i] for i in sorted(by_index))
    baseline = None
    if n_fixed and residuals.known_length and not verdict.is_length_wrong:
        axes = np.arange(AXES)
        baseline = describe_baseline(
            position.copy(), covariance, axes, ECEF, residuals.known_length
        )
    return TrackedFix(
        complete=verdict.is_complete,
        warnings=warnings,
        id=name,
        ambiguities=ambiguities,
        candidates=list_candidates(values, norms),
        ratio=compute_ratio(norms),
        success_rate=describe_rates(verdict.rates),
        adop=verdict.rates[4],
        parameters=Parameters(values=position, covariance=covariance),
        baseline=baseline,
        accepted=verdict.is_accepted,
        reason=_name_reason(verdict, check, residuals.policy.failure_rate),
        test="auto",
        statistic=None if check is None else 1 - verdict.risk,
        statistic_of=None if check is None else "probability",
        threshold=None if check is None else 1 - verdict.limit,
        model_check=check,
        probability=probability,
        protection_level=level,
        estimate=estimate,
        explanation=why,
        suspects=suspects,
        memory=write_memory(*remember_epoch(followed)),
        n_fixed=n_fixed,
        combinations=rows[:n_fixed],
        values=values[-1] if n_fixed else _NO_VALUES,
        left_out=left_out,
    )
