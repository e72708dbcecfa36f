"""The statistics of the integer aperture estimators (Verhagen 2005, table 5.4).

Each is turned into a score for the hypothesis z = 0: the lower, the more acceptable. One function
scores the caller's floats and the simulated ones, so a calibration fits the test that is applied.
"""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.importance import Tilt, log_normalizer
from ambifix.numerics.search import POINT, RESIDUAL, STOPPED, new_walk, next_point, start_walk
from ambifix.runtime.jit import kernel, subroutine
from ambifix.types import FloatArray

# INSIDE scores 0 anywhere in the pull-in region. RATIO is the F-ratio when `offset` is ‖ê‖².
INSIDE, ELLIPSOIDAL, BOOTSTRAP, RATIO, DIFFERENCE, PROJECTOR, LEAST_SQUARES, ODDS = range(8)


class Aperture(NamedTuple):
    kind: int
    redundancy: float  # Of the float solution, for the F-ratio. Otherwise 0.
    # ODDS sums over the integers within this margin of the second-best squared norm, and at least
    # over those within this radius.
    margin: float
    least_radius: float


@subroutine
def _next_rival(walk: FloatArray, lower: FloatArray, radius: float, budget: FloatArray) -> float:
    """The squared norm of the walk's next point other than z = 0."""
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            return norm
        for k in range(len(lower) - 1, -1, -1):
            if walk[POINT, k] != 0:
                return norm


@subroutine
def _best_rival(
    walk: FloatArray,
    lower: FloatArray,
    variances: FloatArray,
    conditional: FloatArray,
    scale: float,
    radius: float,
    enough: float,
    budget: FloatArray,
) -> tuple[float, float, float]:
    """For the u ≠ 0 nearest to scale · x: its squared norm, uᵀQ⁻¹u and uᵀQ⁻¹x.

    Any u nearer than `enough` ends the search. With none inside `radius`, uᵀQ⁻¹u is 0.
    """
    length = product = 0.0
    while radius >= enough:
        norm = _next_rival(walk, lower, radius, budget)
        if norm < 0:
            return np.nan if norm == STOPPED else radius, length, product
        radius, length, product = norm, 0.0, 0.0
        for k in range(len(variances)):
            u = scale * conditional[k] - walk[RESIDUAL, k]
            length += u * u / variances[k]
            product += u * conditional[k] / variances[k]
    return radius, length, product


@subroutine
def _odds(
    walk: FloatArray, lower: FloatArray, norm: float, test: Aperture, cap: float, budget: FloatArray
) -> float:
    """The posterior odds against z = 0: the optimal test's statistic, less 1."""
    odds, radius = 0.0, np.inf
    while odds <= cap:
        rival = _next_rival(walk, lower, radius, budget)
        if rival < 0:
            return np.nan if rival == STOPPED else odds
        if rival < norm * (1 - 1e-12):
            break
        odds += np.exp(0.5 * (norm - rival))
        radius = min(radius, max(rival + test.margin, test.least_radius))
    return np.inf


@subroutine
def score(
    test: Aperture,
    lower: FloatArray,
    variances: FloatArray,
    x: FloatArray,
    conditional: FloatArray,
    offset: float,
    cap: float,
    walk: FloatArray,
    budget: FloatArray,
) -> float:
    """Score x = L · `conditional`, and overwrite x.

    Infinite outside the pull-in region of 0, and may be above `cap`. NaN if the budget ran out.
    """
    kind = test.kind
    norm = widest = cell = 0.0
    for k in range(len(x)):
        norm += conditional[k] ** 2 / variances[k]
        widest = max(widest, abs(conditional[k]))
        cell += 0.25 / variances[k]
    if kind == BOOTSTRAP:
        return 2 * widest if widest <= 0.5 + 1e-12 else np.inf
    if kind == ELLIPSOIDAL and norm > cap * cap:
        return np.inf
    start_walk(walk, x)
    if kind == ODDS:
        return _odds(walk, lower, norm, test, cap, budget)

    enough = norm * (1 - 1e-12)  # A tie belongs to the pull-in region.
    if kind == RATIO and cap < 1:
        enough = (offset + norm) / cap - offset
    elif kind == DIFFERENCE and cap < 0:
        enough = norm - cap
    radius = enough if kind <= ELLIPSOIDAL else np.inf
    rival, length, product = _best_rival(
        walk, lower, variances, conditional, 1.0, radius, enough, budget
    )
    if not rival >= enough:
        return np.inf if rival < enough else np.nan
    if kind <= ELLIPSOIDAL:
        return float(np.sqrt(norm)) if kind == ELLIPSOIDAL else 0.0
    if kind == RATIO:
        return min((offset + norm) / (offset + rival), 1.0)
    if kind == DIFFERENCE:
        return min(norm - rival, 0.0)
    if kind == PROJECTOR:
        return float(abs(product) / np.sqrt(length))

    # Least squares (appendix D): the μ that puts x / μ on the boundary of the pull-in region.
    # Each u found raises a lower bound, and no point of that region lies beyond √cell.
    aperture, scale = max(2 * product / length, np.sqrt(norm / cell)), 1.0
    while 0 < aperture <= cap:
        for k in range(len(x)):
            x[k] /= aperture * scale
        scale = 1 / aperture
        start_walk(walk, x)
        rival, length, product = _best_rival(
            walk, lower, variances, conditional, scale, norm * scale**2 * (1 - 1e-9), 0.0, budget
        )
        if np.isnan(rival):
            return np.nan
        if length == 0 or not 2 * product / length > aperture:
            break
        aperture = 2 * product / length
    return float(min(aperture, 1.0)) if aperture <= cap else np.inf


@kernel
def score_residual(
    test: Aperture,
    lower: FloatArray,
    variances: FloatArray,
    residual: FloatArray,
    offset: float,
    cap: float,
    budget: FloatArray,
) -> float:
    """Score the decorrelated floats minus a candidate."""
    n = len(residual)
    x, conditional = np.empty(n), np.empty(n)
    for k in range(n):
        value = x[k] = residual[k]
        for j in range(k):
            value -= lower[k, j] * conditional[j]
        conditional[k] = value
    return score(test, lower, variances, x, conditional, offset, cap, new_walk(variances), budget)


# Chernoff bounds on the failure rates of two tests. They need no search and no simulation.
#
# Each sums over all u ≠ 0 the chance that u beats the truth by the test's margin. That sum is the
# mass of a tilted density (see `tilt`), which is largest for L = I.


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
