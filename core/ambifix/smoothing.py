"""`smooth`: the best position at every epoch of a recording, from the filter's two directions.

The directions share their lasting errors, so their agreement is no new evidence and never lowers a
level or a risk. Their disagreement is evidence: one of the two is then wrong.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from ambifix.checking import check, operation
from ambifix.errors import ProblemError, brief, invalid
from ambifix.numerics.observations import POSITION_SIGMA, Epoch
from ambifix.outcome import CUT_SHORT
from ambifix.report import compute_ratio, unbounded_estimate
from ambifix.residuals import Residuals, read_residuals
from ambifix.results.answers import Notice
from ambifix.results.smoothed import Smoothed, SmoothedEpoch
from ambifix.runtime.blas import on_one_blas_thread
from ambifix.runtime.budget import Budget, check_limit, expired, part_of, start_open_budget
from ambifix.schema import SmoothRequest, TrackRequest
from ambifix.state import BLANK_MEMORY
from ambifix.tracking import follow, remember_epoch, summarise

_REQUIRED = {name for name, field in TrackRequest.model_fields.items() if field.is_required()}
_SHARED_OPTIONS = SmoothRequest.model_fields.keys() - {"epochs", "id", "time_limit_ms"}
# These say how one direction's integers fared, and an entry shows no integers.
_ABOUT_INTEGERS = ("model_mismatch", "length_unconfirmed")
# The squared distance between the directions is about χ² with three degrees of freedom. Integers
# that only one direction has fixed are marginal, so they fall once it exceeds its mean. If both
# have fixed them nearby, only a slip can have spoilt them, and that takes its 99.9% point.
_APART, _FAR_APART = 3.0, 16.3
_NOT_STATIC = Notice(
    code="rover_moved", message="The rover has moved, so the recording has no one position."
)
_DISAGREE = Notice(
    code="directions_disagree",
    message="The forward and the backward filter contradict each other, so a fix was withdrawn.",
)


class RecordedEpoch(NamedTuple):
    residuals: Residuals
    id: str | None
    time_limit_ms: float


@operation(SmoothRequest)
@on_one_blas_thread
def smooth(request: SmoothRequest) -> Smoothed:
    """Filter a recording forward and backward, and give each epoch the better position.

    Where the two directions contradict each other, a fix is withdrawn.
    """
    budget = start_open_budget(request.time_limit_ms)
    shared = {name: getattr(request, name) for name in _SHARED_OPTIONS}
    recording = _read_recording(request.epochs, shared)
    forward = list(_follow(recording, budget))
    backward = list(_follow(_in_reverse(recording), budget))[::-1]
    results = combine(forward, backward)

    codes = {notice.code for entry in results for notice in entry.warnings}
    warnings = [CUT_SHORT] if CUT_SHORT.code in codes else []
    estimate = None
    if all(epoch.residuals.epoch.is_static for epoch in recording):
        if _NOT_STATIC.code in codes:
            warnings.append(_NOT_STATIC)
        else:
            whole = at_rest(forward, backward)
            estimate = whole.estimate
            results = [_at(whole, entry) for entry in results]
    return Smoothed(
        complete=CUT_SHORT.code not in codes,
        warnings=tuple(warnings),
        id=request.id,
        results=tuple(results),
        estimate=estimate,
    )


def _read_recording(epochs: Sequence[Any], shared: dict[str, Any]) -> list[RecordedEpoch]:
    if not epochs:
        raise invalid("epochs", "is empty.")
    check_limit("epochs", len(epochs), "epochs")
    recording: list[RecordedEpoch] = []
    last_s = -math.inf
    for i, given in enumerate(epochs):
        if not isinstance(given, Mapping):
            raise invalid("epochs", f"must hold objects, but item {i} is {brief(given)}.")
        try:
            epoch = read_epoch(given, shared)
            if epoch.residuals.epoch.time_s <= last_s:
                raise invalid("time_s", "must be later than that of the epoch before.")
        except ProblemError as refusal:
            field = f"epochs[{i}].{refusal.field}"
            raise ProblemError(refusal.code, field, f"In epochs[{i}], {refusal.detail}") from None
        recording.append(epoch)
        last_s = epoch.residuals.epoch.time_s
    return recording


def read_epoch(given: Mapping[str, Any], shared: dict[str, Any]) -> RecordedEpoch:
    # Generated clients send an empty list for each list that was not set.
    own = {
        name: value
        for name, value in given.items()
        if name in _REQUIRED or not (value is None or (type(value) is list and not value))
    }
    request = check(TrackRequest, shared | own)
    if request.memory:
        raise invalid("memory", "must be left out, since smooth carries its own.")
    return RecordedEpoch(read_residuals(request), request.id, request.time_limit_ms)


def _in_reverse(recording: Sequence[RecordedEpoch]) -> Iterator[RecordedEpoch]:
    """A flag marks the first epoch after a slip. Going backward, that is the epoch before it."""
    slipped: set[str] = set()
    for epoch in reversed(recording):
        labels = epoch.residuals.labels
        observations = epoch.residuals.observations.copy()
        flagged = set(compress(labels, observations["has_slipped"]))
        observations["has_slipped"] = [label in slipped for label in labels]
        slipped = flagged
        yield epoch._replace(residuals=epoch.residuals._replace(observations=observations))


def _follow(recording: Iterable[RecordedEpoch], budget: Budget) -> Iterator[SmoothedEpoch]:
    """The memory stays in its arrays from one epoch to the next."""
    memory = BLANK_MEMORY
    for residuals, name, time_limit_ms in recording:
        if expired(budget):
            yield _not_reached(residuals.epoch, name)
            continue
        followed, notices = follow(residuals, memory, (), part_of(budget, time_limit_ms))
        memory = remember_epoch(followed)
        summary = summarise(followed, residuals, notices)
        yield SmoothedEpoch(
            time_s=residuals.epoch.time_s,
            estimate=summary.estimate,
            n_fixed=summary.n_fixed,
            probability=summary.probability,
            ratio=compute_ratio(summary.norms),
            warnings=tuple(each for each in summary.warnings if each.code not in _ABOUT_INTEGERS),
            explanation=None if summary.n_fixed else summary.explanation,
            id=name,
        )


def _not_reached(epoch: Epoch, name: str | None) -> SmoothedEpoch:
    return SmoothedEpoch(
        time_s=epoch.time_s,
        estimate=unbounded_estimate(epoch.position, POSITION_SIGMA**2 * np.eye(3)),
        n_fixed=0,
        probability=0.0,
        ratio=None,
        warnings=(CUT_SHORT,),
        id=name,
    )


def _at(whole: SmoothedEpoch, own: SmoothedEpoch) -> SmoothedEpoch:
    return dataclasses.replace(whole, time_s=own.time_s, warnings=own.warnings, id=own.id)


# One position from the two directions.


def _is_fixed(entry: SmoothedEpoch) -> bool:
    return entry.estimate.status == "fixed"


def _level(entry: SmoothedEpoch) -> float:
    level = entry.estimate.protection_level
    return math.inf if level is None else level


def _contradict(one: SmoothedEpoch, other: SmoothedEpoch) -> bool:
    """Two errors that are within their levels add up to no more than this, if independent."""
    distance = math.dist(one.estimate.values.tolist(), other.estimate.values.tolist())
    return distance > math.hypot(_level(one), _level(other))


def _are_mostly_apart(pairs: Sequence[tuple[SmoothedEpoch, SmoothedEpoch]], most: float) -> bool:
    """A float often has no level, but its covariance can still speak against a row of fixes."""
    gaps = np.array([one.estimate.values - other.estimate.values for one, other in pairs])
    sums = np.array([one.estimate.covariance + other.estimate.covariance for one, other in pairs])
    squares = np.einsum("ki,kij,kj->k", gaps, np.linalg.pinv(sums, hermitian=True), gaps)
    return bool(np.median(squares) > most)


def _withdrawn(entry: SmoothedEpoch) -> SmoothedEpoch:
    """The same position, with no claim about it."""
    estimate = unbounded_estimate(entry.estimate.values, entry.estimate.covariance)
    warnings = (*entry.warnings, _DISAGREE)
    return dataclasses.replace(entry, estimate=estimate, n_fixed=0, warnings=warnings)


def _overruled(own: Sequence[SmoothedEpoch], other: Sequence[SmoothedEpoch]) -> list[bool]:
    """For each of one direction's entries, whether its fix must be withdrawn.

    Wrong integers last. So a contradiction takes with it the fixes on both sides, up to an epoch
    that is not fixed, or that the other direction confirms.
    """

    def is_unconfirmed(pair: tuple[SmoothedEpoch, SmoothedEpoch]) -> bool:
        return _is_fixed(pair[0]) and (not _is_fixed(pair[1]) or _contradict(*pair))

    flags: list[bool] = []
    for are_unconfirmed, group in groupby(zip(own, other, strict=True), is_unconfirmed):
        pairs = list(group)
        start, stop = len(flags), len(flags) + len(pairs)
        neighbours = [*own[max(start - 1, 0) : start], *own[stop : stop + 1]]
        most = _FAR_APART if any(map(_is_fixed, neighbours)) else _APART
        is_refuted = are_unconfirmed and (
            any(_contradict(*pair) for pair in pairs) or _are_mostly_apart(pairs, most)
        )
        flags += [is_refuted] * len(pairs)
    return flags


def _better_of(one: SmoothedEpoch, other: SmoothedEpoch) -> SmoothedEpoch:
    def rank(entry: SmoothedEpoch) -> tuple[bool, float, float]:
        return not _is_fixed(entry), _level(entry), float(np.trace(entry.estimate.covariance))

    best = min(one, other, key=rank)
    notices = {notice.code: notice for notice in (*one.warnings, *other.warnings)}
    if len(notices) == len(best.warnings):
        return best
    return dataclasses.replace(best, warnings=tuple(notices.values()))


def combine(
    forward: Sequence[SmoothedEpoch], backward: Sequence[SmoothedEpoch]
) -> list[SmoothedEpoch]:
    """Both are in time order."""
    kept = [
        [
            _withdrawn(entry) if is_overruled else entry
            for entry, is_overruled in zip(own, _overruled(own, other), strict=True)
        ]
        for own, other in ((forward, backward), (backward, forward))
    ]
    return list(map(_better_of, *kept))


def at_rest(forward: Sequence[SmoothedEpoch], backward: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
    """A static rover's position. A direction's last fix has seen the most of the recording."""

    def last_fix(entries: Sequence[SmoothedEpoch]) -> SmoothedEpoch:
        return next(filter(_is_fixed, reversed(entries)), entries[-1])

    (both,) = combine([last_fix(forward)], [last_fix(backward[::-1])])
    return both
