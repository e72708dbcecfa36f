"""Plain simulation of rounding, bootstrapping and the search."""

import numpy as np

from ambifix.kernels.sampling.aperture import INSIDE, Aperture, score
from ambifix.kernels.sampling.random_numbers import fill_normal, open_stream
from ambifix.kernels.search.walk import new_walk
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray


@kernel
def count_successes(
    lower: FloatArray,
    variances: FloatArray,
    shift: FloatArray,
    surely_inside: float,
    seed: int,
    first: int,
    count: int,
    budget: FloatArray,
) -> tuple[int, int, int, int]:
    """How many samples were done in time, and how many the three estimators took to 0.

    A squared norm below `surely_inside` needs no search.
    """
    n = len(variances)
    walk, stream = new_walk(variances), np.empty(1, np.uint64)
    x, conditional = np.empty(n), np.empty(n)
    done = searched = bootstrapped = rounded = 0
    while done < count and not exhausted(budget, n + n * n / 64):
        open_stream(stream, seed, first + done)
        fill_normal(stream, conditional)
        norm = widest = widest_conditional = 0.0
        for k in range(index(n)):
            norm += (conditional[k] + shift[k]) ** 2
            value = conditional[k] = (conditional[k] + shift[k]) * np.sqrt(variances[k])
            widest_conditional = max(widest_conditional, abs(value))
            for j in range(k):
                value += lower[k, j] * conditional[j]
            x[k], widest = value, max(widest, abs(value))
        outside = 0.0
        if norm >= surely_inside:
            test = Aperture(INSIDE, 0.0, 0.0, 0.0)
            outside = score(test, lower, variances, x, conditional, 0.0, 0.0, walk, budget)
        if np.isnan(outside):
            break
        done += 1
        searched += outside == 0
        bootstrapped += widest_conditional <= 0.5
        rounded += widest <= 0.5
    return done, searched, bootstrapped, rounded
