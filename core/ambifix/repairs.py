"""What an engine has done to its floats: round-off in their covariances, and held integers."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.special import gammainc

from ambifix.errors import ProblemError, listing
from ambifix.layout import Layout, number_layout
from ambifix.numerics.combinations import GROSS_ERROR, SWAMPED, integer_rows, is_positive
from ambifix.numerics.hold import HeldIntegers
from ambifix.numerics.reduction import ASYMMETRY
from ambifix.numerics.screening import asymmetry, close_to_integers
from ambifix.numerics.signals import Signals
from ambifix.problem import FloatAmbiguities, FloatParameters, Problem
from ambifix.results.answers import Notice
from ambifix.runtime.budget import Budget, has_time_for
from ambifix.types import FloatArray

# If more than this share would have to go, the fault is not that of some ambiguities.
_FEW = 0.25
# Round-off has been seen to reach 0.005 cycles². A larger defect of the whole matrix is a blunder.
_LARGEST_DEFECT = 0.02
# An eigenvalue this near to 0, relative to the largest, is that of dependent ambiguities.
_ZERO = 1e-12
_CODES = ("not_symmetric", "not_positive_definite")


def repair_covariance(
    given: FloatAmbiguities, refusal: ProblemError, budget: Budget
) -> FloatAmbiguities | None:
    """The float solution to go on with, with a warning. None if the `refusal` stands.

    A few spoilt ambiguities are excluded. If round-off is in all of them, all get less weight.
    """
    stated, layout = given.covariance, given.layout or Layout()
    n = len(stated)
    is_one_triangle = not np.tril(stated * stated.T, -1).any() and (stated != stated.T).any()
    if refusal.field != "covariance" or refusal.code not in _CODES or is_one_triangle:
        return None
    flops = 20.0 * n**3
    if not has_time_for(budget, flops):
        return None
    excluded, full = list(layout.excluded or ()), 0.5 * (stated + stated.T)
    spoilt, gap = _asymmetric(stated, excluded)
    defect = max(gap, _most_negative(full, layout)[0])
    if defect == 0:
        return None
    while len(spoilt) <= _FEW * (n - len(excluded)) and has_time_for(budget, flops):
        rest = layout._replace(excluded=(*excluded, *spoilt))
        negative, worst = _most_negative(full, rest)
        if negative == 0:
            labels = given.labels
            names = listing([labels[i] if labels else f"ambiguity {i}" for i in sorted(spoilt)])
            return _with_warning(given._replace(layout=rest), f"These are set aside: {names}.")
        spoilt.append(worst)
    if defect > _LARGEST_DEFECT:
        return None
    widened = given._replace(
        # The first `defect` brings the least variance up to 0, and the second allows for its error.
        covariance=full + 2 * defect * np.eye(n),
        parameters=given.parameters and given.parameters._replace(is_doubtful=True),
        layout=layout,
    )
    remedy = f"{2 * defect:.2g} is added to each variance, and there is no protection level"
    return _with_warning(widened, f"That concerns them all, so {remedy}.")


def _with_warning(given: FloatAmbiguities, remedy: str) -> FloatAmbiguities:
    cause = "The covariance is not symmetric and positive definite, as after round-off in a filter."
    notice = Notice(code="ambiguity_covariance", message=f"{cause} {remedy}")
    return given._replace(notices=(*given.notices, notice))


def _most_negative(covariance: FloatArray, layout: Layout) -> tuple[float, int]:
    """How far below 0 the variance of a direction is, and the ambiguity that has most of it."""
    rows = integer_rows(covariance, number_layout(layout, len(covariance)))[0]
    if len(rows) == 0:
        return 0.0, -1
    basis = np.linalg.qr(rows.T.astype(np.float64))[0]  # So that no reference is favoured.
    variances, directions = np.linalg.eigh(basis.T @ covariance @ basis)
    if variances[0] >= -_ZERO * np.abs(covariance).max():
        return 0.0, -1
    return float(-variances[0]), int(np.abs(basis @ directions[:, 0]).argmax())


def _asymmetric(covariance: FloatArray, excluded: list[int]) -> tuple[list[int], float]:
    """The ambiguities that are in the most pairs whose two entries differ, and the largest gap."""
    sigmas, gaps = np.sqrt(np.abs(covariance.diagonal())), np.abs(covariance - covariance.T)
    gaps[excluded, :] = gaps[:, excluded] = 0.0
    differs = gaps > ASYMMETRY * np.outer(sigmas, sigmas)
    counts, spoilt = differs.sum(axis=1), []
    while counts.max() > 0:
        spoilt.append(worst := int(counts.argmax()))
        counts -= differs[worst]
        counts[worst] = 0
    return spoilt, float(gaps[differs].max(initial=0.0))


# What to do when the parameters' covariance does not fit the other two.
#
# A filter with dynamics subtracts numbers of a million m² to get a position's variance, and keeps
# few digits or none. Its ambiguities and their covariance with the position stay good, and so do
# the integers and the fixed position. So only a blunder is refused.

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


def repair_parameters(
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


# Floats that the engine has tied to integers, as in fix-and-hold. They prove nothing.

# In cycles²: an integer that was held without proof may be any.
_UNKNOWN_VARIANCE = 100.0
# In cycles: held floats within this of the memory's integers were tied to those same ones.
_SAME_INTEGERS = 0.25


def without_unproven(
    problem: Problem,
    held: Sequence[int],
    signals: Signals,
    past: HeldIntegers,
) -> tuple[Problem, float]:
    """The problem as far as it can be trusted, and the least risk that its proven holds leave.

    A wrong hold has moved all the floats and the parameters, along their covariance with the held
    combinations. So that direction gets a variance which makes it barely observed.
    """
    differences = problem.differences
    rows = np.eye(problem.n_given) if differences is None else differences.rows.astype(np.float64)
    tied = null_space(np.delete(rows, held, axis=1).T).T
    moves = tied @ signals.design
    least_risk = 0.0
    if past.least_risk < 1:
        is_proven = past.nodes["is_proven"] != 0
        misfit = tied @ (problem.with_whole_cycles() - signals.design @ past.nodes["integer"])
        comparable = null_space(np.round(moves[:, ~is_proven], 9).T).T
        if len(comparable) and np.mean((comparable @ misfit) ** 2) < _SAME_INTEGERS**2:
            moves = moves[:, ~is_proven]
            least_risk = past.least_risk

    covariance = problem.symmetric_covariance()
    per_unit = tied.T @ np.linalg.pinv(tied @ covariance @ tied.T) @ moves
    weights = math.sqrt(_UNKNOWN_VARIANCE) * per_unit
    shifts: FloatArray = covariance @ weights
    parameters = problem.parameters
    if parameters is not None:
        own = parameters.cross_covariance @ weights
        parameters = parameters._replace(
            covariance=parameters.covariance + own @ own.T,
            cross_covariance=parameters.cross_covariance + own @ shifts.T,
            transposed=None,
        )
    # The way back to the caller's ambiguities needs their covariance to match.
    stated = problem.given.covariance
    callers_shifts = 0.5 * (stated + stated.T) @ rows.T @ weights
    trusted = problem._replace(
        covariance=problem.covariance + shifts @ shifts.T,
        parameters=parameters,
        given=problem.given._replace(covariance=stated + callers_shifts @ callers_shifts.T),
    )
    return trusted, least_risk


# Floats that lie too close to integers to be independent of them.

ALL_WHOLE = Notice(
    code="looks_held",
    message="The floats are all whole numbers, which their covariance says they cannot be. Check "
    "that they are the floats, and not row numbers, rounded values or an earlier fix.",
)
LOOKS_HELD = Notice(
    code="looks_held",
    message="The floats lie too close to integers to be independent of them, so there is no "
    "protection level. If the engine holds its fixes, name those ambiguities in held.",
)
# An engine holds most of its floats, whose fractions and sigmas are then within this many cycles.
_CLOSE, _MOST, _FEWEST = 0.15, 0.7, 4
# This many floats show a hold as well as a network's thousand do.
_ENOUGH = 100
# The customary false-alarm rate of geodetic testing (Baarda 1968).
_BY_CHANCE = 0.001


def looks_held(problem: Problem) -> bool:
    """Whether the floats are far closer to integers than their covariance lets them be.

    A hold moves them most where the data say least, which is along the three axes of the position.
    So this is a χ² test, from below, of the three least precise directions.
    """
    close = close_to_integers(problem.floats, problem.covariance, _CLOSE)
    if len(close) < max(_MOST * len(problem.floats), _FEWEST):
        return False
    close = close[:_ENOUGH]
    floats, covariance = problem.floats[close], problem.covariance[np.ix_(close, close)]
    variances, directions = np.linalg.eigh((covariance + covariance.T) / 2)
    residuals = (floats - np.rint(floats)) @ directions[:, -3:]
    norm = np.sum(residuals**2 / np.abs(variances[-3:]).clip(1e-300))
    return bool(gammainc(3 / 2, norm / 2) < _BY_CHANCE)
