"""Exact rates of the ellipsoidal and bootstrapped apertures (Verhagen 2005, 5.12 and 5.28).

The failure rate is a sum over the integers. Where it has too many terms, or the ellipsoids
overlap, there is no closed form to use, and the caller simulates.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri, chndtr, erf, ndtr

from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.short_vectors import short_vectors
from ambifix.runtime.budget import Budget, allowance

_MOST_TERMS, _MOST_WORK = 1000, 100_000
_NEGLECTED = 1e-10


class ClosedForm(NamedTuple):
    success: Callable[[float], float]
    failure: Callable[[float], float]
    widest: float  # The largest aperture for which both hold.

    def aperture(self, rate: float) -> float | None:
        """The largest aperture within `rate`, by bisection. None if that is past `widest`."""
        if self.failure(self.widest) <= rate:
            return None
        low, high = 0.0, self.widest
        while high - low > 1e-6 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.failure(middle) <= rate else (low, middle)
        return low


def closed_form(name: str, lattice: Lattice, budget: Budget) -> ClosedForm | None:
    if name not in ("ellipsoidal", "bootstrap"):
        return None
    n, sigmas = lattice.n, np.sqrt(lattice.variances)
    with allowance(budget, _MOST_WORK):
        reach = math.sqrt((0.25 / lattice.variances).sum())
        if name == "ellipsoidal":
            _, shortest, finished = short_vectors(lattice, 1, budget)
            if not finished:
                return None
            reach = math.sqrt(shortest[0]) / 2
        # The apertures are disjoint, so those beyond this radius hold less than the χ² tail.
        radius = (reach + math.sqrt(chdtri(n, _NEGLECTED))) ** 2
        vectors, norms, finished = short_vectors(lattice, _MOST_TERMS, budget, radius)
    if not finished or len(norms) == _MOST_TERMS:
        return None
    if name == "ellipsoidal":
        return ClosedForm(
            lambda mu: float(chdtr(n, mu**2)),
            lambda mu: 2 * float(chndtr(mu**2, n, norms).sum()),
            reach,
        )
    distances = np.abs(lattice.whiten(vectors)) if len(vectors) else vectors

    def failure(mu: float) -> float:
        half = mu / 2 / sigmas
        return 2 * float((ndtr(half - distances) - ndtr(-half - distances)).prod(axis=1).sum())

    return ClosedForm(lambda mu: float(erf(mu / math.sqrt(8) / sigmas).prod()), failure, 1.0)
