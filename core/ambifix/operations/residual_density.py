"""`ambifix.residual_density`: the distribution of the floats minus their integers."""

import math
from typing import Annotated, Literal

import numpy as np

from ambifix.estimators import bie, decorrelation, sequential
from ambifix.estimators.least_squares import search
from ambifix.inputs import arrays, fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice
from ambifix.inputs.reading import read_covariance_alone
from ambifix.problem.differences import problem_of
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, start_budget

Method = Literal["ils", "bootstrap", "round"]


@operation
def residual_density(
    residual: Annotated[fields.Numbers, fields.VECTOR, "â − ǎ, in cycles."],
    covariance: fields.Covariance,
    *,
    method: Annotated[Method, Choice(Method), "The estimator that gives ǎ."] = "ils",
    decorrelate: fields.Decorrelate = True,
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
) -> float:
    """Σ f(x + z) over all integers z inside the pull-in region of 0, and 0 outside it.

    See Verhagen (2005), 3.48. Raises TimeoutError if the sum needs more time than allowed.
    """
    budget = start_budget(time_limit_ms)
    values = arrays.finite(arrays.vector(residual, "residual"), "residual", 1e12)
    problem = problem_of(read_covariance_alone(covariance, values))
    lattice = decorrelation.decorrelate(problem, budget, decorrelate)
    if method == "ils":
        found = search(lattice, 1, budget)
    elif method == "bootstrap":
        found = sequential.bootstrap(lattice, budget)
    else:
        found = sequential.round_each(lattice.size_reduced())
    if found.complete and np.any(found.integers + problem.whole_cycles):
        return 0.0
    moments = bie.moments_of(lattice, budget)
    if not (found.complete and moments.complete):
        raise TimeoutError("The sum over the integers needs a higher time_limit_ms.")
    return math.exp(moments.log_density) if moments.log_density < 709 else math.inf
