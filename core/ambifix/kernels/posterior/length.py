"""The hypotheses without a fault, weighed again once the length of the baseline is known.

The length is one more observation, so a cost has n + 1 degrees of freedom.
"""

import math

import numpy as np

from ambifix.kernels.posterior import density
from ambifix.kernels.posterior.density import log_density, log_sum, new_law
from ambifix.kernels.posterior.hypotheses import (
    CROWDED,
    KIND,
    LUCK,
    RADIUS,
    SOUND,
    TOTAL,
    UNLISTED,
    add,
)
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray


@kernel
def keep_faults(rows: FloatArray, sums: FloatArray, meaningless_prior: float) -> int:
    """Move the rows with a fault to the front, return their count, and start `sums` afresh."""
    count = 0
    for row in rows:
        if row[KIND] != SOUND:
            for k in range(len(row)):
                rows[count, k] = row[k]
            count += 1
    sums[TOTAL] = sums[UNLISTED] = math.log(meaningless_prior)
    sums[CROWDED] = sums[LUCK] = -np.inf
    return count


@allocating_kernel
def largest_cost(
    prior: FloatArray, n: int, log_determinant: float, best: float, cutoff: float, sums: FloatArray
) -> float:
    """The cost beyond which a vector weighs under `cutoff` times the total.

    `best` is the cost of a vector that is known already.
    """
    law = new_law(prior, n + 1, log_determinant)
    return density.norm_at(law, max(sums[TOTAL], log_density(law, best)) + math.log(cutoff))


@allocating_kernel
def add_costed(
    model: int,
    prior: FloatArray,
    log_determinant: float,
    vectors: FloatArray,
    costs: FloatArray,
    radius: float,
    crowded_out: float,
    sums: FloatArray,
    rows: FloatArray,
    count: int,
) -> int:
    """Add a row for each of the `vectors`, and return the new count.

    They are all that cost less than `radius`, which is 0 if their search was cut short. Just beyond
    it lie `crowded_out` more.
    """
    degrees, least = vectors.shape[1] + 1, np.inf
    law = new_law(prior, degrees, log_determinant)
    for c in range(len(costs)):
        notes = (log_density(law, costs[c]), model, SOUND, -1, costs[c], degrees)
        count, least = add(rows, count, notes, vectors[c]), min(least, costs[c])
    best = log_density(law, least)
    if crowded_out > 0:
        # After a search that was cut short, the best vector may have an equal.
        outside = log_density(law, radius) if radius > 0 else best
        sums[CROWDED] = log_sum(sums[CROWDED], outside + math.log(crowded_out))
    tail = math.log(max(density.mass_beyond(law, radius), 1e-300))
    sums[TOTAL], sums[UNLISTED] = max(sums[TOTAL], best), log_sum(sums[UNLISTED], tail)
    sums[LUCK] = log_sum(sums[LUCK], best + density.log_volume(degrees, log_determinant, least))
    sums[RADIUS + model] = radius * (1 - 1 / degrees)
    return count
