"""Learning how large this rover's errors are."""

import math

from ambifix.runtime.jit import kernel
from ambifix.tracking.constants import Constants
from ambifix.tracking.noise import dispersion
from ambifix.tracking.state import (
    IONOSPHERE,
    PHASE_ERROR,
    State,
    place,
)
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
    observations: RecordArray,
    weight: FloatArray,
    pull: FloatArray,
    is_unbroken: BoolArray,
    constants: Constants,
) -> None:
    """Writes the scales in `learned`."""
    n = len(observations)
    phase_total = code_total = 0.0
    phase_count = code_count = 0
    for i, each in enumerate(observations):
        if is_unbroken[i] and weight[i, i] > _CHECKED:
            phase_total += _square(weight, pull, i)
            phase_count += 1
        if not math.isnan(each.code):
            code_total += _square(weight, pull, n + i)
            code_count += 1

    rate = constants.learning_rate
    if rate > 0:  # The first epochs have no long mean to keep.
        rate = max(rate, 1 / (learned.steps + 2))
    if phase_count >= _FEWEST:
        learned.phase_scale = _moved(learned.phase_scale, rate, phase_total / phase_count)
    if code_count >= _FEWEST:
        learned.code_scale = _moved(learned.code_scale, rate, code_total / code_count)


@kernel
def _ionosphere_ratio(state: State) -> float:
    """The estimates' squares, over what the observations took off their variances.

    It is expected to be 1 if the states' scale is right (MacKay 1992).
    """
    seen = expected = 1e-12
    for satellite in range(state.epoch[0].satellite_count):
        a = place(IONOSPHERE, satellite, len(state.tracks))
        seen += state.mean[a] ** 2 / state.spreads[a]
        expected += max(1 - state.covariance[a, a] / state.spreads[a], 0.0)
    return seen / expected


@kernel
def _multipath_ratio(state: State, observations: RecordArray, noise: RecordArray) -> float:
    """The same for the phases' lasting errors, in the ionosphere-free combination of two bands."""
    n = len(observations)
    seen = expected = 0.0
    for i, one in enumerate(observations):
        for j in range(i):
            other = observations[j]
            if other.satellite != one.satellite:
                continue
            a = place(PHASE_ERROR, i, n)
            b = place(PHASE_ERROR, j, n)
            own = dispersion(other.wavelength) * math.sqrt(noise[i].lasting_phase)
            others = -dispersion(one.wavelength) * math.sqrt(noise[j].lasting_phase)
            prior = own**2 + others**2
            left = own**2 * state.covariance[a, a] + others**2 * state.covariance[b, b]
            left += 2 * own * others * state.covariance[a, b]
            seen += (own * state.mean[a] + others * state.mean[b]) ** 2 / prior
            expected += max(1 - left / prior, 0.0)
    # With one band, nothing tells the two apart, and the phases' own scale stands in.
    return seen / expected if expected > 0 else float(state.learned[0].phase_scale)


@kernel
def ionosphere_scale_of(
    state: State,
    observations: RecordArray,
    noise: RecordArray,
    elapsed: float,
    constants: Constants,
) -> float:
    """The ionosphere's variance over the least one, once this epoch has been taken in.

    It grows while the ionosphere's estimates are too large for chance, and for multipath.
    """
    ratio = _ionosphere_ratio(state) / max(_multipath_ratio(state, observations, noise), 1.0)
    excess = min(ratio, _LARGEST_SQUARE**2) / min(max(ratio, 1.0), constants.ionosphere_chance)
    rate = min(elapsed / constants.ionosphere_learning_s, 1.0)
    scale = state.learned[0].ionosphere_scale * excess**rate
    return float(min(max(scale, 1.0), LARGEST_SCALE))
