"""Probability bounds for the fixed parameters (Verhagen 2005, 3.68)."""

import math
from collections.abc import Sequence

from scipy.special import chdtr, chdtri

from ambifix.results.rates import Baseline, BaselineBound
from ambifix.types import FloatArray


def baseline_bounds(
    covariance: FloatArray, success: float, betas: Sequence[float], confidence: float
) -> Baseline:
    """P(χ²ₚ ≤ β²) holds given the right integers, and they come at least at the rate `success`."""
    p = len(covariance)
    highs = [float(chdtr(p, beta**2)) for beta in betas]
    needed = math.sqrt(chdtri(p, 1 - confidence / success)) if success > confidence else None
    return Baseline(
        covariance=covariance,
        bounds=tuple(
            BaselineBound(beta=beta, low=success * high, high=high)
            for beta, high in zip(betas, highs, strict=True)
        ),
        beta_at_confidence=needed,
    )
