"""The protection level of a fixed position."""

from ambifix.acceptance.decision import Decision
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.kernels.posterior.protection import protection_level
from ambifix.types import FloatArray

# The residuals show the scale of the errors that the integers can check. The position's errors
# include lasting ones that they cannot, so its scale is less sure, by this variance of ln s.
_SCALE_DOUBT = 0.25


def protection_level_of(
    space: Decorrelated,
    floats: FloatArray,
    covariances: FloatArray,
    cross_covariance: FloatArray,
    decision: Decision,
    integrity_risk: float,
) -> float | None:
    """The distance from the fixed position within which the truth lies.

    `space` holds all the ambiguities. The three arrays belong to what `decision` fixed. There is
    no level where the position's covariance had to be rebuilt.
    """
    assert space.parameters is not None
    assert decision.posterior is not None
    assert decision.risk is not None
    if space.parameters.rebuilt:
        return None
    return protection_level(
        covariances,
        floats,
        decision.integers,
        cross_covariance,
        space.parameters.covariance,
        space.fixed_covariance,
        space.parameters.position,
        decision.posterior.scales,
        _SCALE_DOUBT,
        decision.risk,
        integrity_risk,
    )
