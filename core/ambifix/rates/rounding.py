"""Rates and bounds that are products of one-dimensional rounding probabilities."""

import numpy as np
from scipy.special import erf, ndtr

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.types import FloatArray


def rounding_rate(variances: FloatArray) -> FloatArray:
    """2Φ(1 / 2σ) − 1."""
    return np.asarray(erf(1 / np.sqrt(8 * variances)), np.float64)


def rounding_lower_bound(space: Decorrelated) -> float:
    """Correlation only helps rounding (Teunissen 1998)."""
    return float(rounding_rate(space.lower**2 @ space.variances).prod())


def eigenvalue_bounds(space: Decorrelated) -> tuple[float, float]:
    """λmin I ≤ Q ≤ λmax I, and a more precise model has a higher rate (Teunissen 2000)."""
    eigenvalues = np.linalg.eigvalsh(space.covariance())
    smallest = eigenvalues[0] - 1e-14 * eigenvalues[-1]  # Round-off must not tighten the bound.
    low, high = rounding_rate(np.array([eigenvalues[-1], max(smallest, 1e-300)])) ** space.n
    return float(low), float(high)


def whitened_biases(space: Decorrelated, biases: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ Zᵀ∇ for each row ∇."""
    return space.whiten(space.forward(biases))


def bias_affected(space: Decorrelated, biases: FloatArray) -> FloatArray:
    """The bootstrapped success rate under each row of biases (Verhagen 2005, 3.46)."""
    shifts, half = np.abs(whitened_biases(space, biases)), 0.5 / np.sqrt(space.variances)
    return np.asarray((ndtr(half - shifts) - ndtr(-half - shifts)).prod(axis=1), np.float64)
