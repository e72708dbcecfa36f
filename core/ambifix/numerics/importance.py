"""Random numbers, and the importance distribution that makes wrong fixes common.

The numbers are those of SplitMix64 (Steele, Lea and Flood 2014). Each sample has a stream of its
own, so results do not depend on how threads share the samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambifix.runtime.jit import subroutine
from ambifix.types import FloatArray

Stream = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@subroutine
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@subroutine
def open_stream(stream: Stream, seed: int, sample: int) -> None:
    stream[0] = _mix(_mix(np.uint64(seed) + _GOLDEN) + np.uint64(sample) * _GOLDEN)


@subroutine
def uniform(stream: Stream) -> float:
    """A uniform random number in the open interval (0, 1)."""
    stream[0] += _GOLDEN
    return (float(np.int64(_mix(stream[0]) >> np.uint64(12))) + 0.5) * 2.0**-52


@subroutine
def normal_pair(stream: Stream) -> tuple[float, float]:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            scale = np.sqrt(-2 * np.log(square) / square)
            return x * scale, y * scale


@subroutine
def fill_normal(stream: Stream, out: FloatArray) -> None:
    last = len(out) - 1
    for i in range(0, last + 1, 2):
        out[i], out[min(i + 1, last)] = normal_pair(stream)


@subroutine
def chi_squared(stream: Stream, degrees: float) -> float:
    """Marsaglia and Tsang (2000), at a shape raised by one so that it serves one degree too."""
    shape = degrees / 2 + 2 / 3
    while True:
        x = normal_pair(stream)[0]
        v = (1 + x / np.sqrt(9 * shape)) ** 3
        if v > 0 and np.log(uniform(stream)) < x * x / 2 + shape * (1 - v + np.log(v)):
            return float(2 * shape * v * uniform(stream) ** (2 / degrees))


# The importance distribution that makes wrong fixes common.
#
# A test's failure rate is Σ_{u ≠ 0} ∫ f(x − u) dx over the x that it accepts as 0. With
# ε = L⁻¹x, pairs (u, x) are drawn from a density close to
#
#     f(x − u) · exp(½ [t (‖x − u‖² − ‖x‖²) − κ ‖x‖² − τ Σ εᵢ²]).
#
# The tilt (t, κ, τ) moves x from u toward 0, and shrinks it in the metric of Q and in cycles. The
# density is Gaussian in x given u, and a discrete Gaussian in u, drawn level by level (Klein 2000).


class Tilt(NamedTuple):
    t: float
    kappa: float
    tau: float


# Below this precision a discrete Gaussian is a rounded normal, to one part in a million.
_WIDE = 1 / 16
_NEGLIGIBLE = 1e-3  # Relative to the sum; the terms after such a one are far smaller still.


@subroutine
def level_shape(tilt: Tilt, variance: float) -> tuple[float, float]:
    """At one level: the factor by which the precision of ε grows, and the precision of L⁻¹u."""
    t, kappa, tau = tilt
    growth = 1 + kappa + tau * variance
    return growth, (1 - t) * (growth - 1 + t) / (growth * variance)


@subroutine
def scan(
    precision: float, centre: float, skip_nearest: bool, stop: float
) -> tuple[float, float, float]:
    """Add up exp(−½ precision (u − centre)²) over the integers, nearest first, as far as `stop`.

    Returns the sum, its term for the nearest integer, and the last integer.
    """
    nearest = np.rint(centre)
    offset, side = abs(centre - nearest), np.copysign(1.0, centre - nearest)
    inner = outer = np.exp(-0.5 * precision * offset**2)
    first = total = 0.0 if skip_nearest else inner
    # Each term is the one before it times a factor, and the factors form a geometric series.
    inward, outward = np.exp(precision * (offset - 0.5)), np.exp(-precision * (offset + 0.5))
    decay, distance = inward * outward, 0.0
    while True:
        distance += 1
        inner *= inward
        outer *= outward
        if total + inner >= stop:
            return total + inner, first, nearest + side * distance
        total += inner + outer
        if total >= stop or inner <= _NEGLIGIBLE * total:
            return total, first, nearest - side * distance
        inward *= decay
        outward *= decay


@subroutine
def mass_off_zero(precision: float) -> float:
    if precision < _WIDE:
        return float(np.sqrt(2 * np.pi / precision) - 1)
    return scan(precision, 0.0, True, np.inf)[0]


@subroutine
def draw_integer(
    stream: Stream, precision: float, centre: float, nonzero: bool
) -> tuple[float, float]:
    """One draw from a discrete Gaussian, and its normalising sum. `nonzero` needs centre 0."""
    if precision < _WIDE:
        while True:
            u = np.rint(centre + normal_pair(stream)[0] * np.sqrt(1 / precision - 1 / 12))
            if u != 0 or not nonzero:
                return u, np.sqrt(2 * np.pi / precision)
    total, nearest_term, _ = scan(precision, centre, nonzero, np.inf)
    stop = uniform(stream) * total
    if stop < nearest_term:
        return np.rint(centre), total
    return scan(precision, centre, nonzero, stop)[2], total


@subroutine
def log_normalizer(tilt: Tilt, variances: FloatArray) -> float:
    """log of the tilted density's mass for L = I. For any other L the mass is smaller."""
    log_sum = log_growth = 0.0
    for variance in variances:
        growth, precision = level_shape(tilt, variance)
        log_sum += np.log1p(mass_off_zero(precision))
        log_growth += np.log(growth)
    return float(log_sum + np.log(max(-np.expm1(-log_sum), 1e-300)) - log_growth / 2)


@subroutine
def log_untilt(tilt: Tilt, features: FloatArray) -> float:
    """ln of the weight that undoes the tilt, for the `features` ‖x − u‖² − ‖x‖², ‖x‖² and Σ εᵢ²."""
    return float(0.5 * (tilt.kappa * features[1] + tilt.tau * features[2] - tilt.t * features[0]))
