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
from ambifix.operations.answer import NO_RATES, common_fields
from ambifix.operations.extras import extras
from ambifix.operations.shortcut import with_shortcut
from ambifix.results.answers import Estimate
from ambifix.results.record import assemble
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, Budget, check_limit, start_budget

Method = Literal["ils", "enumeration", "bootstrap", "round", "vectorial", "bie"]


@with_shortcut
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

    answer = common_fields(space.rates, found, complete)
    answer["warnings"] += space.notices
    if id is not None:
        answer["id"] = id
    if include:
        answer |= extras(include, problem, space, budget)
        answer["warnings"] += (NO_RATES,) if "rates" in include else ()
    if belief is not None:
        answer["ambiguities"], answer["covariance"] = bie.ambiguities_of(space, belief)
        return Estimate(**answer, parameters=bie.parameters_of(space, belief))
    if parameters is not None:
        answer["parameters"] = space.conditioned_parameters(found.integers[0])
    return assemble(Estimate, answer)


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
