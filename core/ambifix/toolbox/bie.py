"""Best integer equivariant estimation (Teunissen 2003): the weighted mean of all integers."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ambifix.lattice import Lattice
from ambifix.least_squares import search
from ambifix.numerics.search import weighted_moments
from ambifix.problem import plain_problem
from ambifix.results.answers import Parameters
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray

# By Poisson summation, a sum over the integers differs from the integral by about
# exp(−2π²σ²), which is 2e-13 at this variance. Such ambiguities are integrated, not summed.
_CONTINUOUS_FROM = 1.5
# The weight left outside the ellipsoid, in stages, so that a time limit leaves the last whole sum.
_NEGLECTED = (1e-2, 1e-5, 1e-8)


class Moments(NamedTuple):
    """The true ambiguities' distribution given the floats, in whitened terms."""

    residual: FloatArray  # The mean of D^(−½) L⁻¹ (ẑ − z).
    covariance: FloatArray
    log_density: float  # Of Σ f(ẑ − z) over all integers z.
    complete: bool


def compute_moments(lattice: Lattice, budget: Budget) -> Moments:
    residual, covariance = np.zeros(lattice.n), np.eye(lattice.n)
    discrete = np.flatnonzero(lattice.variances < _CONTINUOUS_FROM)
    if len(discrete) == 0:
        return Moments(residual, covariance, 0.0, True)
    k = int(discrete[-1]) + 1
    root = lattice.lower[:k, :k] * np.sqrt(lattice.variances[:k])
    precise = lattice.leading(plain_problem(lattice.floats[:k], root @ root.T))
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
    return Moments(residual, covariance, float(log_density), complete)


def ambiguities_of(lattice: Lattice, moments: Moments) -> tuple[FloatArray, FloatArray]:
    """The estimate and its covariance, in the problem's terms."""
    root = lattice.backward((lattice.lower * np.sqrt(lattice.variances)).T).T
    fractions = lattice.backward(lattice.floats[None])[0] - root @ moments.residual
    covariance = root @ moments.covariance @ root.T
    return lattice.offsets + fractions, 0.5 * (covariance + covariance.T)


def parameters_of(lattice: Lattice, moments: Moments) -> Parameters | None:
    """The parameters' mean, and their fixed covariance plus what doubt about the integers adds."""
    parameters = lattice.problem.parameters
    if parameters is None:
        return None
    values, covariance = parameters.values, parameters.covariance
    covariance = (
        covariance - lattice.gain @ (np.eye(lattice.n) - moments.covariance) @ lattice.gain.T
    )
    return Parameters(
        values=values - lattice.gain @ moments.residual,
        covariance=0.5 * (covariance + covariance.T),
    )


def express_mean(lattice: Lattice, moments: Moments) -> tuple[FloatArray, FloatArray]:
    """The caller's ambiguities and their covariance, given the mean over all integer vectors."""
    problem = lattice.problem
    mean, covariance = ambiguities_of(lattice, moments)
    if problem.differences is None:
        return mean + problem.whole_cycles, covariance
    rows = problem.differences.rows.astype(np.float64)
    stated = 0.5 * (problem.given.covariance + problem.given.covariance.T)
    cross = rows @ stated
    gain = np.linalg.solve(cross @ rows.T, cross).T if cross.any() else cross.T
    ambiguities = problem.given.ambiguities - gain @ (problem.floats - mean)
    return ambiguities, stated - gain @ cross + gain @ covariance @ gain.T
