"""What a known length adds to the posterior."""

import math

import numpy as np

from ambifix.estimators.known_length import Sphere, search_briefly
from ambifix.kernels.posterior import density, hypotheses
from ambifix.kernels.posterior.hypotheses import CROWDED, LUCK, RADIUS, SOUND, TOTAL, UNLISTED
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray, IntArray

LISTED = 24


def weigh_with_length(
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
