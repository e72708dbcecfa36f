"""`ambifix.fix`: estimate the integers."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ambifix.errors import invalid, mismatch
from ambifix.estimators import bie, sequential
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.enumeration import enumerate_ellipsoid
from ambifix.estimators.least_squares import search
from ambifix.inputs import fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice, Number, Several
from ambifix.inputs.reading import read_problem
from ambifix.inputs.recasting import recast
from ambifix.operations.answer import (
    CUT_SHORT,
    NO_RATES,
    candidates_of,
    ratio_of,
    with_known_length,
)
from ambifix.operations.callers_terms import estimate_for_caller
from ambifix.operations.included import NOTHING_INCLUDED, included_parts
from ambifix.results.answers import Estimate
from ambifix.results.record import frozen, maker_of
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, Budget, start_budget

Method = Literal["ils", "enumeration", "bootstrap", "round", "vectorial", "bie"]
_new_estimate = maker_of(Estimate)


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
    budget = start_budget(time_limit_ms, candidates)
    original, layout = read_problem(
        ambiguities,
        covariance,
        information,
        parameters,
        labels,
        position,
        known_length,
        frame,
        groups,
        channels,
        exclude,
        half_cycle,
    )
    problem, recasting = recast(original, layout)
    if known_length is not None and method != "ils":
        raise invalid("known_length", f"needs the method ils, not {method}.")
    searching = method == "ils" and block_sizes is None
    space = Decorrelated(problem, budget, decorrelate, candidates if searching else 0)
    if searching:
        found = search(space, candidates, budget)
    else:
        found = _estimate(space, method, candidates, block_sizes, budget)
    complete, mean, spread, baseline = found.complete and space.complete, None, None, None
    if method == "bie":
        belief = bie.posterior(space, budget)
        mean, spread = map(frozen, bie.ambiguities_of(space, belief))
        conditioned, complete = bie.parameters_of(space, belief), complete and belief.complete
    else:
        conditioned = space.fixed_parameters(found.integers)
    if known_length is not None:
        conditioned, baseline = with_known_length(conditioned, problem)
    warnings = problem.notices if complete else (CUT_SHORT, *problem.notices)
    included = NOTHING_INCLUDED
    if include:
        included = included_parts(include, problem, space, budget)
        warnings += (NO_RATES,) if "rates" in include else ()

    listed = candidates_of(found.integers, found.norms)
    estimate = _new_estimate(
        ambiguities=listed[0].ambiguities if mean is None else mean,
        candidates=listed,
        ratio=ratio_of(found.norms),
        success_rate=space.success_rate,
        adop=space.adop,
        parameters=conditioned,
        baseline=baseline,
        covariance=spread,
        transformation=included.transformation,
        diagnostics=included.diagnostics,
        complete=complete,
        warnings=warnings,
        id=id,
    )
    return estimate if recasting is None else estimate_for_caller(estimate, recasting)


def _estimate(
    space: Decorrelated,
    method: Method,
    count: int,
    block_sizes: Sequence[int] | None,
    budget: Budget,
) -> Found:
    if (method == "vectorial") != (block_sizes is not None):
        raise invalid("block_sizes", "and method 'vectorial' go together. Give both or neither.")
    if block_sizes is not None:
        if sum(block_sizes) != space.n:
            complaint = f"add up to {sum(block_sizes)}, but there are {space.n} ambiguities."
            raise mismatch("block_sizes", complaint)
        return sequential.vectorial(space, block_sizes, budget)
    if method == "enumeration":
        return enumerate_ellipsoid(space, count, budget)
    if method == "bootstrap":
        return sequential.bootstrap(space, budget)
    if method == "round":
        return sequential.round_each(space.size_reduced())
    return search(space, count, budget)
