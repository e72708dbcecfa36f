"""Floats that the engine has tied to integers, as in fix-and-hold. They prove nothing."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ambifix.decision.memory.past import Past
from ambifix.decision.signals import Signals
from ambifix.problem.problem import Problem
from ambifix.types import FloatArray

# In cycles²: an integer that was held without proof may be any.
_UNKNOWN_VARIANCE = 100.0
# In cycles: held floats within this of the memory's integers were tied to those same ones.
_SAME_INTEGERS = 0.25


def without_unproven(
    problem: Problem,
    held: Sequence[int],
    signals: Signals,
    past: Past | None,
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
    if past is not None and past.least_risk < 1:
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
