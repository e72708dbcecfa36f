"""What a known length adds to the posterior."""

import math

import numpy as np

from ambifix.acceptance.error_models import MEANINGLESS_PRIOR, ErrorModels
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.known_length import Sphere, search_briefly
from ambifix.inputs.parameters import FloatParameters
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior import density, hypotheses
from ambifix.kernels.posterior.hypotheses import CROWDED, LUCK, RADIUS, SOUND, TOTAL, UNLISTED
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray, IntArray

LISTED = 24


def with_length(
    rows: FloatArray,
    floats: FloatArray,
    parameters: FloatParameters,
    found: Found,
    models: ErrorModels,
    cutoff: float,
    budget: Budget,
) -> tuple[FloatArray, FloatArray]:
    """New rows and sums, in place of those that knew nothing of the length.

    A fault moves the position by an unknown amount, so the rows with one stay as they are.
    """
    assert parameters.known_length is not None
    sums, parts = (
        np.full(RADIUS + len(models.priors), -np.inf),
        [rows[rows[:, hypotheses.KIND] != SOUND]],
    )
    sums[TOTAL] = sums[UNLISTED] = math.log(MEANINGLESS_PRIOR)
    for model, covariance in enumerate(models.covariances):
        space = Decorrelated(Problem(floats, covariance, parameters), budget)
        sphere, prior = Sphere(space, parameters, parameters.known_length), models.priors[model]
        parts.append(_weigh(sphere, model, prior, found.integers[:2], cutoff, sums, budget))
    return np.vstack(parts), sums


def _weigh(
    sphere: Sphere,
    model: int,
    prior: FloatArray,
    seeds: IntArray,
    cutoff: float,
    sums: FloatArray,
    budget: Budget,
) -> FloatArray:
    """One model's hypotheses without a fault, as rows. `sums` is kept up to date.

    The length is one more observation, so the cost has n + 1 degrees of freedom. Its density is
    divided by the length's density without the integers, so that meaningless floats still weigh 1.
    """
    degrees = sphere.space.n + 1
    log_determinant = float(np.log(sphere.space.variances).sum())
    log_determinant += sphere.log_sharpening() - math.log(2 * math.pi)
    law, seed_costs = density.new_law(prior, degrees, log_determinant), sphere.cost_of(seeds)
    total = max(sums[TOTAL], density.log_density(law, min(seed_costs)))
    radius = density.norm_at(law, total + math.log(cutoff))
    integers, costs, finished = search_briefly(sphere, LISTED, radius, budget)
    listed = dict(
        zip(map(tuple, [*seeds.tolist(), *integers.tolist()]), seed_costs + costs, strict=True)
    )

    least = min(listed.values())
    best = density.log_density(law, least)
    if not finished:
        radius, sums[CROWDED] = 0.0, density.log_sum(sums[CROWDED], best)
    elif len(costs) == LISTED:
        radius = costs[-1]
        outside = density.log_density(law, radius) + math.log(LISTED / 2)
        sums[CROWDED] = density.log_sum(sums[CROWDED], outside)
    tail = math.log(max(density.mass_beyond(law, radius), 1e-300))
    sums[TOTAL], sums[UNLISTED] = max(total, best), density.log_sum(sums[UNLISTED], tail)
    luck = best + density.log_volume(degrees, log_determinant, least)
    sums[LUCK], sums[RADIUS + model] = density.log_sum(sums[LUCK], luck), radius * (1 - 1 / degrees)
    rows = np.empty((len(listed), hypotheses.VECTOR + degrees - 1))
    for row, (vector, cost) in zip(rows, listed.items(), strict=True):
        row[:] = density.log_density(law, cost), model, SOUND, -1, cost, degrees, *vector
    return rows
