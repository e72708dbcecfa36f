"""Whether the phases and the codes were sent with the same sign."""

import math

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.tracking.state import AXES, QUICK_CODE_ERROR, SLOW_CODE_ERROR, place
from ambifix.types import BoolArray, FloatArray, RecordArray

# Another reading of the phases is believed once it is a thousand times likelier.
BELIEVED = math.log(1000)
# The evidence against the signs is kept within these log odds, so that it can be overturned.
SURE_OF_SIGN = 30.0
_DEGREES = 4.0


@kernel
def _log_density(square: float) -> float:
    """Of Student's t, up to a constant. Its tails keep one reflected code from deciding."""
    return -(_DEGREES + 1) / 2 * math.log1p(square / _DEGREES)


@kernel
def sign_evidence(
    observations: RecordArray,
    tracks: RecordArray,
    is_unbroken: BoolArray,
    noise: RecordArray,
    decays: FloatArray,
) -> float:
    """The log odds that the codes' steps since the last epoch follow the phases', not oppose them.

    Both step when the engine's position does. Each step is taken from the mean of those before it
    in its group, which removes the clocks.
    """
    n = len(observations)
    weights = np.zeros(n)  # These are by group, and the means are weighted.
    phase_means = np.zeros(n)
    code_means = np.zeros(n)
    # An engine's position follows the codes' errors, which mimics the wrong sign along three axes.
    # That is worth half a χ² with three degrees of freedom at most, and twice its mean is allowed.
    log_odds = float(AXES)
    for i, each in enumerate(observations):
        if not is_unbroken[i] or math.isnan(each.code + tracks[i].code):
            continue
        renewed = noise[i].quick_code * (1 - decays[place(QUICK_CODE_ERROR, i, n)])
        renewed += noise[i].slow_code * (1 - decays[place(SLOW_CODE_ERROR, i, n)])
        weight = 1 / (2 * (noise[i].white_code + renewed))
        group = each.group
        phase = each.phase - tracks[i].phase - phase_means[group]
        code = each.code - tracks[i].code - code_means[group]
        share = weight / (weights[group] + weight)
        precision = weights[group] * share
        log_odds += _log_density(precision * (code - phase) ** 2)
        log_odds -= _log_density(precision * (code + phase) ** 2)
        phase_means[group] += share * phase
        code_means[group] += share * code
        weights[group] += weight
    return log_odds


@kernel
def summed_sign_evidence(before: float, evidence: float) -> float:
    """A cumulative sum (Page 1954). An alarm goes to the floor, so a few quiet epochs keep it."""
    total = before + evidence
    if total < -BELIEVED <= before:
        return -SURE_OF_SIGN
    return min(max(total, -SURE_OF_SIGN), 0.0)
