"""`ambifix.fix`: estimate the integers."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice, Number, Several
from ambifix.inputs.request import Request
from ambifix.operations.answer import estimate_of
from ambifix.operations.pipeline import solve
from ambifix.results.answers import Estimate
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS
from ambifix.strategies.estimator import Estimator

Method = Literal["ils", "enumeration", "bootstrap", "round", "vectorial", "bie"]


@operation
def fix(
    ambiguities: fields.Ambiguities,
    covariance: fields.OptionalCovariance = None,
    *,
    method: Annotated[
        Method,
        Choice(Method),
        "The estimator. `ils` is search and shrink. `bootstrap`, `round` and `vectorial` give "
        "one candidate, and `bie` is the real-valued weighted mean of all of them.",
    ] = "ils",
    candidates: fields.CandidateCount = 2,
    decorrelate: fields.Decorrelate = True,
    block_sizes: Annotated[
        Sequence[int] | None,
        Several(Number(1, 1e6, whole=True), fewest=1),
        "For `vectorial`: the sizes of the blocks in the order of fixing. They add up to n.",
    ] = None,
    parameters: fields.RealParameters = None,
    position: fields.Position = None,
    frame: fields.FrameName = None,
    labels: fields.Labels = None,
    information: fields.Information = None,
    groups: fields.Groups = None,
    channels: fields.Channels = None,
    exclude: fields.Exclude = None,
    half_cycle: fields.HalfCycle = None,
    known_length: fields.KnownLength = None,
    id: fields.Id = None,
    include: fields.Include = (),
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> Estimate:
    """Estimate the integer ambiguities.

    The estimate is not validated. To learn whether it can be trusted, use `validate` or `par`.
    """
    request = Request(**locals())
    return solve(Estimator(request), estimate_of)
