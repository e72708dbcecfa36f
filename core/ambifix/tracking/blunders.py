"""Residuals that are not what `track` asks for, though each number could be."""

import math

import numpy as np

from ambifix.estimators.decorrelation import decorrelate
from ambifix.estimators.least_squares import search
from ambifix.inputs.residuals import Residuals
from ambifix.problem.differences import problem_of
from ambifix.results.answers import Notice
from ambifix.runtime.budget import Budget, allowance
from ambifix.tracking.following import Followed, floats_of_one_epoch
from ambifix.tracking.signs import BELIEVED
from ambifix.tracking.state import AXES
from ambifix.types import FloatArray

# In metres. Beyond it, a direction that is good to 0.01° costs a range two centimetres.
_FARTHEST = 100.0
# Fewer differences than this may all be near zero by chance.
_FEWEST = 4
# The work for each search. It is enough wherever the right integers stand out.
_WORK = 2e4

_OPPOSITE_SIGNS = Notice(
    code="opposite_signs",
    message="The phases and the codes seem to have opposite signs. Both must be rover minus base, "
    "observed minus computed.",
)
_IN_CYCLES = Notice(
    code="phases_in_cycles",
    message="The phases fit integers only if they are cycles. Send them in metres.",
)
_NO_AMBIGUITIES = Notice(
    code="no_ambiguities",
    message="All the phases of each group are within half a cycle of each other, so they seem to "
    "have had their ambiguities subtracted. Add each float ambiguity back, in metres.",
)


def blunder_in(residuals: Residuals, followed: Followed, budget: Budget) -> Notice | None:
    """The warning that forbids a fix at this epoch, if there is one."""
    state = followed.step.state
    offset = math.hypot(*state.mean[:AXES].tolist())
    if offset > _FARTHEST:
        message = (
            f"The residuals put the rover {offset:,.0f} m from rover_position, which is too far "
            "for a fix. Compute them again at this answer's estimate."
        )
        return Notice(code="position_far_off", message=message)
    if state.learned["same_sign"].item() < -BELIEVED:
        return _OPPOSITE_SIGNS
    # Proven integers vouch for the caller's units, unless all the phases have jumped since.
    if followed.memory.header["risk"].item() < 1 and followed.step.is_unbroken.any():
        return None
    return _NO_AMBIGUITIES if _lacks_ambiguities(residuals) else _better_reading(residuals, budget)


def _lacks_ambiguities(residuals: Residuals) -> bool:
    cycles = (residuals.phases / residuals.wavelengths).tolist()
    differences = [
        cycles[i] - cycles[members[0]]
        for members in residuals.layout.members(len(cycles)).values()
        for i in members[1:]
    ]
    return len(differences) >= _FEWEST and max(map(abs, differences)) < 0.5


def _log_fit(norm: float, degrees: int) -> float:
    """The log likelihood of a squared norm, at the scale of 1 or more that suits it best.

    The scale is free because one epoch has not yet taught the filter its noise.
    """
    scale = max(norm / degrees, 1.0)
    return -(norm / scale + degrees * math.log(scale)) / 2


def _better_reading(residuals: Residuals, budget: Budget) -> Notice | None:
    """Whether this epoch alone fits integers far better with its phases read in another way.

    Its covariance is the same for every reading, and each float moves by its phase's change.
    """
    given = floats_of_one_epoch(residuals)._replace(parameters=None)
    phases = np.nan_to_num(residuals.phases)

    def log_fit(other_phases: FloatArray) -> float:
        floats = given.ambiguities + (other_phases - phases) / residuals.wavelengths
        with allowance(budget, _WORK):
            lattice = decorrelate(problem_of(given._replace(ambiguities=floats)), budget)
            return _log_fit(search(lattice, 1, budget).norms[0], lattice.n)

    needed = log_fit(phases) + BELIEVED
    if needed >= 0:  # Not even a perfect fit would do.
        return None
    if log_fit(phases * residuals.wavelengths) > needed:
        return _IN_CYCLES
    return _OPPOSITE_SIGNS if log_fit(-phases) > needed else None
