"""`ambifix.fix`: estimate the integers."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ambifix.errors import invalid, mismatch
from ambifix.estimators import bie, sequential
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.enumeration import enumerate_ellipsoid
from ambifix.estimators.found import Found
from ambifix.estimators.least_squares import search
from ambifix.inputs import fields
from ambifix.inputs.options import Choice, Number, Several, operation
from ambifix.inputs.problem import Problem
from ambifix.operations.answer import CUT_SHORT, NO_RATES, candidates_of, ratio_of, success_rate_of
from ambifix.operations.extras import extras
from ambifix.results.answers import Estimate
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, Budget, check_limit, start_budget
from ambifix.types import FloatArray, IntArray

Method = Literal["ils", "enumeration", "bootstrap", "round", "vectorial", "bie"]


@operation
def fix(
    ambiguities: fields.Ambiguities,
    covariance: fields.Covariance,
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
    labels: fields.Labels = None,
    id: fields.Id = None,
    include: fields.Include = (),
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> Estimate:
    """Estimate the integer ambiguities.

    The estimate is not validated. To learn whether it can be trusted, use `validate` or `par`.
    """
    budget = start_budget(time_limit_ms)
    check_limit("candidates", candidates, "candidates")
    problem = Problem(ambiguities, covariance, parameters, labels)
    space = Decorrelated(problem, budget, decorrelate)
    if method == "ils" and block_sizes is None:
        found = search(space, candidates, budget)
    else:
        found = _estimate(space, method, candidates, block_sizes, budget)
    belief = bie.posterior(space, budget) if method == "bie" else None
    complete = space.complete and found.complete and (belief is None or belief.complete)

    estimate: IntArray | FloatArray = found.integers[0]
    if belief is None:
        spread, conditioned = None, space.conditioned_parameters(found.integers[0])
    else:
        estimate, spread = bie.ambiguities_of(space, belief)
        conditioned = bie.parameters_of(space, belief)
    warnings = space.notices if complete else (CUT_SHORT, *space.notices)
    transformation, diagnostics = extras(include, problem, space, budget)
    return Estimate(
        ambiguities=estimate,
        candidates=candidates_of(found.integers, found.norms),
        ratio=ratio_of(found.norms),
        success_rate=success_rate_of(space.rates),
        adop=space.adop,
        parameters=conditioned,
        covariance=spread,
        transformation=transformation,
        diagnostics=diagnostics,
        complete=complete,
        warnings=(*warnings, NO_RATES) if "rates" in include else warnings,
        id=id,
    )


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
