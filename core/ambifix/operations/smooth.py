"""`ambifix.smooth`: the best position at every epoch of a whole recording."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from ambifix.errors import ProblemError, invalid
from ambifix.inputs import fields
from ambifix.inputs.epochs import Epochs
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Number, options_of
from ambifix.inputs.request import Request
from ambifix.inputs.residuals import Residuals, read_residuals
from ambifix.operations.answer import CUT_SHORT
from ambifix.operations.track import answer_epoch, request_of, track
from ambifix.results.answers import Notice, PositionEstimate
from ambifix.results.smoothed import Smoothed, SmoothedEpoch
from ambifix.runtime.budget import Budget, check_limit, expired, part_of, start_open_budget
from ambifix.tracking.combining import at_rest, combine
from ambifix.tracking.prediction import POSITION_SIGMA

_OPTIONS_OF_AN_EPOCH = options_of(track)
# These say which integers one direction left out, or how they fitted. An entry shows no integers.
_ABOUT_INTEGERS = ("left_out", "model_mismatch")
_NOT_STATIC = Notice(
    code="rover_moved", message="The rover has moved, so the recording has no one position."
)


class Epoch(NamedTuple):
    residuals: Residuals
    request: Request


@operation
def smooth(
    epochs: Annotated[
        Iterable[Mapping[str, Any]],
        Epochs(),
        "The requests to `track` of one rover, in time order and without `memory`. An option "
        "beside `epochs` holds for each epoch that does not give its own.",
    ],
    *,
    static: fields.Static = None,
    exclude: fields.Exclude = None,
    known_length: fields.RigidBaseline = None,
    failure_rate: fields.FailureRate = None,
    integrity_risk: fields.IntegrityRisk = None,
    alert_limit: fields.AlertLimit = None,
    id: fields.Id = None,
    time_limit_ms: Annotated[
        float | None,
        Number(1e-6, 1e12),
        "Milliseconds for the whole recording. The default is the most that the service allows, "
        "and the library has no limit.",
    ] = None,
) -> Smoothed:
    """Filter a recording forward and backward, and give each epoch the better position.

    Where the two directions contradict each other, a fix is withdrawn.
    """
    budget = start_open_budget(time_limit_ms)
    shared = {
        "static": static,
        "exclude": exclude,
        "known_length": known_length,
        "failure_rate": failure_rate,
        "integrity_risk": integrity_risk,
        "alert_limit": alert_limit,
    }
    recording = _read(list(epochs), shared)
    forward = list(_follow(recording, budget))
    backward = list(_follow(_in_reverse(recording), budget))[::-1]
    results = combine(forward, backward)

    codes = {notice.code for entry in results for notice in entry.warnings}
    warnings = [CUT_SHORT] if CUT_SHORT.code in codes else []
    estimate = None
    if all(epoch.residuals.is_static for epoch in recording):
        if _NOT_STATIC.code in codes:
            warnings.append(_NOT_STATIC)
        else:
            whole = at_rest(forward, backward)
            estimate = whole.estimate
            results = [_at(whole, entry) for entry in results]
    return Smoothed(
        complete=CUT_SHORT.code not in codes,
        warnings=tuple(warnings),
        id=id,
        results=tuple(results),
        estimate=estimate,
    )


def _read(epochs: Sequence[Mapping[str, Any]], shared: dict[str, Any]) -> list[Epoch]:
    check_limit("epochs", len(epochs), "epochs")
    recording: list[Epoch] = []
    for i, given in enumerate(epochs):
        try:
            epoch = read_epoch(given, shared)
            if recording and epoch.residuals.time_s <= recording[-1].residuals.time_s:
                raise invalid("time_s", "must be later than that of the epoch before.")
        except ProblemError as refusal:
            field = f"epochs[{i}].{refusal.field}"
            raise ProblemError(refusal.code, field, f"In epochs[{i}], {refusal.detail}") from None
        recording.append(epoch)
    return recording


def read_epoch(given: Mapping[str, Any], shared: dict[str, Any]) -> Epoch:
    # Generated clients send an empty list for each list that was not set.
    own = {
        name: value
        for name, value in given.items()
        if name in _OPTIONS_OF_AN_EPOCH.required
        or not (value is None or (type(value) is list and not value))
    }
    _OPTIONS_OF_AN_EPOCH.check_present(own)
    arguments = shared | _OPTIONS_OF_AN_EPOCH.check_given(own)
    if arguments.get("memory"):
        raise invalid("memory", "must be left out, since smooth carries its own.")
    return Epoch(read_residuals(arguments), request_of(arguments))


def _in_reverse(recording: Sequence[Epoch]) -> Iterator[Epoch]:
    """A flag marks the first epoch after a slip. Going backward, that is the epoch before it."""
    slipped: set[str] = set()
    for residuals, request in reversed(recording):
        indices = tuple(i for i, label in enumerate(residuals.labels) if label in slipped)
        slipped = {residuals.labels[i] for i in residuals.slipped}
        yield Epoch(residuals._replace(slipped=indices), request)


def _follow(recording: Iterable[Epoch], budget: Budget) -> Iterator[SmoothedEpoch]:
    memory = ""
    for residuals, request in recording:
        if expired(budget):
            yield _not_reached(residuals, request)
            continue
        own_budget = part_of(budget, request.time_limit_ms)
        answer = answer_epoch(residuals, request._replace(memory=memory), own_budget)
        assert answer.estimate is not None
        memory = answer.memory or ""
        yield SmoothedEpoch(
            time_s=residuals.time_s,
            estimate=answer.estimate,
            n_fixed=answer.n_fixed,
            probability=answer.probability or 0.0,
            ratio=answer.ratio,
            warnings=tuple(each for each in answer.warnings if each.code not in _ABOUT_INTEGERS),
            id=request.id,
        )


def _not_reached(residuals: Residuals, request: Request) -> SmoothedEpoch:
    estimate = PositionEstimate(
        values=residuals.rover_position,
        covariance=POSITION_SIGMA**2 * np.eye(3),
        protection_level=None,
        horizontal_level=None,
        vertical_level=None,
        status="float",
    )
    return SmoothedEpoch(
        time_s=residuals.time_s,
        estimate=estimate,
        n_fixed=0,
        probability=0.0,
        ratio=None,
        warnings=(CUT_SHORT,),
        id=request.id,
    )


def _at(whole: SmoothedEpoch, own: SmoothedEpoch) -> SmoothedEpoch:
    return dataclasses.replace(whole, time_s=own.time_s, warnings=own.warnings, id=own.id)
