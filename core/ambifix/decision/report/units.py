"""Whether what is taken for the position looks like one. If not, no level can be given."""

import numpy as np

from ambifix.kernels.geodesy import is_near_surface
from ambifix.problem.parameters import FloatParameters
from ambifix.problem.problem import Problem
from ambifix.results.answers import Notice
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

_PLAIN, _MIXED, _ELSEWHERE, _UNSURE = range(4)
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


@kernel
def _first_look(values: FloatArray, covariance: FloatArray, axes: IntArray) -> int:
    if len(axes) != 3:
        return _PLAIN
    x, y, z = axes[0], axes[1], axes[2]
    if is_near_surface(values[x], values[y], values[z]):
        return _PLAIN
    a, b, c = covariance[x, x], covariance[y, y], covariance[z, z]
    if max(a, b, c) > _OTHER_UNIT * max(min(a, b), min(max(a, b), c)) > 0:
        return _MIXED
    for i in range(1, len(values) - 2):
        if is_near_surface(values[i], values[i + 1], values[i + 2]):
            return _ELSEWHERE
    return _UNSURE if len(values) > 3 else _PLAIN


def doubt_about_position(problem: Problem, given: FloatParameters) -> Notice | None:
    """The warning, if there is cause for one. A position near the Earth's surface is ECEF."""
    if given.metres is not None:
        return None
    look = _first_look(given.values, given.covariance, given.position)
    if look == _MIXED:
        return _MIXED_UNITS
    if look == _PLAIN or given.is_named:
        return None
    if look == _ELSEWHERE:
        return _NO_POSITION
    response = np.linalg.solve(problem.symmetric_covariance(), given.cross_covariance[:3].T)
    return _NO_POSITION if np.linalg.norm(response, axis=0).min() < _LEAST_RESPONSE else None
