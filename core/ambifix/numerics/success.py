"""Success rates that follow from the conditional variances, and the test of the misfit."""

import math

from ambifix.numerics.lattice import whitened_residuals
from ambifix.runtime.jit import kernel, subroutine
from ambifix.runtime.native import gammainc, gammaincc
from ambifix.types import FloatArray, IntArray

RateValues = tuple[float, float, float, float, float]
Strength = tuple[RateValues, int]

# With a conditional sigma above one cycle, an ambiguity has hardly been observed.
UNOBSERVED_VARIANCE = 1.0

# An ambiguity of this variance is rounded wrongly one time in nine. Decorrelation levels the
# variances, so one that is also this many times above all the others is barely observed.
_POOR_VARIANCE, _GAP = 0.1, 16.0


@subroutine
def _rounding_rates(variance: float) -> tuple[float, float]:
    """P(|x| ≤ ½) and its complement for x ~ N(0, variance), each accurate when tiny."""
    x = 1 / math.sqrt(8 * variance)
    smaller = math.erf(x) if x < 0.5 else math.erfc(x)
    return (smaller, 1 - smaller) if x < 0.5 else (1 - smaller, smaller)


@subroutine
def closed_form_rates(variances: FloatArray) -> RateValues:
    """Bootstrapped success and failure (Teunissen 1998), ADOP's approximation and bound, ADOP.

    The bound is P(χ²ₙ ≤ cₙ / ADOP²) with cₙ = Γ(n/2 + 1)^(2/n) / π (Teunissen 2000).
    """
    n = len(variances)
    success, failure, volume, log_volume = 1.0, 0.0, 1.0, 0.0
    for variance in variances:
        hit, miss = _rounding_rates(variance)
        # Adding up the first misses keeps failure rates below 1e-16 from rounding to zero.
        failure += success * miss
        success *= hit
        volume *= variance
        if not 1e-100 < volume < 1e100:
            volume, log_volume = 1.0, log_volume + math.log(volume)
    adop_squared = math.exp((log_volume + math.log(volume)) / n)
    ball = math.exp(2 * math.lgamma(n / 2 + 1) / n) / math.pi
    return (
        success,
        min(failure, 1.0),
        _rounding_rates(adop_squared)[0] ** n,
        gammainc(n / 2, ball / adop_squared / 2, 0),
        math.sqrt(adop_squared),
    )


@subroutine
def count_observed(variances: FloatArray) -> int:
    """How many decorrelated ambiguities come before the last ones, which are barely observed."""
    count = len(variances)
    while count > 0 and variances[count - 1] > UNOBSERVED_VARIANCE:
        count -= 1
    good, best_poor, worst_good = count, math.inf, 0.0
    while good > 0 and variances[good - 1] > _POOR_VARIANCE:
        good, best_poor = good - 1, min(best_poor, variances[good - 1])
    for k in range(good):
        worst_good = max(worst_good, variances[k])
    return good if good > 0 and best_poor > _GAP * worst_good else count


@kernel
def strength(variances: FloatArray) -> Strength:
    return closed_form_rates(variances), count_observed(variances)


@kernel
def count_within(variances: FloatArray, scale: float, failure_rate: float) -> int:
    """How many leading ambiguities together keep this bootstrapped failure rate."""
    log_success = 0.0
    for count in range(len(variances)):
        miss = math.erfc(1 / math.sqrt(8 * scale * variances[count]))
        log_success += math.log1p(-min(miss, 1 - 1e-16))
        if -math.expm1(log_success) > failure_rate:
            return count
    return len(variances)


@subroutine
def log_density_of_truth(variances: FloatArray, scale: float) -> float:
    """The mean log density of the floats about their true integers: minus their entropy."""
    total = 0.0
    for variance in variances:
        total -= 0.5 * math.log(2 * math.pi * math.e * scale * variance)
    return total


@kernel
def log_volume(n: int, log_determinant: float, norm: float) -> float:
    """ln of the volume χⁿ √|Q| π^(n/2) / Γ(n/2 + 1) of the ellipsoid out to χ² = `norm`.

    The volume bounds the probability that meaningless floats fit some integers so well.
    """
    ball = n / 2 * math.log(math.pi * max(norm, 1e-300)) - math.lgamma(n / 2 + 1)
    return ball + log_determinant / 2


@subroutine
def risk_of_weak(variances: FloatArray, residuals: FloatArray) -> float:
    """A bound on the probability that these conditional ambiguities are not the best integers.

    The best have the weight exp(−R/2), with R from their whitened `residuals`. At each level, all
    integers together weigh at most θ = Σ exp(−k²/2σ²), which is their sum about a whole float. A
    lucky fit proves little, so the risk is also no less than that of rounding the weakest.
    """
    log_share = 0.0
    weakest = 0.0
    for k, variance in enumerate(variances):
        theta = math.sqrt(2 * math.pi * variance)  # Poisson's sum, exact to 1e-8 from 1 up.
        if variance < 1:
            theta = 1.0
            for cycles in range(1, 7):
                theta += 2 * math.exp(-(cycles**2) / (2 * variance))
        log_share -= residuals[k] ** 2 / 2 + math.log(theta)
        weakest = max(weakest, variance)
    return max(-math.expm1(log_share), _rounding_rates(weakest)[1])


# How far, and in which directions, the floats lie from the best integers.


@kernel
def misfit_probability(
    table: FloatArray, steps: IntArray, integers: IntArray, norm: float
) -> float:
    """The p-value of the first integer vector's χ² and of its largest conditional residual."""
    n, largest = table.shape[1], 0.0
    for residual in whitened_residuals(table, steps, integers[:1])[0]:
        largest = max(largest, abs(residual))
    overall: float = gammaincc(n / 2, norm / 2, 0)
    return min(2 * overall, 2 * (int(n) * math.erfc(largest / math.sqrt(2))), 1.0)
