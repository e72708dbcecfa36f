"""A float solution as the caller gave it, and the unknown integers that are formed from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import ProblemError, brief, invalid, named
from ambifix.layout import Layout, number_layout
from ambifix.numerics.combinations import (
    Numbering,
    combined_columns,
    form_differences,
    split_whole_cycles,
)
from ambifix.numerics.geodesy import UNSTATED
from ambifix.numerics.known_length import KnownLength
from ambifix.numerics.reduction import ASYMMETRY, LARGEST_EXACT, LARGEST_VARIANCE, SMALLEST_VARIANCE
from ambifix.numerics.screening import asymmetry
from ambifix.results.answers import Notice
from ambifix.types import BoolArray, FloatArray, IntArray


class FloatParameters(NamedTuple):
    values: FloatArray
    covariance: FloatArray
    cross_covariance: FloatArray
    position: IntArray  # The indices of those that form a position.
    known_length: KnownLength | None = None
    # Where the order of the cross-covariance's numbers was not certain, the other reading of them.
    transposed: FloatArray | None = None
    is_named: bool = False  # Whether the caller said which parameters are the position.
    frame: int = UNSTATED
    metres: FloatArray | None = None  # In a unit of each parameter, for a geodetic frame.
    is_doubtful: bool = False  # Whether the covariances are too spoilt for a protection level.

    def combine(self, rows: IntArray, cross: FloatArray | None = None) -> "FloatParameters":
        """The same parameters, for ambiguities that are these combinations with this `cross`."""
        if cross is None:
            cross = combined_columns(rows, self.cross_covariance)
        transposed = None if self.transposed is None else self.transposed @ rows.T
        return self._replace(cross_covariance=cross, transposed=transposed)


# Kernels take empty arrays where a problem has no parameters.
NO_PARAMETERS = FloatParameters(
    np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.empty(0, np.int64)
)


# The problem that every method starts from, with its map back to the caller's terms.


class FloatAmbiguities(NamedTuple):
    """The float solution as the caller wrote it, in arrays whose sizes agree."""

    ambiguities: FloatArray
    covariance: FloatArray
    parameters: FloatParameters | None = None
    labels: Sequence[str] | None = None
    layout: Layout | None = None  # None if each ambiguity is an unknown integer.
    are_all_whole: bool = False
    notices: tuple[Notice, ...] = ()

    @property
    def asks_for_combinations(self) -> bool:
        return self.layout is not None and self.layout.is_explicit


class Known(NamedTuple):
    """Integer combinations that are whole and have no variance, and so need no estimate."""

    every_row: IntArray  # All the combinations, the unknown ones too.
    is_known: BoolArray  # For each of those.
    values: IntArray


class Differences(NamedTuple):
    """The combinations of the caller's ambiguities that are unknown integers."""

    rows: IntArray  # Of coefficients, one for each of the caller's ambiguities.
    own: IntArray  # For each row, the caller's ambiguity that it is named after.
    numbering: Numbering
    known: Known | None

    @property
    def every_row(self) -> IntArray:
        return self.rows if self.known is None else self.known.every_row


class Problem(NamedTuple):
    """Floats whose true values are integers.

    floats + whole_cycles = differences.rows @ given.ambiguities. Without `differences`, the rows
    are those of the identity. The whole cycles are kept apart so that the floats stay exact.
    """

    floats: FloatArray
    covariance: FloatArray
    parameters: FloatParameters | None
    whole_cycles: IntArray
    given: FloatAmbiguities
    differences: Differences | None = None
    notices: tuple[Notice, ...] = ()  # Of repairs to it.

    @property
    def n_given(self) -> int:
        """How many ambiguities the caller sent."""
        return len(self.given.ambiguities)

    @property
    def known(self) -> Known | None:
        return None if self.differences is None else self.differences.known

    def callers_index(self, index: int) -> int:
        return index if self.differences is None else int(self.differences.own[index])

    def name(self, index: int) -> str:
        return named("ambiguity", self.callers_index(index), self.given.labels)

    def symmetric_covariance(self) -> FloatArray:
        return 0.5 * (self.covariance + self.covariance.T)

    def with_whole_cycles(self) -> FloatArray:
        return self.floats + self.whole_cycles


def plain_problem(
    floats: FloatArray, covariance: FloatArray, parameters: FloatParameters | None = None
) -> Problem:
    """A problem that a method sets itself on the way. Its terms are its own."""
    no_cycles = np.zeros(len(floats), np.int64)
    return Problem(
        floats, covariance, parameters, no_cycles, FloatAmbiguities(floats, covariance, parameters)
    )


# The errors for floats and covariances that cannot be used. Each names the ambiguity at fault.


def check_finite(floats: FloatArray, covariance: FloatArray, labels: Sequence[str] | None) -> None:
    for i in np.flatnonzero(~(np.abs(floats) < LARGEST_EXACT))[:1]:
        cause = "leaves no fraction of a cycle" if np.isfinite(floats[i]) else "is not finite"
        detail = f"The value {floats[i]} of {named('ambiguity', i, labels)} {cause}. Leave it out."
        raise ProblemError("not_finite", "ambiguities", detail)
    for i, j in np.argwhere(~(np.abs(covariance) <= LARGEST_VARIANCE))[:1]:
        detail = (
            f"covariance[{i}][{j}], in the row of {named('ambiguity', i, labels)}, is "
            f"{covariance[i, j]}, but must be finite and at most {LARGEST_VARIANCE:g}."
        )
        raise ProblemError("not_finite", "covariance", detail)


