"""What `auto` demands when the floats contradict their covariance.

The size of the errors is then unknown. So the ratio test, which no scale affects, is applied with
the threshold that keeps the failure rate for the worst variance factor there could be.
"""

from functools import lru_cache

from scipy.special import chdtri, chndtr

from ambifix.acceptance.model_check import Misfit
from ambifix.acceptance.threshold import Verdict
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.kernels.success import closed_form_rates

# Unmodelled errors come a satellite at a time, so a receiver's ambiguities hold no more independent
# ones than it tracks satellites. This is the number at which a rate of 0.001 asks for the customary
# ratio of 2 (Wei and Schwarz 1995).
_MOST_DEGREES = 16


@lru_cache(maxsize=1024)
def scale_free_threshold(degrees: int, rate: float) -> float:
    """The μ at which a neighbour ±u of the truth passes the ratio test with probability `rate`.

    It passes inside a ball (Verhagen 2005, 5.15), so with probability P(χ²(ν, λ) ≤ μλ). That is
    largest near λ = ν / (1 − μ), where the errors are as long as the tangents to the ball.
    """
    low, high = 0.0, 1.0
    for _ in range(40):
        mu = (low + high) / 2
        centrality = degrees / (1 - mu)
        safe = 2 * chndtr(mu * centrality, degrees, centrality) <= rate
        low, high = (mu, high) if safe else (low, mu)
    return low


def guard(space: Decorrelated, found: Found, misfit: Misfit, rate: float) -> Verdict:
    """The threshold is that of the ratio test."""
    best, second = found.norms[:2]
    threshold = scale_free_threshold(min(round(misfit.degrees_of_freedom), _MOST_DEGREES), rate)
    if best <= threshold * second:
        return Verdict("passed_despite_misfit", threshold)
    # In a large network no ratio is far from 1. But the model may still be strong when inflated
    # by an upper confidence bound on the variance factor.
    inflation = best / float(chdtri(misfit.degrees_of_freedom, 1 - rate / 2))
    if closed_form_rates(inflation * space.variances)[1] <= rate / 2:
        return Verdict("passed_despite_misfit", 1.0)
    return Verdict("model_mismatch", threshold)
