"""`ambifix.success_rate`: what a covariance promises."""

from collections.abc import Sequence
from functools import wraps
from typing import Annotated, Any, cast

import numpy as np

from ambifix.estimators import decorrelation
from ambifix.estimators.decorrelation import Lattice
from ambifix.inputs import arrays, fields
from ambifix.inputs.operation import Function, operation
from ambifix.inputs.options import Number, Several
from ambifix.inputs.reading import read_covariance_alone
from ambifix.operations.answer import CUT_SHORT
from ambifix.problem.differences import problem_of
from ambifix.rates import regions, rounding
from ambifix.rates.baseline import baseline_bounds
from ambifix.rates.simulated import simulate
from ambifix.results.rates import SuccessBounds, SuccessReport
from ambifix.runtime.budget import (
    DEFAULT_TIME_LIMIT_MS,
    WORK_PER_MS,
    Budget,
    check_limit,
    expired,
    has_time_for,
    start_budget,
)


def _also_like_fix(function: Function) -> Function:
    """Take `(ambiguities, covariance)` as the other operations do."""

    @wraps(function)
    def success_rate(*given: Any, **options: Any) -> Any:
        if len(given) == 2:
            return function(given[1], ambiguities=given[0], **options)
        return function(*given, **options)

    return cast(Function, success_rate)


@_also_like_fix
@operation
def success_rate(
    covariance: fields.Covariance,
    *,
    samples: Annotated[
        int | None, Number(1, 1e10, whole=True), "How many float vectors to simulate."
    ] = None,
    bias: Annotated[
        fields.Numbers | None, fields.VECTOR, "A bias in the n floats, in cycles."
    ] = None,
    confidence: Annotated[
        float, Number(0.5, 1 - 1e-9), "Of the simulated intervals, and of `beta_at_confidence`."
    ] = 0.95,
    parameters: fields.RealParameters = None,
    betas: Annotated[
        Sequence[float],
        Several(Number(0, 1e6), most=100),
        "With `parameters`: the sizes, in sigmas, of the ellipsoids to give probabilities for.",
    ] = (1, 2, 3, 4, 5),
    ambiguities: Annotated[
        fields.Numbers | None, fields.VECTOR, "Not needed. It lets a whole problem be posted."
    ] = None,
    decorrelate: fields.Decorrelate = True,
    labels: fields.Labels = None,
    id: fields.Id = None,
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> SuccessReport:
    """Bound and simulate the probability of the right integers, from the covariance alone."""
    budget = start_budget(time_limit_ms)
    check_limit("samples", samples or 0, "samples")
    problem = problem_of(read_covariance_alone(covariance, ambiguities, parameters, labels))
    original = decorrelation.decorrelate(problem, budget, decorrelate)
    lattice = original.size_reduced()
    biases = None
    if bias is not None:
        biases = arrays.finite(arrays.vector(bias, "bias", lattice.n), "bias", 1e12)[None]

    short = regions.list_short_vectors(lattice, WORK_PER_MS * time_limit_ms / 4, budget)
    bounds = _bounds(lattice, short, budget)
    simulated = simulated_with_bias = bias_affected = baseline = None
    if samples is not None:
        settings = (short.shortest, samples, confidence, seed, budget)
        simulated = simulate(lattice, np.zeros(lattice.n), *settings)
        if biases is not None:
            shift = rounding.whitened_biases(lattice, biases)[0]
            simulated_with_bias = simulate(lattice, shift, *settings)
    if biases is not None:
        bias_affected = float(rounding.bias_affected(lattice, biases)[0])
    if problem.parameters is not None:
        fixed = original.fixed_covariance
        baseline = baseline_bounds(fixed, lattice.success_rate.bootstrapped, betas, confidence)

    complete = lattice.complete and None not in vars(bounds).values() and not expired(budget)
    return SuccessReport(
        success_rate=bounds,
        adop=lattice.adop,
        simulated=simulated,
        bias_affected=bias_affected,
        simulated_with_bias=simulated_with_bias,
        baseline=baseline,
        complete=complete,
        warnings=original.problem.notices + (() if complete else (CUT_SHORT,)),
        id=id,
    )


def _bounds(lattice: Lattice, short: regions.ShortVectors, budget: Budget) -> SuccessBounds:
    cube, rates = lattice.n**3, lattice.success_rate
    kondo = regions.kondo_bound(lattice, short, budget)
    upper = regions.upper_bound(lattice, short, budget) if has_time_for(budget, cube) else None
    low, high = (
        rounding.eigenvalue_bounds(lattice) if has_time_for(budget, 3 * cube) else (None,) * 2
    )
    return SuccessBounds(
        bootstrapped=rates.bootstrapped,
        failure=rates.failure,
        adop_approximation=rates.adop_approximation,
        adop_upper_bound=rates.adop_upper_bound,
        region_lower_bound=regions.lower_bound(lattice.n, short),
        region_upper_bound=upper,
        kondo_lower_bound=kondo,
        eigenvalue_lower_bound=low,
        eigenvalue_upper_bound=high,
        rounding_lower_bound=rounding.rounding_lower_bound(lattice),
    )
