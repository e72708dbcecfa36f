"""The `transformation` and `diagnostics` that `include` asks for."""

from collections.abc import Sequence

import numpy as np

from ambifix.lattice import Lattice, decorrelate
from ambifix.problem import plain_problem
from ambifix.results.answers import Diagnostics, Spectrum, Transformation
from ambifix.runtime.budget import Budget
from ambifix.runtime.clock import WORK
from ambifix.types import FloatArray


def included_parts(
    include: Sequence[str], lattice: Lattice, budget: Budget
) -> dict[str, Transformation | Diagnostics]:
    """By the names of the answer's fields."""
    parts: dict[str, Transformation | Diagnostics] = {}
    if "transformation" in include or "diagnostics" in include:
        lattice = lattice.size_reduced()
    if "transformation" in include:
        parts["transformation"] = _transformation(lattice)
    if "diagnostics" in include:
        parts["diagnostics"] = _diagnostics(lattice, budget)
    return parts


def _transformation(lattice: Lattice) -> Transformation:
    combinations = lattice.matrix()
    return Transformation(
        Z=combinations.T,
        ambiguities=combinations @ (lattice.problem.whole_cycles + lattice.offsets)
        + lattice.floats,
        covariance=lattice.covariance(),
        conditional_variances=lattice.variances,
    )


def _diagnostics(lattice: Lattice, budget: Budget) -> Diagnostics:
    effort = int(budget[WORK])
    problem = plain_problem(lattice.problem.floats, lattice.problem.covariance)
    unreduced = decorrelate(problem, budget, reduce=False)
    before = _spectrum(problem.covariance.diagonal(), unreduced.variances)
    after = _spectrum(lattice.lower**2 @ lattice.variances, lattice.variances)
    return Diagnostics(
        before=before,
        after=after,
        decorrelation_gain=after.decorrelation_number / before.decorrelation_number,
        transformations=len(lattice.steps),
        search_effort=effort,
    )


def _spectrum(variances: FloatArray, conditional_variances: FloatArray) -> Spectrum:
    return Spectrum(
        standard_deviations=np.sqrt(variances),
        conditional_standard_deviations=np.sqrt(conditional_variances),
        decorrelation_number=float(np.exp(np.log(conditional_variances / variances).mean() / 2)),
    )
