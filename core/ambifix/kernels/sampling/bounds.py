"""Chernoff bounds on the failure rates of two tests. They need no search and no simulation.

Each sums over all u ≠ 0 the chance that u beats the truth by the test's margin. That sum is the
mass of a tilted density (see `tilt`), which is largest for L = I.
"""

import numpy as np

from ambifix.kernels.sampling.tilt import Tilt, log_normalizer
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray


@kernel
def difference_failure_bound(variances: FloatArray, difference: float) -> float:
    """A bound for the difference test with the threshold Δ = `difference`.

    For one u the chance is Q(x) ≤ exp(−x²/2) / (x√(2π)), with x = (‖u‖² + Δ) / 2‖u‖ ≥ √Δ.
    """
    least = np.inf
    for t in (0.5, 0.65, 0.8):
        least = min(least, log_normalizer(Tilt(t, 0.0, 0.0), variances) - 0.5 * t * difference)
    return float(np.exp(min(least - 0.5 * np.log(max(2 * np.pi * difference, 1.0)), 0.0)))


@kernel
def ratio_failure_bound(variances: FloatArray, ratio: float) -> float:
    """A bound for the ratio test. Its threshold `ratio` is the best norm over the second best."""
    least = 0.0
    for t in (0.2, 0.4, 0.6, 0.8):
        tilt = Tilt(t, t / max(ratio, 1e-12) - t, 0.0)
        least = min(least, log_normalizer(tilt, variances))
    return float(np.exp(least))
