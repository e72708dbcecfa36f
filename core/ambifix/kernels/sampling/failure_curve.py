"""The failure rate as a function of the threshold, from weighted samples."""

import numpy as np

from ambifix.kernels.sampling.draws import SCORE, WEIGHT
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

# With fewer effective samples, (Σw)² / Σw², a standard error is itself unreliable. This also
# catches a badly aimed sample, whose total is one or two weights and far too low.
FEWEST = 12


@kernel
def bracket(
    samples: FloatArray, order: IntArray, rate: float, sigmas: float, ceiling: float
) -> tuple[float, float, float, int]:
    """Walk up the scores, which `order` sorts.

    Returns the highest threshold that is within `rate` by `sigmas` standard errors, the lowest
    that is as surely beyond it, the relative error at `rate`, and how many samples lie below it.
    """
    safe, error, below = -np.inf, np.inf, 0
    reliable = False
    total = squares = heaviest = 0.0
    target = rate * len(samples)
    for rank, i in enumerate(order):
        score, weight = samples[i, SCORE], samples[i, WEIGHT]
        if score > ceiling:
            break
        crossed = total > target
        total += weight
        squares += weight * weight
        if not crossed:
            # Allow for one more failure, as heavy as any so far, that the sample missed.
            heaviest, below = max(heaviest, weight), rank + 1
            error = np.sqrt(squares + heaviest**2)
            reliable = total * total >= FEWEST * squares > 0
            if reliable and total + sigmas * (error + heaviest) <= target:
                safe = score
        # The square root of a sum of rare positive terms is nearly normal.
        root = total - 0.5 * sigmas * np.sqrt(squares)
        if root > 0 and root * root > target * total:
            return safe, score, error / target if reliable else np.inf, below
    if reliable and total + sigmas * (error + heaviest) <= target:
        return ceiling, np.inf, 0.0, below
    return safe, np.inf, error / target if reliable else np.inf, below
