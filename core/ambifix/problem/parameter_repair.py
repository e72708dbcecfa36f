"""What to do when the parameters' covariance does not fit the other two.

A filter with dynamics subtracts numbers of a million m² to get a position's variance, and keeps few
digits or none. Its ambiguities and their covariance with the position stay good, and so do the
integers and the fixed position. So only a blunder is refused.
"""

import numpy as np

from ambifix.errors import ProblemError
from ambifix.kernels.conditioning import GROSS_ERROR, SWAMPED, is_positive
from ambifix.kernels.screening import asymmetry
from ambifix.problem.parameters import FloatParameters
from ambifix.results.answers import Notice
from ambifix.types import FloatArray

# The ambiguities cannot explain more of a variance than there is. Round-off that leaves a matrix
# positive definite has made it seem so by a factor of 1.8 for a position, and of 30 for a single
# parameter. Metres for cycles make it at least 15, and millimetres for metres a million.
_POSITION_BLUNDER, _SINGLE_BLUNDER = 4.0, 1000.0
# The variance of a real signal's carrier phase, between two receivers, in cycles².
_PHASE_VARIANCE = 0.03**2
# In m². Phases that seem to leave this much show that the cross-covariance is spoilt as well.
_DIVERGED = 1.0

_UNRELIABLE = Notice(
    code="parameter_covariance",
    message="Given the ambiguities, the parameters' covariance is not positive definite, as after "
    "round-off in a filter. Their values and the integers are unaffected.",
)
_REBUILT = Notice(
    code="parameter_covariance",
    message="A filter's round-off has spoilt the position's covariance, so it is rebuilt from "
    "cross_covariance and the noise of a usual carrier phase.",
)
_DOUBTFUL = Notice(
    code="parameter_covariance",
    message="The position's covariance does not fit the others, as in a filter that diverges, "
    "or with other units. It is rebuilt from cross_covariance, and there is no protection level.",
)
_TRANSPOSED = (
    "parameters.cross_covariance fits the other covariances only if transposed, so its numbers "
    "seem to be in column-major order, as RTKLIB, MATLAB and Fortran keep them. Send it row by "
    "row, with one row for each parameter, or as nested rows."
)


def _is_covariance(matrix: FloatArray) -> bool:
    return asymmetry(matrix) < GROSS_ERROR and is_positive(matrix, np.zeros(len(matrix)))


def _refuse_transposed(given: FloatParameters, ambiguities: FloatArray, own: FloatArray) -> None:
    """The wrong order scatters the numbers, which then seem to explain far more than they do."""
    if given.transposed is not None:
        other = given.transposed @ np.linalg.solve(ambiguities, given.transposed.T)
        fits = is_positive(given.covariance - other, 1e-6 * given.covariance.diagonal())
        if other.trace() < own.trace() * (1 if fits else 0.5):
            raise ProblemError("not_positive_definite", "parameters", _TRANSPOSED)


def _refuse_other_units(given: FloatParameters, explained: FloatArray, own: FloatArray) -> None:
    """Refuse a covariance that is sound by itself, and far too small for the other two.

    `explained` has the variances that the ambiguities account for, and `own` is the position's
    covariance.
    """
    axes = given.position
    excess = explained / np.maximum(np.abs(given.covariance.diagonal()), 1e-100)
    if explained[axes].sum() > _POSITION_BLUNDER * own.trace() and _is_covariance(own):
        worst = axes[excess[axes].argmax()]
    elif excess.max() > _SINGLE_BLUNDER and _is_covariance(given.covariance):
        worst = excess.argmax()
    else:
        return
    raise ProblemError(
        "not_positive_definite",
        "parameters",
        f"Given the ambiguities, parameter {worst} would have a negative variance. "
        "Take all three covariances from one float solution, in the same units and order.",
    )


def usable_parameters(
    given: FloatParameters, ambiguities: FloatArray, design: FloatArray | None
) -> tuple[FloatParameters, Notice]:
    """The parameters to go on with, and the warning.

    `ambiguities` is their covariance. Any `design` says which signals each of them holds.
    """
    gain = np.linalg.solve(ambiguities, given.cross_covariance.T).T
    explained = gain @ given.cross_covariance.T
    axes = given.position
    block = axes[:, None], axes
    stated = given.covariance[block]
    _refuse_transposed(given, ambiguities, explained)
    _refuse_other_units(given, explained.diagonal(), stated)

    own = stated - explained[block]
    round_off = np.abs(stated - stated.T).max()
    is_swamped = round_off > SWAMPED * np.abs(own.diagonal()).min()
    if not is_swamped and is_positive(own, GROSS_ERROR * stated.diagonal()):
        return given, _UNRELIABLE
    # An error of a phase moves the position just as the same error of its ambiguity does.
    response = gain[axes] if design is None else gain[axes] @ design
    own_noise = _PHASE_VARIANCE * response @ response.T
    rebuilt = explained[block] + own_noise
    covariance = given.covariance.copy()
    covariance[block] = 0.5 * (rebuilt + rebuilt.T)
    is_doubtful = given.is_doubtful or not is_swamped or bool(own_noise.trace() > _DIVERGED)
    usable = given._replace(covariance=covariance, transposed=None, is_doubtful=is_doubtful)
    return usable, _DOUBTFUL if is_doubtful else _REBUILT
