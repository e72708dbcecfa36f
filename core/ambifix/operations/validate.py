"""`ambifix.validate`: estimate, and decide whether to trust it."""

from typing import Annotated

from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.request import Request
from ambifix.operations.answer import validation_of
from ambifix.operations.pipeline import solve
from ambifix.results.answers import Validation
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS
from ambifix.strategies.all_or_none import AllOrNone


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
    alert_limit: fields.AlertLimit = None,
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
    request = Request(**locals())
    return solve(AllOrNone(request), validation_of)
