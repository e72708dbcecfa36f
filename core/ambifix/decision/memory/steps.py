"""What the floats' step since the last epoch says of the filter that made them.

A filter's step has the covariance Q_before − Q_now, and is independent of its earlier steps. That
is taken as ρ · Q_now, where ρ is the median fall of the signals' variances.
"""

from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.stored import NEW
from ambifix.decision.posterior.likelihood import copy_into, median_below
from ambifix.decision.posterior.projection import length_of, project_out
from ambifix.decision.priors import Remembering
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, RecordArray

# With fewer degrees of freedom, the others cannot show that one signal stands out.
_FEWEST_FOR_JUMP = 4


class Step(NamedTuple):
    size: float  # Its squared norm under Q_now, for each degree of freedom.
    degrees: int
    fall: float  # ρ.


@kernel
def step_of(
    directions: FloatArray,
    moved: FloatArray,
    variances: FloatArray,
    before: RecordArray,
    remembering: Remembering,
) -> Step:
    """The signals' `directions` and the step `moved` are whitened. One that jumped is let go."""
    size, m = len(directions), len(before)
    columns, falls, degrees = np.empty((size, m + 1)), np.empty(m), size
    copy_into(columns, directions)
    for k in range(size):
        columns[k, m] = moved[k]
    for j, node in enumerate(before):
        is_known = node.variance > 0 and variances[j] < np.inf
        falls[j] = node.variance / variances[j] - 1 if is_known else np.inf
        if node.variance == NEW:
            degrees -= project_out(columns, j)
    fall = median_below(falls, 1e300)
    while degrees > _FEWEST_FOR_JUMP:
        worst, largest = 0, 0.0
        for j in range(m):  # Baarda's w²: the part of the squared norm that one signal explains.
            product, length = 0.0, length_of(columns, j)
            for k in range(size):
                product += columns[k, j] * columns[k, m]
            if length > 1e-7 and product**2 > largest * length:
                worst, largest = j, product**2 / length
        others = abs(length_of(columns, m) - largest) / (degrees - 1)
        if not largest > remembering.jump * others:
            break
        if largest / length_of(columns, worst) > remembering.least_jump**2:
            before[worst].is_proven = False
        degrees -= project_out(columns, worst)
    return Step(length_of(columns, m) / max(degrees, 1), degrees, fall if fall < np.inf else 0.0)
