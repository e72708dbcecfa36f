"""Learning how large this rover's errors are."""

import math

from ambifix.decision.priors import FLOORED, STATED
from ambifix.runtime.jit import kernel
from ambifix.tracking.constants import Constants
from ambifix.tracking.noise import strong_ionosphere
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
def learn_ionosphere(
    learned: RecordArray, model_weights: FloatArray, elapsed: float, constants: Constants
) -> None:
    """Writes the ionosphere's scale in `learned`, from how the last epoch's integers fitted.

    Floats hardly show the ionosphere, since the ambiguities absorb it. Integers show it well.
    """
    scale = learned.ionosphere_scale
    prior = constants.lively_prior if scale > constants.lively_scale else constants.quiet_prior
    needed_odds = constants.ionosphere_evidence * prior / (1 - prior)
    if model_weights[FLOORED] > needed_odds / (1 + needed_odds):
        scale += (strong_ionosphere(scale, constants) / constants.ionosphere) ** 2
    # The states' variances can fade no faster than this.
    scale *= math.exp(-2 * model_weights[STATED] * elapsed / constants.ionosphere_s)
    learned.ionosphere_scale = min(max(scale, 1.0), LARGEST_SCALE)
