"""The protection level of a fixed position."""

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.kernels.posterior.protection import protection_level
from ambifix.types import FloatArray

# The residuals show the scale of the errors that the integers can check. The position's errors
# include lasting ones that they cannot, so its scale is less sure, by this variance of ln s.
_SCALE_DOUBT = 0.25


def protection_level_of(
    space: Decorrelated,
    cross_covariance: FloatArray,
    covariances: FloatArray,
    residual: FloatArray,
    scales: FloatArray,
    risk: float,
    integrity_risk: float,
) -> float:
    """`space` holds all the ambiguities, and the next three arrays belong to what was fixed."""
    assert space.parameters is not None
    chosen, floating, all_fixed = (
        space.parameters.position,
        space.parameters.covariance,
        space.fixed_covariance,
    )
    if len(floating) > 3 or isinstance(chosen, list):
        cross_covariance = cross_covariance[chosen].copy()
        floating, all_fixed = (
            floating[chosen][:, chosen].copy(),
            all_fixed[chosen][:, chosen].copy(),
        )
    return protection_level(
        covariances,
        residual,
        cross_covariance,
        floating,
        all_fixed,
        scales,
        _SCALE_DOUBT,
        risk,
        integrity_risk,
    )
