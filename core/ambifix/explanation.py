"""Why the default test decided as it did, in a sentence, and the hints at a caller's mistakes."""

import math
from collections.abc import Sequence

import numpy as np

from ambifix.labels import reference_of
from ambifix.lattice import Lattice
from ambifix.numerics.follow import Verdict
from ambifix.numerics.geodesy import HIGHEST_RADIUS, LOWEST_RADIUS
from ambifix.numerics.resolve import Resolution
from ambifix.numerics.success import log_volume
from ambifix.numerics.suspects import best_fit_as_metres
from ambifix.outcome import Decision
from ambifix.problem import FloatParameters, Problem
from ambifix.results.answers import STRONG_IONOSPHERE, Cause, ModelCheck, Notice, Suspect
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray

_MOST_NAMED = 6
# Real data has too few wrong fixes to confirm a smaller risk, so no sentence claims one.
_LEAST_SHOWN = 0.001
_COMPLAINTS: dict[Cause, str] = {
    "barely_observed": "barely observed",
    "biased": "biased",
    "half_cycle": "half a cycle off",
    "reference_biased": "biased",
    "reference_half_cycle": "half a cycle off",
    "slipped": "to have slipped",
}
_SINGLE_DIFFERENCES = (
    "the ambiguities share an unknown offset, as single differences do; name their groups, or "
    "send double differences"
)
OUT_OF_TIME = "the time limit cut the work short; raise time_limit_ms"
_STRENGTHEN = "more satellites, signals or epochs would help"


def _percent(risk: float) -> str:
    digits = 0 if risk >= 0.1 else 1 if risk >= 0.01 else 2
    return "over 99.9%" if risk < _LEAST_SHOWN else f"{100 * (1 - risk):.{digits}f}%"


def _names(suspects: Sequence[Suspect]) -> str:
    names = [each.label or f"ambiguity {each.index}" for each in suspects[:_MOST_NAMED]]
    if len(suspects) > len(names):
        names.append(f"{len(suspects) - len(names)} more")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _complaints(suspects: Sequence[Suspect]) -> str:
    clauses = []
    for cause in dict.fromkeys(each.cause for each in suspects):
        alike = [each for each in suspects if each.cause == cause]
        if cause.startswith("reference"):
            references = {reference_of(each.label) for each in alike}
            name = references.pop() if len(references) == 1 else None
            subject = f"the reference {name or f'satellite of {_names(alike)}'} seems"
        else:
            subject = f"{_names(alike)} {'seems' if len(alike) == 1 else 'seem'}"
        clauses.append(f"{subject} {_COMPLAINTS[cause]}")
    return ", and ".join(clauses)


def explain_fix(
    fixed: int,
    n: int,
    risk: float,
    check: ModelCheck,
    suspects: Sequence[Suspect],
    are_single_differences: bool = False,
) -> str:
    sure = _percent(risk)
    if fixed == n:
        aside = ""
        if not check.consistent:
            aside = ", although the floats are noisier than their covariance says"
        return f"Every ambiguity is fixed, with a probability of {sure}{aside}."
    if are_single_differences:
        why = _SINGLE_DIFFERENCES
    else:
        why = _complaints(suspects) or f"the model is too weak for the rest; {_STRENGTHEN}"
    return f"{fixed} of {n} integers are fixed, with a probability of {sure}, since {why}."


def _too_weak(risk: float, threshold: float) -> str:
    return (
        f"the model is too weak: the likeliest integers have a probability of {_percent(risk)}, "
        f"and {100 * threshold:.6g}% is needed; {_STRENGTHEN}"
    )


def explain_float_epoch(
    verdict: Verdict, is_stormy: bool, check: ModelCheck, suspects: Sequence[Suspect]
) -> str:
    """Why nothing was fixed of the filter's floats. Their units and form cannot be the cause."""
    if not verdict.is_complete:
        why = OUT_OF_TIME
    elif is_stormy:
        why = STRONG_IONOSPHERE
    elif suspects:
        why = f"{_complaints(suspects)}; {_STRENGTHEN}"
    elif not check.consistent:
        why = (
            f"the phases fit no integers as well as their noise says (variance factor "
            f"{check.variance_factor:.3g}); multipath, the atmosphere or a wrong base position may "
            "be the cause"
        )
    else:
        why = _too_weak(verdict.least_risk, 1 - verdict.limit)
    return f"Nothing is fixed, since {why}."


