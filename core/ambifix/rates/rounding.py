"""Rates and bounds that are products of one-dimensional rounding probabilities."""

import numpy as np
from scipy.special import erf, ndtr

from ambifix.estimators.decorrelation import Lattice
from ambifix.types import FloatArray


def rounding_rate(variances: FloatArray) -> FloatArray:
    """2Φ(1 / 2σ) − 1."""
    return np.asarray(erf(1 / np.sqrt(8 * variances)), np.float64)


def rounding_lower_bound(lattice: Lattice) -> float:
    """Correlation only helps rounding (Teunissen 1998)."""
    return float(rounding_rate(lattice.lower**2 @ lattice.variances).prod())


def eigenvalue_bounds(lattice: Lattice) -> tuple[float, float]:
    """λmin I ≤ Q ≤ λmax I, and a more precise model has a higher rate (Teunissen 2000)."""
    eigenvalues = np.linalg.eigvalsh(lattice.covariance())
    smallest = eigenvalues[0] - 1e-14 * eigenvalues[-1]  # Round-off must not tighten the bound.
    low, high = rounding_rate(np.array([eigenvalues[-1], max(smallest, 1e-300)])) ** lattice.n
    return float(low), float(high)


def whitened_biases(lattice: Lattice, biases: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ Zᵀ∇ for each row ∇."""
    return lattice.whiten(lattice.forward(biases))


def bias_affected(lattice: Lattice, biases: FloatArray) -> FloatArray:
    """The bootstrapped success rate under each row of biases (Verhagen 2005, 3.46)."""
    shifts, half = np.abs(whitened_biases(lattice, biases)), 0.5 / np.sqrt(lattice.variances)
    return np.asarray((ndtr(half - shifts) - ndtr(-half - shifts)).prod(axis=1), np.float64)
