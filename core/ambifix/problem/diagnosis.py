"""The errors for floats and covariances that cannot be used. Each names the ambiguity at fault."""

from collections.abc import Sequence

import numpy as np

from ambifix.errors import ProblemError, brief, named
from ambifix.kernels.lattice.factorization import LARGEST_VARIANCE, SMALLEST_VARIANCE
from ambifix.kernels.lattice.reduction import LARGEST_EXACT
from ambifix.problem.problem import Problem
from ambifix.types import FloatArray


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
