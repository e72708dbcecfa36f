"""`ambifix.track`: follow a rover from its engine's residuals."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

from ambifix.decision.memory.stored import blank_memory, write_memory
from ambifix.errors import ProblemError
from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Array, Either, Number, Text
from ambifix.inputs.request import Request
from ambifix.inputs.residuals import Residuals, read_residuals
from ambifix.operations.answer import nothing_judged, partial_fix_of
from ambifix.operations.pipeline import solve_given
from ambifix.problem.layout import has_integers
from ambifix.results.answers import Notice, PartialFix
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, Budget, start_budget
from ambifix.strategies.automatic import Automatic
from ambifix.tracking.acceptance import TrackingTest, slips_of
from ambifix.tracking.blunders import blunder_in
from ambifix.tracking.following import Followed, afresh, follow, recall

_WITH_GAPS = Array("VectorWithGaps")
_TOO_FEW = Notice(code="too_few_signals", message="The phases are too few to form an integer.")


@operation
def track(
    *,
    rover_position: Annotated[
        fields.Numbers,
        fields.VECTOR,
        "ECEF, in metres: the approximate position at which the ranges were computed.",
    ],
    base_position: Annotated[fields.Numbers, fields.VECTOR, "ECEF, in metres."],
    time_s: Annotated[
        float, fields.SECONDS, "The epoch's time, on any scale of seconds. It may run backward."
    ],
    labels: Annotated[
        Sequence[str], fields.LABELS, "A satellite and a band for each signal, such as `G07:f1`."
    ],
    phases: Annotated[
        fields.NumbersWithGaps,
        _WITH_GAPS,
        "In metres: rover minus base, observed minus computed, with the ambiguity still in it. "
        "Each group may carry any common offset. Null where a phase is missing.",
    ],
    codes: Annotated[fields.NumbersWithGaps, _WITH_GAPS, "The same for the pseudoranges."],
    wavelengths: Annotated[fields.Numbers, fields.VECTOR, "In metres."],
    azimuths: Annotated[fields.Numbers, fields.VECTOR, "In degrees, from north toward east."],
    elevations: Annotated[fields.Numbers, fields.VECTOR, "In degrees."],
    cn0: Annotated[
        fields.NumbersWithGaps | None,
        _WITH_GAPS,
        "The rover's signal strengths in dB-Hz. Null or 0 where one is unknown.",
    ] = None,
    static: fields.Static = None,
    base_id: Annotated[
        str | int | None,
        Either(Text(200), Number(-1e15, 1e15, whole=True)),
        "The base's name or number. When it changes, the filter starts again.",
    ] = None,
    age_s: Annotated[
        float | None, Number(-3600, 3600), "The rover's time less that of the base's observations."
    ] = None,
    groups: Annotated[
        Sequence[str | int | None] | None,
        fields.GROUPS,
        "A name for each signal. Those of one name share the receivers' clocks and biases. The "
        "default is the system and the band in its label.",
    ] = None,
    channels: fields.Channels = None,
    slipped: fields.Slipped = None,
    half_cycle: fields.HalfCycle = None,
    exclude: fields.Exclude = None,
    known_length: fields.RigidBaseline = None,
    memory: Annotated[
        str | None, Text(None), "That of the rover's last answer. Leave it out at the first epoch."
    ] = None,
    failure_rate: fields.FailureRate = None,
    integrity_risk: fields.IntegrityRisk = None,
    alert_limit: fields.AlertLimit = None,
    id: fields.Id = None,
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
) -> PartialFix:
    """Filter one epoch's residuals with those before it, and fix what can be fixed.

    The position is the answer's `estimate`, in ECEF. The filter travels in `memory`.
    """
    arguments = dict(locals())
    budget = start_budget(time_limit_ms)
    return answer_epoch(read_residuals(arguments), request_of(arguments), budget)


def request_of(arguments: Mapping[str, Any]) -> Request:
    """Those of `track`'s arguments that the decision needs."""
    return Request(
        None,
        failure_rate=arguments.get("failure_rate"),
        integrity_risk=arguments.get("integrity_risk"),
        alert_limit=arguments.get("alert_limit"),
        memory=arguments.get("memory") or "",
        time_s=arguments["time_s"],
        id=arguments.get("id"),
        time_limit_ms=arguments.get("time_limit_ms", DEFAULT_TIME_LIMIT_MS),
    )


def answer_epoch(residuals: Residuals, request: Request, budget: Budget) -> PartialFix:
    """`request` has the memory and the options of the decision."""
    followed = follow(residuals, recall(request.memory or "", residuals))
    try:
        return _decide(residuals, followed, request, budget)
    except ProblemError as refusal:
        # The caller sent no floats, so an error about them is one of the memory.
        if refusal.field not in ("ambiguities", "covariance") or not request.memory:
            raise
    followed = follow(residuals, afresh("memory_ignored", "has lost its digits"))
    return _decide(residuals, followed, request, budget)


def _decide(
    residuals: Residuals, followed: Followed, request: Request, budget: Budget
) -> PartialFix:
    obstacle: Notice | None = _TOO_FEW
    if has_integers(residuals.layout, len(residuals.labels)):
        obstacle = blunder_in(residuals, followed, budget)
    if obstacle is not None:
        header, nodes, _ = blank_memory()
        memory = write_memory(header, nodes, followed.memory.filter)
        return nothing_judged(followed.given, request, obstacle, slips_of(followed), memory)
    test_for = partial(TrackingTest, followed, request, budget)
    return partial_fix_of(solve_given(followed.given, Automatic(request), test_for))