def asymmetry_error(
    full: FloatArray, field: str, labels: Sequence[str] | None = None
) -> ProblemError:
    with np.errstate(all="ignore"):
        sigmas, difference = np.sqrt(np.abs(full.diagonal())), np.abs(full - full.T)
        relative = np.where(difference > 0, difference / np.outer(sigmas, sigmas), 0.0)
    i, j = divmod(int(relative.argmax()), len(full))
    names = "" if labels is None else f" ({brief(labels[i])} with {brief(labels[j])})"
    advice = "Send a symmetric matrix."
    for side, empty in (("lower", np.triu(full, 1)), ("upper", np.tril(full, -1))):
        if not empty.any():
            advice = f"Only the {side} triangle is filled: mirror it, or send the lower one alone."
    detail = f"{field}[{i}][{j}] is {full[i, j]} but [{j}][{i}] is {full[j, i]}{names}."
    return ProblemError("not_symmetric", field, f"{detail} {advice}")


def diagnose(problem: Problem, failed_at: int) -> ProblemError:
    """Say what is wrong with a covariance that the factorisation refused."""
    covariance = problem.covariance
    check_finite(problem.floats, covariance, None)
    for i in np.flatnonzero(covariance.diagonal() < SMALLEST_VARIANCE)[:1]:
        detail = (
            f"The variance of {problem.name(i)} is {covariance[i, i]}, but must be positive "
            f"(at least {SMALLEST_VARIANCE:g}). A known ambiguity has a whole value, and "
            "zeros in all of its row."
        )
        return ProblemError("not_positive_definite", "covariance", detail)
    if failed_at < 0:
        return asymmetry_error(covariance, "covariance", problem.given.labels)
    detail = (
        f"covariance is not positive definite: given the others, {problem.name(failed_at)} has "
        "no variance left. Look for a repeated or dependent ambiguity, or for values printed "
        "with too few digits."
    )
    return ProblemError("not_positive_definite", "covariance", detail)


def inexact() -> ProblemError:
    """The error for integers that a float64 can no longer hold exactly."""
    return ProblemError(
        "not_finite",
        "covariance",
        "The variances span so many orders of magnitude that the integers outgrow 2^52. "
        "Check the units, and leave out ambiguities that are known or unobserved.",
    )


# From ambiguities as an engine holds them to combinations that are unknown integers.
#
# Differences within a group are integers, and so is twice a half-cycle ambiguity. Excluded and
# known ambiguities have nothing to be estimated.

# If every ambiguity is known, they go through the usual steps with this variance.
_KNOWN_VARIANCE = 1e-12
_NOTHING_TO_FIX = (
    "leaves nothing to fix. A group needs two members that are not excluded, and one of GLONASS "
    "needs three."
)


def form_problem(given: FloatAmbiguities) -> Problem:
    layout = given.layout
    if layout is None:
        floats, whole_cycles = split_whole_cycles(given.ambiguities)
        return Problem(floats, given.covariance, given.parameters, whole_cycles, given)

    numbering = number_layout(layout, len(given.ambiguities))
    parameters = given.parameters
    rows, own, floats, whole_cycles, covariance, cross, known_count, asymmetric = form_differences(
        given.ambiguities,
        given.covariance,
        (parameters or NO_PARAMETERS).cross_covariance,
        numbering,
    )
    if asymmetric > ASYMMETRY:
        _check_symmetry(given, layout)
    if len(rows) == 0:
        raise invalid("exclude" if layout.excluded else "groups", _NOTHING_TO_FIX)
    known = None
    if known_count == len(rows):
        covariance = _KNOWN_VARIANCE * np.eye(len(rows))
    elif known_count > 0:
        unknown = (floats != 0) | covariance.any(axis=1)
        known = Known(rows, ~unknown, whole_cycles[~unknown])
        rows, own = rows[unknown], own[unknown]
        floats, whole_cycles = floats[unknown], whole_cycles[unknown]
        covariance = covariance[np.ix_(unknown, unknown)].copy()
        cross = np.ascontiguousarray(cross[:, unknown])
    if parameters is not None:
        parameters = parameters.combine(rows, cross)
    differences = Differences(rows, own, numbering, known)
    return Problem(floats, covariance, parameters, whole_cycles, given, differences)


def _check_symmetry(given: FloatAmbiguities, layout: Layout) -> None:
    """Only the ambiguities that may be fixed need a sound covariance."""
    covariance = given.covariance
    if excluded := list(layout.excluded or ()):
        covariance = covariance.copy()
        covariance[excluded, :] = covariance[:, excluded] = 0.0
    if asymmetry(covariance) > ASYMMETRY:
        raise asymmetry_error(covariance, "covariance", given.labels)


def in_unknowns(differences: Differences, rows: IntArray, field: str) -> IntArray:
    """Integer combinations of the caller's ambiguities, as combinations of the problem's."""
    basis = differences.every_row.astype(np.float64)
    coefficients = np.rint(np.linalg.solve(basis @ basis.T, basis @ rows.T).T)
    for k in np.flatnonzero((coefficients @ basis != rows).any(axis=1))[:1]:
        detail = (
            f"has a combination (row {k}) that is no integer: within a group its coefficients must "
            "add up to 0, also when weighted by any channels, a half cycle needs an even one, and "
            "an excluded ambiguity none."
        )
        raise invalid(field, detail)
    if differences.known is not None:
        coefficients = coefficients[:, ~differences.known.is_known]
        coefficients = coefficients[coefficients.any(axis=1)]
    return np.ascontiguousarray(coefficients, np.int64)
