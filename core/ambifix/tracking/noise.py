"""How large each signal's errors are expected to be."""

import math

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.tracking.constants import Constants
from ambifix.types import FloatArray, RecordArray, record_type

# The variances of one signal's errors, in m².
NOISE = record_type(
    white_phase=float, lasting_phase=float, white_code=float, quick_code=float, slow_code=float
)

_L1_M = 0.190293673
_LOWEST_SINE = 0.05  # About 3°. Below that, the mapping functions would grow without bound.
_USUAL_CN0 = 45.0
# A codeless L2 reads far lower than it performs, so a signal counts as within this many dB of the
# best of its satellite.
_BELOW_THE_BEST = 6.0
# The Earth's radius over that of a shell 350 km above it.
_SHELL = 6371 / (6371 + 350)


@kernel
def slant(elevation: float) -> float:
    """The troposphere's delay along the line of sight, over that at the zenith."""
    return 1 / max(math.sin(elevation), _LOWEST_SINE)


@kernel
def obliquity(elevation: float) -> float:
    """The same for the ionosphere."""
    return 1 / math.sqrt(1 - (_SHELL * math.cos(elevation)) ** 2)


@kernel
def dispersion(wavelength: float) -> float:
    """The ionosphere's delay on this carrier, over that on L1."""
    return (wavelength / _L1_M) ** 2


@kernel
def _relative_variances(observations: RecordArray, constants: Constants) -> FloatArray:
    """Each signal's variance over that of one at 45° and 45 dB-Hz."""
    best = np.zeros(len(observations))
    for each in observations:
        if each.cn0 > best[each.satellite]:
            best[each.satellite] = each.cn0
    usual = 1 + 10 ** ((constants.weak_cn0 - _USUAL_CN0) / 10)
    variances = np.empty(len(observations))
    for i, each in enumerate(observations):
        cn0 = max(each.cn0, best[each.satellite] - _BELOW_THE_BEST) if each.cn0 > 0 else _USUAL_CN0
        by_strength = (1 + 10 ** ((constants.weak_cn0 - cn0) / 10)) / usual
        variances[i] = by_strength * (1 + slant(each.elevation) ** 2) / 3
    return variances


@kernel
def noise_of(observations: RecordArray, learned: RecordArray, constants: Constants) -> RecordArray:
    relative = _relative_variances(observations, constants)
    noise = np.empty(len(observations), NOISE)
    for i, own in enumerate(noise):
        phase = constants.phase_sigma**2 * relative[i]
        own.white_phase = phase * (1 - constants.phase_share) * learned.phase_scale
        # Innovations mostly show the white noise, so the lasting error follows only halfway.
        own.lasting_phase = phase * constants.phase_share * math.sqrt(learned.phase_scale)
        code = constants.code_sigma**2 * relative[i] * learned.code_scale
        own.quick_code = code * constants.quick_code_share
        own.slow_code = code * constants.slow_code_share
        own.white_code = code - own.quick_code - own.slow_code
    return noise


@kernel
def strong_ionosphere(scale: float, constants: Constants) -> float:
    """The vertical sigma that may lie on top of the one learned, as a share of the baseline."""
    learned = constants.ionosphere * math.sqrt(scale)
    return max(constants.strong_ionosphere, constants.stronger_by * learned)


@kernel
def strong_delays(
    epochs: RecordArray, scale: float, observations: RecordArray, constants: Constants
) -> FloatArray:
    """For each signal, the sigma of a strong ionosphere between the receivers, in cycles."""
    squared_distance = 0.0
    for axis in range(3):
        squared_distance += (epochs[0].position[axis] - epochs[0].base_position[axis]) ** 2
    vertical = strong_ionosphere(scale, constants) * math.sqrt(squared_distance)
    delays = np.empty(len(observations))
    for i, each in enumerate(observations):
        metres = vertical * obliquity(each.elevation) * dispersion(each.wavelength)
        delays[i] = metres / each.wavelength
    return delays