def explain_rejection(
    decision: Decision,
    resolution: Resolution,
    lattice: Lattice,
    suspects: Sequence[Suspect],
    observed: IntArray,
    is_partial: bool,
    budget: Budget,
) -> str:
    """Why nothing was fixed, and what would help. `is_partial` says that parts were tried."""
    problem = lattice.problem
    check = decision.model_check
    factor = 0.0 if check is None else check.variance_factor
    if decision.reason == "time_limit":
        why = OUT_OF_TIME
    elif decision.reason == "candidate_not_best":
        why = "other integers fit better than the ones proposed"
    elif looks_like_weights(problem, lattice):
        why = "the covariance looks like a weight matrix; send it as information"
    elif looks_like_single_differences(observed):
        why = _SINGLE_DIFFERENCES
    elif suspects:
        why = _complaints(suspects)
        if len(suspects) == lattice.n > 1 and suspects[0].cause.startswith("reference"):
            why += ", or these are single differences"
        why += f"; {_STRENGTHEN}" if is_partial else "; par can fix the rest"
    elif (
        factor > 1
        and resolution.tail_mass > 0.3
        and looks_like_metres(problem, lattice, factor * lattice.n, budget)
    ):
        why = "the floats fit integers only if they are metres; send them in cycles"
    elif check is not None and not check.consistent:
        why = (
            f"the floats are further from all integers than their covariance allows (variance "
            f"factor {factor:.3g}); look for cycle slips and multipath, and check that they are "
            "double differences in cycles"
        )
    else:
        why = _too_weak(resolution.least_risk, decision.threshold or 1)
    return f"Nothing is fixed, since {why}."


# Signs that a problem was put together wrongly. They give hints, and never change a decision.

# Meaningless floats fit as well as a given vector with a probability of at most the volume of its
# ellipsoid. A hint needs a volume below this one.
_LOG_BY_CHANCE = math.log(0.003)
_LARGEST_RETRIED = 60


def looks_like_weights(problem: Problem, lattice: Lattice) -> bool:
    """Whether the covariance seems to be an inverse one.

    Double differences correlate positively, so the inverse of their covariance has negative
    entries.
    """
    covariance = problem.covariance
    return lattice.adop > 1 and lattice.n > 1 and bool(covariance.sum() < covariance.trace())


def looks_like_single_differences(observed: IntArray) -> bool:
    """Whether only differences were observed, so that an offset common to them is free."""
    return len(observed) > 0 and not observed.sum(axis=1).any()


def looks_like_metres(problem: Problem, lattice: Lattice, norm: float, budget: Budget) -> bool:
    """The floats fit no integers, but do fit once they are divided by the usual wavelengths."""
    fits = log_volume(lattice.n, lattice.log_determinant, norm) < _LOG_BY_CHANCE
    if fits or lattice.n > _LARGEST_RETRIED:
        return False
    return (
        best_fit_as_metres(problem.with_whole_cycles(), problem.covariance, budget) < _LOG_BY_CHANCE
    )


# Whether what is taken for the position looks like one. If not, no level can be given.

# Degrees beside metres make variances differ by 1e10. Geometry makes it a few hundred at most.
_OTHER_UNIT = 1e6
# A cycle is about 0.2 m of range, so one on each ambiguity moves a position by at least this. An
# attitude in radians or a sensor's bias hardly moves.
_LEAST_RESPONSE = 0.01

_ADVICE = "so there is no protection level. Name its indices in position, and its axes in frame."
_MIXED_UNITS = Notice(
    code="position_assumed",
    message=f"The position's parameters do not seem to be in one unit, {_ADVICE}",
)
_NO_POSITION = Notice(
    code="position_assumed",
    message=f"The first three parameters do not look like a position, {_ADVICE}",
)


def _is_geocentric(position: Sequence[float]) -> bool:
    return LOWEST_RADIUS < math.hypot(*position) < HIGHEST_RADIUS


def doubt_about_position(problem: Problem, given: FloatParameters) -> Notice | None:
    """The warning, if there is cause for one. A position near the Earth's surface is ECEF."""
    axes = given.position.tolist()
    if given.metres is not None or len(axes) != 3:
        return None
    values = given.values.tolist()
    if _is_geocentric([values[axis] for axis in axes]):
        return None
    _, middle, largest = sorted(given.covariance.item(axis, axis) for axis in axes)
    if largest > _OTHER_UNIT * middle > 0:
        return _MIXED_UNITS
    if given.is_named or len(values) == 3:
        return None
    if any(_is_geocentric(values[i : i + 3]) for i in range(1, len(values) - 2)):
        return _NO_POSITION
    response = np.linalg.solve(problem.symmetric_covariance(), given.cross_covariance[:3].T)
    return _NO_POSITION if np.linalg.norm(response, axis=0).min() < _LEAST_RESPONSE else None
