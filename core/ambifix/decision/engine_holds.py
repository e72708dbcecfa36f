"""Floats that the engine has tied to integers, as in fix-and-hold. They prove nothing."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ambifix.decision.memory.past import Past
from ambifix.decision.signals import Signals
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Recasting
from ambifix.types import FloatArray

# In cycles²: an integer that was held without proof may be any.
_UNKNOWN_VARIANCE = 100.0
# In cycles: held floats within this of the memory's integers were tied to those same ones.
_SAME_INTEGERS = 0.25


def without_unproven(
    problem: Problem,
    recasting: Recasting | None,
    held: Sequence[int],
    signals: Signals,
    past: Past | None,
) -> tuple[Problem, float]:
    """The problem as far as it can be trusted, and the least risk that its proven holds leave.

    A wrong hold has moved all the floats and the parameters, along their covariance with the held
    combinations. So that direction gets a variance which makes it barely observed.
    """
    n = len(problem.ambiguities)
    rows = np.eye(n) if recasting is None else recasting.unknown_rows.astype(np.float64)
    tied = null_space(np.delete(rows, held, axis=1).T).T
    moves, least_risk = tied @ signals.design, 0.0
    if past is not None and past.least_risk < 1:
        proven = past.before["held"] != 0
        misfit = tied @ (problem.ambiguities - signals.design @ past.before["integer"])
        comparable = null_space(np.round(moves[:, ~proven], 9).T).T
        if len(comparable) and np.mean((comparable @ misfit) ** 2) < _SAME_INTEGERS**2:
            moves, least_risk = moves[:, ~proven], past.least_risk
    problem.check_finite()
    covariance, parameters = problem.symmetric_covariance(), problem.parameters
    per_unit = tied.T @ np.linalg.pinv(tied @ covariance @ tied.T) @ moves
    shifts: FloatArray = math.sqrt(_UNKNOWN_VARIANCE) * covariance @ per_unit
    if parameters is not None:
        own = math.sqrt(_UNKNOWN_VARIANCE) * parameters.cross_covariance @ per_unit
        parameters = replace(
            parameters,
            covariance=parameters.covariance + own @ own.T,
            cross_covariance=parameters.cross_covariance + own @ shifts.T,
            transposed=None,
        )
    covariance = problem.covariance + shifts @ shifts.T
    trusted = Problem(problem.ambiguities, covariance, parameters, problem.labels, problem.indices)
    trusted.notices = problem.notices
    return trusted, least_risk
