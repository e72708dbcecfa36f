"""Best integer equivariant estimation (Teunissen 2003): the weighted mean of all integers."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.kernels.search.moments import weighted_moments
from ambifix.results.answers import Parameters
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray

# By Poisson summation, a sum over the integers differs from the integral by about
# exp(−2π²σ²), which is 2e-13 at this variance. Such ambiguities are integrated, not summed.
_CONTINUOUS_FROM = 1.5
# The weight left outside the ellipsoid, in stages, so that a time limit leaves the last whole sum.
_NEGLECTED = (1e-2, 1e-5, 1e-8)


class Posterior(NamedTuple):
    """The true ambiguities' distribution given the floats, in whitened terms."""

    residual: FloatArray  # The mean of D^(−½) L⁻¹ (ẑ − z).
    covariance: FloatArray
    log_density: float  # Of Σ f(ẑ − z) over all integers z.
    complete: bool


def posterior(space: Decorrelated, budget: Budget) -> Posterior:
    residual, covariance = np.zeros(space.n), np.eye(space.n)
    discrete = np.flatnonzero(space.variances < _CONTINUOUS_FROM)
    if len(discrete) == 0:
        return Posterior(residual, covariance, 0.0, True)
    k = int(discrete[-1]) + 1
    precise = space.leading(k)
    best = search(precise, 1, budget)
    centred, norm, complete = precise.floats - best.integers[0], best.norms[0], best.complete

    total, mean, spread = 1.0, np.zeros(k), np.zeros((k, k))
    for neglected in _NEGLECTED if complete else ():
        # The χ² quantile covers floats that fit the model, and the margin those far from it.
        radius = max(float(chdtri(k, neglected)), norm - 3 * np.log(neglected))
        first, second = np.zeros(k), np.zeros((k, k))
        weight, complete = weighted_moments(
            precise.lower, precise.variances, centred, norm, radius, first, second, budget
        )
        if not complete:
            break
        total, mean = max(weight, 1.0), first / max(weight, 1.0)
        spread = second / total - np.outer(mean, mean)

    residual[:k] = precise.whiten((centred - mean)[None])[0]
    covariance[:k, :k] = precise.whiten(precise.whiten(spread).T)
    log_density = np.log(total) - norm / 2 - np.log(2 * np.pi * precise.variances).sum() / 2
    return Posterior(residual, covariance, float(log_density), complete)


def ambiguities_of(space: Decorrelated, belief: Posterior) -> tuple[FloatArray, FloatArray]:
    """The estimate and its covariance, in the caller's terms."""
    root = space.backward((space.lower * np.sqrt(space.variances)).T).T
    fractions = space.backward(space.floats[None])[0] - root @ belief.residual
    covariance = root @ belief.covariance @ root.T
    return space.offsets + fractions, 0.5 * (covariance + covariance.T)


def parameters_of(space: Decorrelated, belief: Posterior) -> Parameters | None:
    """The parameters' mean, and their fixed covariance plus what doubt about the integers adds."""
    if space.parameters is None:
        return None
    values, covariance = space.parameters.values, space.parameters.covariance
    covariance = covariance - space.gain @ (np.eye(space.n) - belief.covariance) @ space.gain.T
    return Parameters(
        values=values - space.gain @ belief.residual, covariance=0.5 * (covariance + covariance.T)
    )
