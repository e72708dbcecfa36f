"""`ambifix.par`: fix what can be fixed."""

from collections.abc import Sequence
from typing import Annotated, Any

from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice, Flag, Number, Several
from ambifix.inputs.request import Request
from ambifix.inputs.strategies import StrategyName, strategy_named_by
from ambifix.operations.answer import partial_fix_of
from ambifix.operations.pipeline import solve
from ambifix.results.answers import PartialFix
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS
from ambifix.strategies.automatic import Automatic
from ambifix.strategies.by_success_rate import DEFAULT_MIN_SUCCESS_RATE, BySuccessRate
from ambifix.strategies.cascade import ByStages
from ambifix.strategies.qif import QIF_LIMITS, Qif

_STRATEGIES = {"auto": Automatic, "success_rate": BySuccessRate, "cascade": ByStages, "qif": Qif}


@operation
def par(
    ambiguities: fields.Ambiguities,
    covariance: fields.OptionalCovariance = None,
    *,
    strategy: Annotated[
        StrategyName | None,
        Choice(StrategyName),
        "How the subset is chosen. The default is `auto`, unless `min_success_rate`, `stages` or "
        "`pairs` implies another.",
    ] = None,
    min_success_rate: Annotated[
        float | None,
        Number(0, 1),
        f"For `success_rate` and `cascade`. The default is {DEFAULT_MIN_SUCCESS_RATE}.",
    ] = None,
    test: Annotated[
        fields.TestName | None,
        Choice(fields.TestName),
        "The acceptance test for the subset. Without it, `failure_rate` or `threshold`, "
        "`success_rate` and `cascade` apply none, and `auto` and `qif` apply `auto`.",
    ] = None,
    failure_rate: fields.FailureRate = None,
    threshold: fields.Threshold = None,
    residuals: fields.Residuals = None,
    penalties: fields.Penalties = None,
    stages: Annotated[
        Sequence[fields.Numbers] | None,
        Several(fields.MATRIX, fewest=1, most=64),
        "For `cascade`: the stages in order, each a list of integer combinations of n values.",
    ] = None,
    partial_stages: Annotated[
        bool | None,
        Flag(),
        "For `cascade`: fix what can be fixed of the first stage that cannot be fixed whole.",
    ] = None,
    pairs: Annotated[
        Sequence[Sequence[int]] | None,
        Several(Several(Number(0, 1e6, whole=True), 2, 2), fewest=1),
        "For `qif`: the index, from 0, of each L1 ambiguity and of its L2 partner.",
    ] = None,
    frequencies: Annotated[
        Sequence[float] | None,
        Several(Number(1e8, 1e11), 2, 2),
        "For `qif`: the L1 and L2 frequencies in Hz.",
    ] = None,
    limits: Annotated[
        dict[str, Any] | None, QIF_LIMITS, "For `qif`: when a pair may be fixed."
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
) -> PartialFix:
    """Fix as many integer combinations of the ambiguities as can be trusted.

    Fixing nothing is a normal answer: `n_fixed` is 0 and the floats are unchanged.
    """
    request = Request(**locals())
    chosen = _STRATEGIES[strategy_named_by(request)]
    return solve(chosen(request), partial_fix_of)
