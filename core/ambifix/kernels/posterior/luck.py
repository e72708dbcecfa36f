"""The allowance for a lucky fit: wrong integers that happen to lie close to the floats."""

import math

import numpy as np

from ambifix.kernels.pipeline import FLOATS, VARIANCES
from ambifix.kernels.posterior.density import log_volume
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray

# Whatever the true scale, wrong integers fit within an ellipsoid about as often as its volume. A
# fix may have ten times the failure rate as its risk. So a risk of at least ten times that volume
# keeps the rate even where the priors are far off. A little is added: two models are two chances.
_LUCK_FACTOR = 12.0

# Up to this variance, even errors of 30 times that variance hardly ever reach other integers.
_VERY_PRECISE = 0.04**2

# Residuals of twice the expected size may have a floor, which can make their fit far more telling.
_MISFIT = 4.0


@kernel
def luck_factor(n: int, norm: float, failure: float, largest_variance: float) -> float:
    """The least risk of a fix, over the volume of its ellipsoid. `failure` is bootstrapping's.

    A few ambiguities can never rule out luck, so it is 0 if the stated model is strong and fits.
    In a very precise model, any fit within three sigmas of the expected squared norm will do.
    """
    if norm <= n:
        strong = failure <= 0.01
    else:
        strong = norm <= n + 3 * math.sqrt(2 * n) and largest_variance <= _VERY_PRECISE
    return 0.0 if strong else _LUCK_FACTOR


@allocating_kernel
def may_be_luck(
    table: FloatArray, size: int, scale: float, limit: float, budget: FloatArray
) -> bool:
    """Whether luck alone puts the risk of the first `size` decorrelated ambiguities above `limit`.

    One short search shows that, where weighing them would take ten times as long.
    """
    variances, points, norms = table[VARIANCES, :size], np.empty((1, size)), np.empty(1)
    outer = restrict(budget, 30.0 * size * size)
    _, finished = nearest(
        table[:size], variances, table[FLOATS, :size], np.inf, True, points, norms, budget
    )
    budget[ALLOWANCE] = outer
    if not finished or norms[0] > _MISFIT * scale * size:
        return False
    log_determinant = 0.0
    for variance in variances:
        log_determinant += math.log(variance)
    # No decorrelation can do better than to make all the conditional variances equal.
    level = math.exp(log_determinant / size)
    failure = 1 - math.erf(1 / math.sqrt(8 * level)) ** size
    volume = math.exp(min(log_volume(size, log_determinant, norms[0]), 0.0))
    return luck_factor(size, norms[0], failure, level) * volume > limit
