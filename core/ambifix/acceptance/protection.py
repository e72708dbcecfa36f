"""The protection level of a fixed position."""

import numpy as np

from ambifix.inputs.parameters import FloatParameters
from ambifix.kernels.conditioning import fixed_covariance
from ambifix.kernels.posterior.protection import protection_level
from ambifix.types import FloatArray

# The residuals show the scale of the errors that the integers can check. The position's errors
# include lasting ones that they cannot, so its scale is less sure, by this variance of ln s.
_SCALE_DOUBT = 0.25


def protection_level_of(
    parameters: FloatParameters,
    gain: FloatArray,
    cross_covariance: FloatArray,
    covariances: FloatArray,
    residual: FloatArray,
    scales: FloatArray,
    risk: float,
    integrity_risk: float,
) -> float:
    """`gain` belongs to all the ambiguities, and the next three arrays to what was fixed."""
    chosen = parameters.position
    position = np.ascontiguousarray(parameters.covariance[chosen][:, chosen])
    return protection_level(
        covariances,
        residual,
        np.ascontiguousarray(cross_covariance[chosen]),
        position,
        fixed_covariance(position, np.ascontiguousarray(gain[chosen])),
        scales,
        _SCALE_DOUBT,
        risk,
        integrity_risk,
    )
