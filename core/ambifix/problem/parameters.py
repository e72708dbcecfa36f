"""The real-valued parameters of a problem, such as the position."""

from typing import NamedTuple

import numpy as np

from ambifix.kernels.combinations import combined_columns
from ambifix.kernels.geodesy import UNSTATED
from ambifix.types import FloatArray, IntArray


class KnownLength(NamedTuple):
    """The position lies `length` from `origin`, give or take `sigma`."""

    length: float
    sigma: float
    origin: FloatArray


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

    def of(self, combinations: IntArray) -> "FloatParameters":
        """The same parameters, for a problem whose ambiguities are these combinations."""
        cross = combined_columns(combinations, self.cross_covariance)
        if self.transposed is None:
            return self._replace(cross_covariance=cross)
        return self._replace(cross_covariance=cross, transposed=self.transposed @ combinations.T)


# Kernels take empty arrays where a problem has no parameters.
NO_PARAMETERS = FloatParameters(
    np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.empty(0, np.int64)
)
