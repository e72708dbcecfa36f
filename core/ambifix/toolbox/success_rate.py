"""`success_rate` and `residual_density`: what a covariance promises."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ambifix import arrays
from ambifix.checking import operation
from ambifix.lattice import Lattice, decorrelate
from ambifix.least_squares import search
from ambifix.outcome import CUT_SHORT
from ambifix.problem import form_problem
from ambifix.reading import read_covariance_alone
from ambifix.results.rates import SuccessBounds, SuccessReport
from ambifix.runtime.blas import on_one_blas_thread
from ambifix.runtime.budget import (
    WORK_PER_MS,
    Budget,
    check_limit,
    expired,
    has_time_for,
    start_budget,
)
from ambifix.toolbox import bie
from ambifix.toolbox.bounds import (
    ShortVectors,
    baseline_bounds,
    bias_affected,
    eigenvalue_bounds,
    kondo_bound,
    list_short_vectors,
    lower_bound,
    rounding_lower_bound,
    upper_bound,
    whitened_biases,
)
from ambifix.toolbox.estimators import bootstrap, round_each
from ambifix.toolbox.schema import ResidualDensityRequest, SuccessRateRequest
from ambifix.toolbox.simulation import simulate

Function = TypeVar("Function", bound=Callable[..., Any])


def _also_like_fix(function: Function) -> Function:
    """Take `(ambiguities, covariance)` as the other operations do."""

    @wraps(function)
    def success_rate(*given: Any, **options: Any) -> Any:
        if len(given) == 2:
            return function(given[1], ambiguities=given[0], **options)
        return function(*given, **options)

    return cast(Function, success_rate)


@_also_like_fix
@operation(SuccessRateRequest)
@on_one_blas_thread
def success_rate(request: SuccessRateRequest) -> SuccessReport:
    """Bound and simulate the probability of the right integers, from the covariance alone."""
    budget = start_budget(request.time_limit_ms)
    check_limit("samples", request.samples or 0, "samples")
    problem = form_problem(
        read_covariance_alone(
            request.covariance, request.ambiguities, request.parameters, request.labels
        )
    )
    original = decorrelate(problem, budget, request.decorrelate)
    lattice = original.size_reduced()
    biases = None
    if request.bias is not None:
        biases = arrays.finite(arrays.vector(request.bias, "bias", lattice.n), "bias", 1e12)[None]

    short = list_short_vectors(lattice, WORK_PER_MS * request.time_limit_ms / 4, budget)
    bounds = _bounds(lattice, short, budget)
    simulated = simulated_with_bias = with_bias = baseline = None
    if request.samples is not None:
        settings = (short.shortest, request.samples, request.confidence, request.seed, budget)
        simulated = simulate(lattice, np.zeros(lattice.n), *settings)
        if biases is not None:
            shift = whitened_biases(lattice, biases)[0]
            simulated_with_bias = simulate(lattice, shift, *settings)
    if biases is not None:
        with_bias = float(bias_affected(lattice, biases)[0])
    if problem.parameters is not None:
        fixed = original.fixed_covariance
        baseline = baseline_bounds(
            fixed, lattice.success_rate.bootstrapped, request.betas, request.confidence
        )

    complete = lattice.complete and None not in vars(bounds).values() and not expired(budget)
    return SuccessReport(
        success_rate=bounds,
        adop=lattice.adop,
        simulated=simulated,
        bias_affected=with_bias,
        simulated_with_bias=simulated_with_bias,
        baseline=baseline,
        complete=complete,
        warnings=original.problem.notices + (() if complete else (CUT_SHORT,)),
        id=request.id,
    )


def _bounds(lattice: Lattice, short: ShortVectors, budget: Budget) -> SuccessBounds:
    cube, rates = lattice.n**3, lattice.success_rate
    kondo = kondo_bound(lattice, short, budget)
    upper = upper_bound(lattice, short, budget) if has_time_for(budget, cube) else None
    low, high = eigenvalue_bounds(lattice) if has_time_for(budget, 3 * cube) else (None,) * 2
    return SuccessBounds(
        bootstrapped=rates.bootstrapped,
        failure=rates.failure,
        adop_approximation=rates.adop_approximation,
        adop_upper_bound=rates.adop_upper_bound,
        region_lower_bound=lower_bound(lattice.n, short),
        region_upper_bound=upper,
        kondo_lower_bound=kondo,
        eigenvalue_lower_bound=low,
        eigenvalue_upper_bound=high,
        rounding_lower_bound=rounding_lower_bound(lattice),
    )


# `ambifix.residual_density`: the distribution of the floats minus their integers.


@operation(ResidualDensityRequest)
@on_one_blas_thread
def residual_density(request: ResidualDensityRequest) -> float:
    """Σ f(x + z) over all integers z inside the pull-in region of 0, and 0 outside it.

    See Verhagen (2005), 3.48. Raises TimeoutError if the sum needs more time than allowed.
    """
    budget = start_budget(request.time_limit_ms)
    values = arrays.finite(arrays.vector(request.residual, "residual"), "residual", 1e12)
    problem = form_problem(read_covariance_alone(request.covariance, values))
    lattice = decorrelate(problem, budget, request.decorrelate)
    if request.method == "ils":
        found = search(lattice, 1, budget)
    elif request.method == "bootstrap":
        found = bootstrap(lattice, budget)
    else:
        found = round_each(lattice.size_reduced())
    if found.complete and np.any(found.integers + problem.whole_cycles):
        return 0.0
    moments = bie.compute_moments(lattice, budget)
    if not (found.complete and moments.complete):
        raise TimeoutError("The sum over the integers needs a higher time_limit_ms.")
    return math.exp(moments.log_density) if moments.log_density < 709 else math.inf
