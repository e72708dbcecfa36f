"""From a caller's arguments to a checked problem."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ambifix.errors import ProblemError, invalid, mismatch
from ambifix.inputs import arrays
from ambifix.inputs.closeness import ALL_WHOLE
from ambifix.inputs.glonass import check_channels
from ambifix.inputs.information import covariance_from
from ambifix.inputs.labels import indices_named, indices_of
from ambifix.inputs.parameters import NO_PARAMETERS, read_parameters
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Layout
from ambifix.kernels.screening import (
    SINGLE_PRECISION,
    SOUND,
    count_whole,
    is_ordinary,
    lost_fractions,
)
from ambifix.runtime.budget import check_dimension
from ambifix.types import FloatArray

Some = Sequence[int | str] | None


def refuse_lost_fractions(values: FloatArray, field: str) -> None:
    """Whole numbers fit the integers perfectly, so any test would accept them."""
    if (found := lost_fractions(values)) != SOUND:
        how = "stored as float32" if found == SINGLE_PRECISION else "printed with too few digits"
        detail = (
            f"{field} has values as large as {np.abs(values).max():.9g} that have lost their "
            f"fractions, as if {how}. Send float64 with all its digits, or subtract the whole "
            "cycles first."
        )
        raise ProblemError("lost_precision", field, detail)


def read_plain_problem(
    ambiguities: Any,
    covariance: Any,
    parameters: Mapping[str, Any] | None = None,
    labels: Sequence[str] | None = None,
    position: Sequence[int] | None = None,
    known_length: Mapping[str, Any] | None = None,
    frame: str | None = None,
) -> Problem:
    """The caller's own ambiguities, with sizes that agree."""
    ambiguities = arrays.vector(ambiguities, "ambiguities")
    n = len(ambiguities)
    check_dimension(n, "ambiguities")
    covariance = arrays.symmetric(covariance, "covariance", n)
    if labels is not None and len(labels) != n:
        raise mismatch("labels", f"has {len(labels)} names, but there are {n} ambiguities.")
    if parameters is not None:
        real = read_parameters(parameters, n, position, known_length, frame)
        return Problem(ambiguities, covariance, real, labels)
    if position is not None or known_length is not None or frame is not None:
        field = "known_length" if known_length else "frame" if frame else "position"
        raise invalid(field, "needs parameters, which are missing.")
    return Problem(ambiguities, covariance, None, labels)


def read_covariance_alone(
    covariance: Any,
    ambiguities: Any,
    parameters: Mapping[str, Any] | None,
    labels: Sequence[str] | None,
) -> Problem:
    """A problem whose floats do not matter."""
    if ambiguities is None:
        covariance = arrays.symmetric(covariance, "covariance", len(labels or ()) or None)
        ambiguities = np.zeros(len(covariance))
    problem = read_plain_problem(ambiguities, covariance, parameters, labels)
    if problem.parameters is not None:
        problem.parameters.check_values()
    return problem


def read_problem(
    ambiguities: Any,
    covariance: Any,
    information: Any,
    parameters: Mapping[str, Any] | None,
    labels: Sequence[str] | None,
    position: Sequence[int] | None,
    known_length: Mapping[str, Any] | None,
    frame: str | None,
    groups: Sequence[str | int | None] | None,
    channels: Sequence[int | None] | None,
    exclude: Some,
    half_cycle: Some,
) -> tuple[Problem, Layout | None]:
    """The caller's problem, and its layout unless all its ambiguities are unknown integers."""
    if channels is not None and groups is None:
        raise invalid("channels", "needs groups, which say which signals share their biases.")
    if information is not None or covariance is None or groups is not None:
        ambiguities = arrays.vector(ambiguities, "ambiguities")
        n = len(ambiguities)
        check_dimension(n, "ambiguities")
        for field, names in (("groups", groups), ("labels", labels)):
            if names is not None and len(names) != n:
                raise mismatch(field, f"has {len(names)} names, but there are {n} ambiguities.")
        if channels is not None and groups is not None:
            check_channels(channels, groups)
        if information is not None:
            _check_information_stands_alone(covariance, parameters)
            covariance = covariance_from(information, n, Layout(groups, channels), labels)
        elif covariance is None:
            raise invalid(
                "covariance", "is missing. Give it in cycles², or its inverse as information."
            )
    problem = read_plain_problem(
        ambiguities, covariance, parameters, labels, position, known_length, frame
    )
    as_given, real = exclude is None and half_cycle is None, problem.parameters or NO_PARAMETERS
    if as_given and is_ordinary(
        problem.ambiguities, problem.covariance, real.values, real.covariance, real.cross_covariance
    ):
        return problem, None if groups is None else Layout(groups, channels)
    if problem.parameters is not None:
        problem.parameters.check_values()

    n = len(problem.ambiguities)
    excluded = None
    if exclude is not None:
        excluded, problem.notices = indices_named(exclude, "exclude", labels, n)
    halves = None if half_cycle is None else indices_of(half_cycle, "half_cycle", labels, n)
    measured = problem.covariance.diagonal() != 0
    measured[excluded or []] = False
    refuse_lost_fractions(problem.ambiguities[measured], "ambiguities")
    if 1 < measured.sum() == count_whole(problem.ambiguities[measured]):
        problem.notices += (ALL_WHOLE,)
    if as_given and groups is None and measured.all():
        return problem, None
    return problem, Layout(groups, channels, excluded, halves)


def _check_information_stands_alone(covariance: Any, parameters: Any) -> None:
    if covariance is not None:
        raise invalid("information", "takes the place of covariance. Give one of them.")
    if parameters is not None:
        # A block of the joint information matrix is not the inverse of the ambiguities' covariance.
        complaint = "does not go with parameters. Invert the whole matrix, and send covariances."
        raise invalid("information", complaint)
