"""`fix` of a small problem with no options but an `id`, in one kernel call.

Ten ambiguities take less time to solve than the general path takes to make its Python objects.
This runs the same kernels, and leaves anything unusual, bad input included, to that path.
"""

from functools import wraps
from typing import Any, cast

import numpy as np

from ambifix.inputs.arrays import FLOAT64
from ambifix.inputs.options import Function, options_of
from ambifix.inputs.problem import Problem
from ambifix.kernels.pipeline import Rates, best_two
from ambifix.operations.answer import candidates_of, ratio_of, success_rate_of
from ambifix.results.answers import Candidate, Estimate, SuccessRate
from ambifix.results.record import set_writeable
from ambifix.types import IntArray

_LARGEST = 100
_REQUIRED = frozenset({"ambiguities", "covariance"})
_PLAIN = _REQUIRED | {"id"}
_INT64 = np.dtype(np.int64)


class _Estimate(Estimate):
    """Every number is computed already. The nested records are put together when read."""

    _integers: IntArray
    _scalars: tuple[float, float, Rates]
    complete = True
    warnings = ()

    def __repr__(self) -> str:
        return super().__repr__().removeprefix("_")

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        return candidates_of(self._integers, self._scalars[:2])

    @property
    def success_rate(self) -> SuccessRate:
        return success_rate_of(self._scalars[2])

    @property
    def ambiguities(self) -> IntArray:
        best: IntArray = self._integers[0]
        set_writeable(best, False)
        return best

    @property
    def ratio(self) -> float:
        return ratio_of(self._scalars[0], self._scalars[1])

    @property
    def adop(self) -> float:
        return self._scalars[2][4]


def with_shortcut(general: Function) -> Function:
    ndarray, empty, new = np.ndarray, np.empty, object.__new__
    check = options_of(general).check_given

    @wraps(general)
    def fix(*arrays: Any, **options: Any) -> Any:
        if options or len(arrays) != 2:
            if arrays or not _REQUIRED <= options.keys() <= _PLAIN:
                return general(*arrays, **options)
            arrays = options.pop("ambiguities"), options.pop("covariance")
            options = options and check(options)
        floats, covariance = arrays
        if not (
            type(floats) is type(covariance) is ndarray
            and floats.dtype is covariance.dtype is FLOAT64
            and floats.ndim + 1 == covariance.ndim == 2
            and floats.flags.carray
            and covariance.flags.carray
        ):
            problem = Problem(floats, covariance)
            floats, covariance = problem.ambiguities, problem.covariance
        if (n := len(floats)) <= _LARGEST:
            integers = empty((2, n), _INT64)
            scalars = best_two(floats, covariance, integers)
            if scalars[0] >= 0:
                estimate = new(_Estimate)
                fields = estimate.__dict__
                fields["_integers"], fields["_scalars"] = integers, scalars
                if options:
                    fields |= options
                return estimate
        return general(floats, covariance, **options)

    return cast(Function, fix)
