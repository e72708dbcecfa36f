"""The `transformation` and `diagnostics` that `include` asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs.problem import Problem
from ambifix.results.answers import Diagnostics, Spectrum, Transformation
from ambifix.runtime.budget import Budget
from ambifix.runtime.clock import WORK
from ambifix.types import FloatArray


@dataclass(slots=True)
class Included:
    transformation: Transformation | None = None
    diagnostics: Diagnostics | None = None


NOTHING_INCLUDED = Included()


def included_parts(
    include: Sequence[str], problem: Problem, space: Decorrelated, budget: Budget
) -> Included:
    if "transformation" not in include and "diagnostics" not in include:
        return NOTHING_INCLUDED
    space = space.size_reduced()
    return Included(
        _transformation(problem, space) if "transformation" in include else None,
        _diagnostics(problem, space, budget) if "diagnostics" in include else None,
    )


def _transformation(problem: Problem, space: Decorrelated) -> Transformation:
    combinations = space.matrix()
    return Transformation(
        Z=combinations.T,
        ambiguities=combinations @ np.rint(problem.ambiguities) + space.floats,
        covariance=space.covariance(),
        conditional_variances=space.variances,
    )


def _diagnostics(problem: Problem, space: Decorrelated, budget: Budget) -> Diagnostics:
    effort = int(budget[WORK])
    unreduced = Decorrelated(problem, budget, decorrelate=False)
    before = _spectrum(problem.covariance.diagonal(), unreduced.variances)
    after = _spectrum(space.lower**2 @ space.variances, space.variances)
    return Diagnostics(
        before=before,
        after=after,
        decorrelation_gain=after.decorrelation_number / before.decorrelation_number,
        transformations=len(space.steps),
        search_effort=effort,
    )


def _spectrum(variances: FloatArray, conditional_variances: FloatArray) -> Spectrum:
    return Spectrum(
        standard_deviations=np.sqrt(variances),
        conditional_standard_deviations=np.sqrt(conditional_variances),
        decorrelation_number=float(np.exp(np.log(conditional_variances / variances).mean() / 2)),
    )
