"""An upper bound on the failure rate of the difference test, which needs no search."""

import numpy as np

from ambifix.kernels.jit import FloatArray, kernel
from ambifix.kernels.tilt import log_normalizer


@kernel
def difference_failure_bound(variances: FloatArray, difference: float) -> float:
    """Bounds the chance that some u ≠ 0 beats the truth by Δ = `difference` in squared norm.

    For one u that chance is Q(x), with x = (‖u‖² + Δ) / 2‖u‖ ≥ √Δ. For any t in (0, 1),
    Q(x) ≤ exp(−½ [tΔ + t(1 − t)‖u‖²]) / √(2πΔ), and the sum over u is largest for L = I.
    """
    least = np.inf
    for t in (0.5, 0.65, 0.8):
        least = min(least, log_normalizer((t, 0.0, 0.0), variances) - 0.5 * t * difference)
    return float(np.exp(min(least - 0.5 * np.log(max(2 * np.pi * difference, 1.0)), 0.0)))
