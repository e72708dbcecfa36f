"""Protection levels: the distances within which a mixture holds the position."""

import math

import numpy as np

from ambifix.decision.position import Mixture, Place, mixture_of, moments
from ambifix.decision.posterior.hypotheses import Posterior
from ambifix.decision.posterior.likelihood import Likelihood
from ambifix.decision.priors import Bounding
from ambifix.kernels.geodesy import local_axes
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

_PRECISION = 2e-3


@kernel
def level(
    mixture: Mixture, centre: FloatArray, axes: IntArray, metres: FloatArray, risk: float
) -> float:
    """The distance from the shift `centre` within which the truth lies, except with this `risk`.

    Distances are those of `metres` @ position. In the tail, a normal |x|² is at most λ χ²₂, if λ
    bounds the largest eigenvalue and half the trace. An uncertain scale turns χ²₂ into Fisher's F.
    """
    count = len(mixture.weights)
    offsets = np.zeros(count)
    spreads = np.empty(count)
    high = 0.0
    for c in range(count):
        squares = trace = 0.0
        for i, row in enumerate(metres):
            offset = 0.0
            for a, axis in enumerate(axes):
                offset += row[a] * (mixture.shifts[c, axis] - centre[axis])
            offsets[c] += offset**2
            for j in range(i + 1):
                entry = 0.0
                for a in range(len(axes)):
                    for b in range(len(axes)):
                        entry += row[a] * mixture.blocks[c, a, b] * metres[j, b]
                squares += entry**2 * (1 if i == j else 2)
            trace += entry
        offsets[c] = math.sqrt(offsets[c])
        spreads[c] = max(math.sqrt(squares), trace / 2, 1e-300) * mixture.degrees[c]
        # No part may have more than its share of the risk beyond `high`.
        if mixture.weights[c] * count > risk:
            tail = (mixture.weights[c] * count / risk) ** (2 / mixture.degrees[c]) - 1
            high = max(high, offsets[c] + math.sqrt(spreads[c] * tail))

    low = 0.0
    while high - low > _PRECISION * high:
        middle = math.sqrt(low * high) if low > 0 else high / 3
        beyond = 0.0
        for c in range(count):
            excess = max(middle - offsets[c], 0.0) ** 2 / spreads[c]
            beyond += mixture.weights[c] * math.exp(-mixture.degrees[c] / 2 * math.log(1 + excess))
        if beyond <= risk:
            high = middle
        else:
            low = middle
    return high


@kernel
def locate(
    likelihood: Likelihood,
    posterior: Posterior,
    place: Place,
    fixed: FloatArray,
    risk: float,
    bounding: Bounding,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The parameters' mean and covariance, and four levels, which are NaN where there is none.

    The first is about the `fixed` shift, if that is not empty. The others are about the mean: in
    all directions, across the vertical and along it.
    """
    unlisted, axes = posterior.hypotheses[-1].weight, place.axes
    mixture = mixture_of(likelihood, posterior, place, max(risk, unlisted) / 100, bounding)
    mean, covariance = moments(mixture)
    levels, every = np.empty(4), np.zeros((len(axes), len(axes)))
    for a in range(len(axes)):
        every[a, a] = 1.0
    levels[0] = level(mixture, fixed, axes, every, risk) if len(fixed) else np.nan
    levels[1] = levels[2] = levels[3] = np.nan
    if len(fixed) or unlisted <= bounding.most_unlisted * risk:
        levels[1] = level(mixture, mean, axes, every, risk)
        local = local_axes(place.frame, place.values, axes)
        if len(local):
            levels[2] = min(level(mixture, mean, axes, local[:2], risk), levels[1])
            levels[3] = min(level(mixture, mean, axes, local[2:], risk), levels[1])
    for a in range(len(mean)):
        mean[a] += place.values[a]
    return mean, covariance, levels
