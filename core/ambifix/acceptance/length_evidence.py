"""What a known length adds to the posterior."""

import math

import numpy as np

from ambifix.acceptance.error_models import MEANINGLESS_PRIOR, ErrorModels
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.known_length import Sphere, search_briefly
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior.length import add_costed, keep_faults, largest_cost
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray

_LISTED, _SEEDS = 24, 2
ROWS_WITH_LENGTH = 2 * (_LISTED + _SEEDS)


def weigh_with_length(
    problem: Problem,
    found: Found,
    models: ErrorModels,
    cutoff: float,
    sums: FloatArray,
    rows: FloatArray,
    count: int,
    budget: Budget,
) -> int:
    """Replace the first `count` rows, which knew nothing of the length. Returns the new count.

    A fault moves the position by an unknown amount, so the rows with one stay as they are.
    """
    parameters, seeds = problem.parameters, found.integers[:_SEEDS]
    assert parameters is not None
    assert parameters.known_length is not None
    count = keep_faults(rows[:count], sums, MEANINGLESS_PRIOR)
    for model, (covariance, prior) in enumerate(
        zip(models.covariances, models.priors, strict=True)
    ):
        space = Decorrelated(Problem(problem.ambiguities, covariance, parameters), budget)
        sphere = Sphere(space, parameters, parameters.known_length)
        # The density is divided by that of the length without the integers, so that meaningless
        # floats still weigh 1.
        log_determinant = float(np.log(space.variances).sum())
        log_determinant += sphere.log_sharpening() - math.log(2 * math.pi)
        seed_costs = sphere.cost_of(seeds)
        radius = largest_cost(prior, space.n, log_determinant, min(seed_costs), cutoff, sums)
        near, crowded_out = search_briefly(sphere, _LISTED, radius, budget), 0.0
        if not near.complete:
            radius, crowded_out = 0.0, 1.0
        elif len(near.norms) == _LISTED:
            radius, crowded_out = near.norms[-1], _LISTED / 2
        every = map(tuple, [*seeds.tolist(), *near.integers.tolist()])
        cost_of = dict(zip(every, seed_costs + near.norms, strict=True))
        vectors, costs = np.array(list(cost_of), np.float64), np.array(list(cost_of.values()))
        count = add_costed(
            model, prior, log_determinant, vectors, costs, radius, crowded_out, sums, rows, count
        )
    return count
