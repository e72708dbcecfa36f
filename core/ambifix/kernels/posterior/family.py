"""The posterior over the whole family of error models, in one call."""

import math

import numpy as np

from ambifix.kernels.pipeline import DONE, prepare
from ambifix.kernels.posterior.density import log_sum
from ambifix.kernels.posterior.hypotheses import (
    CROWDED,
    LUCK,
    LUCK_FACTOR,
    MOST_LUCK,
    RADIUS,
    TOTAL,
    UNLISTED,
)
from ambifix.kernels.posterior.luck import luck_factor
from ambifix.kernels.posterior.scales import conclude
from ambifix.kernels.posterior.weighing import weigh_model
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, IntArray


@allocating_kernel
def weigh_family(
    table: FloatArray,
    steps: IntArray,
    floats: FloatArray,
    covariances: FloatArray,
    priors: FloatArray,
    candidates: IntArray,
    faults: FloatArray,
    sources: IntArray,
    fault_prior: float,
    satellite_prior: float,
    meaningless_prior: float,
    cutoff: float,
    least_density: float,
    best_norm: float,
    failure: float,
    largest_variance: float,
    most_luck: float,
    sums: FloatArray,
    rows: FloatArray,
    scales: FloatArray,
    budget: FloatArray,
) -> tuple[int, float]:
    """Fill `sums`, `rows` and `scales`. Returns the count of rows, and what `conclude` does.

    `table` and `steps` hold the first of the `covariances`, decorrelated. The two best `candidates`
    are always listed. The three numbers from `best_norm` on are for `luck_factor`.
    """
    n, count = len(floats), 0
    sums[TOTAL] = sums[UNLISTED] = math.log(meaningless_prior)
    sums[CROWDED] = sums[LUCK] = -np.inf
    sums[LUCK_FACTOR] = luck_factor(n, best_norm, failure, largest_variance)
    sums[MOST_LUCK] = most_luck
    for model in range(len(covariances)):
        sums[RADIUS + model] = 0.0
        if model > 0:
            table = np.empty((n + 4, n))
            status, steps = prepare(floats, covariances[model], table, True, budget)
            if status != DONE:  # A model that was not weighed may outweigh all the others.
                sums[CROWDED] = log_sum(sums[CROWDED], sums[TOTAL])
                continue
        count = weigh_model(
            table,
            steps,
            model,
            priors[model],
            candidates[:2],
            faults,
            sources,
            fault_prior,
            satellite_prior,
            cutoff,
            least_density,
            sums,
            rows,
            count,
            budget,
        )
    return count, conclude(rows[:count], sums, priors, scales)
