"""Choosing the next stage's tilt from the last stage's samples."""

import numpy as np

from ambifix.kernels.sampling.draws import FEATURES, SCORE, WEIGHT
from ambifix.kernels.sampling.tilt import Tilt, log_normalizer, log_untilt
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

_TUNING_SAMPLES = 512
# Dropping the samples this much lighter than those that matter adds little variance.
_LIGHTEST = 0.1


@kernel
def _second_moment(
    tilt: Tilt, variances: FloatArray, features: FloatArray, weights: FloatArray
) -> float:
    log_mass = log_normalizer(tilt, variances)
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * np.exp(log_mass + log_untilt(tilt, features[i]))
    return total


@kernel
def _tilt_at(position: FloatArray) -> Tilt:
    return Tilt(0.25 * position[0], np.expm1(0.5 * position[1]), 8 * np.expm1(position[2]))


@kernel
def _tune(tilt: Tilt, variances: FloatArray, features: FloatArray, weights: FloatArray) -> Tilt:
    """The tilt that would have given these wrong fixes the least variance, by compass search."""
    position = np.empty(3)
    position[0], position[1] = 4 * tilt.t, 2 * np.log1p(tilt.kappa)
    position[2] = np.log1p(tilt.tau / 8)
    least = _second_moment(_tilt_at(position), variances, features, weights)
    for step in (1.0, 0.5, 0.25):
        for axis in range(2, -1, -1):
            for direction in (step, -step):
                moves = 0
                while moves < 2:
                    before = position[axis]
                    position[axis] = min(max(before + direction, 0.0), 40.0 if axis else 3.6)
                    if position[axis] == before:
                        break
                    moment = _second_moment(_tilt_at(position), variances, features, weights)
                    if not moment < least:
                        position[axis] = before
                        break
                    least = moment
                    moves += 1
                if moves:
                    break
    return _tilt_at(position)


@kernel
def next_tilt(
    tilt: Tilt,
    lightest: float,
    variances: FloatArray,
    samples: FloatArray,
    order: IntArray,
    accepted: int,
) -> tuple[Tilt, float]:
    """The tilt and the lightest useful weight for the `accepted` lowest scores, or near them."""
    unscored = inside = 0
    for i in range(len(samples)):
        unscored += samples[i, SCORE] < -1e300
        inside += samples[i, SCORE] < 1e300
    stop = min(max(accepted, unscored + 10), inside)
    if stop - unscored < 5:
        if unscored < inside / 2 or inside == 0:
            # Nearly every sample was refused or left the pull-in region: narrow them.
            return Tilt(tilt.t, tilt.kappa, 4 * tilt.tau + 4), lightest
        return tilt, lightest
    chosen = order[unscored : stop : 1 + (stop - unscored) // _TUNING_SAMPLES]
    features, weights = np.empty((len(chosen), 3)), np.empty(len(chosen))
    total = squares = 0.0
    for k in range(len(chosen)):
        weights[k] = samples[chosen[k], WEIGHT]
        total, squares = total + weights[k], squares + weights[k] ** 2
        for j in range(3):
            features[k, j] = samples[chosen[k], FEATURES + j]
    return _tune(tilt, variances, features, weights), _LIGHTEST * squares / max(total, 1e-300)
