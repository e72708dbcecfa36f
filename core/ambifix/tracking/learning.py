"""Learning how large this rover's errors are."""

import math

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.tracking.constants import Constants
from ambifix.tracking.state import IONOSPHERE, State, place
from ambifix.types import BoolArray, FloatArray, RecordArray

# In 1/m². A phase is checked by the others if a jump of 0.1 m in it would be one sigma.
_CHECKED = 100.0
# A squared innovation counts for no more than this, so that one outlier sets no scale.
_LARGEST_SQUARE = 9.0
LARGEST_SCALE = 1e4
# The mean of fewer squares than this says too little.
_FEWEST = 5


@kernel
def _moved(scale: float, rate: float, square: float) -> float:
    """No scale goes below 1, since quiet epochs say little of the errors that last."""
    return min(max(scale * (1 + rate * (square - 1)), 1.0), LARGEST_SCALE)


@kernel
def _square(weight: FloatArray, pull: FloatArray, row: int) -> float:
    """Baarda's w². It has a mean of 1 where the scales are right."""
    return float(min(pull[row] ** 2 / max(weight[row, row], 1e-12), _LARGEST_SQUARE))


@kernel
def learn_noise(
    learned: RecordArray,
    tracks: RecordArray,
    observations: RecordArray,
    weight: FloatArray,
    pull: FloatArray,
    is_unbroken: BoolArray,
    constants: Constants,
) -> None:
    """Writes the scales in `learned` and in `tracks`."""
    n = len(tracks)
    phase_total = code_total = 0.0
    phase_count = code_count = 0
    for i, track in enumerate(tracks):
        if is_unbroken[i] and weight[i, i] > _CHECKED:
            phase_total += _square(weight, pull, i)
            phase_count += 1
        if not math.isnan(observations[i].code):
            square = _square(weight, pull, n + i)
            track.code_scale = _moved(track.code_scale, constants.own_learning_rate, square)
            code_total += square
            code_count += 1

    rate = constants.learning_rate
    if rate > 0:  # The first epochs have no long mean to keep.
        rate = max(rate, 1 / (learned.steps + 2))
    if phase_count >= _FEWEST:
        learned.phase_scale = _moved(learned.phase_scale, rate, phase_total / phase_count)
    if code_count >= _FEWEST:
        learned.code_scale = _moved(learned.code_scale, rate, code_total / code_count)


@kernel
def ionosphere_scale_of(state: State, variances: FloatArray, constants: Constants) -> float:
    """The ionosphere's size, by MacKay's (1992) rule.

    A state's squared estimate is expected to equal what the observations took off its variance.
    `variances` are those that the states tend to at the present scale.
    """
    seen = expected = constants.ionosphere_weight
    for satellite in range(state.epoch[0].satellite_count):
        a = place(IONOSPHERE, satellite, len(state.tracks))
        seen += state.mean[a] ** 2 / variances[a] * state.learned[0].ionosphere_scale
        expected += max(1 - state.covariance[a, a] / state.spreads[a], 0.0)
    return min(max(seen / expected, 1.0), LARGEST_SCALE)


@kernel
def sign_evidence(
    observations: RecordArray, tracks: RecordArray, is_unbroken: BoolArray, noise: RecordArray
) -> float:
    """The log odds that the codes' steps since the last epoch follow the phases', not oppose them.

    Both step when the engine's position does. A code's step has at most twice its variance.
    """
    n = len(observations)
    weights = np.zeros(n)  # These are by group, and the means are weighted.
    phase_means = np.zeros(n)
    code_means = np.zeros(n)
    products = 0.0
    for i, each in enumerate(observations):
        if not is_unbroken[i] or math.isnan(each.code + tracks[i].code):
            continue
        group = each.group
        weight = 1 / (2 * (noise[i].white_code + noise[i].quick_code + noise[i].slow_code))
        phase = each.phase - tracks[i].phase - phase_means[group]
        code = each.code - tracks[i].code - code_means[group]
        share = weight / (weights[group] + weight)
        products += weights[group] * share * phase * code
        phase_means[group] += share * phase
        code_means[group] += share * code
        weights[group] += weight
    return 2 * products
