"""What `auto` demands when the floats contradict their covariance.

The covariance then gives the shape of the errors at best, and their size must come from the
misfit itself. With ν degrees of freedom and Jeffreys' prior on that size, the odds of the second
best against the best are (R₁ / R₂)^(ν/2). They may not exceed the failure rate.
"""

from scipy.special import chdtri

from ambifix.acceptance.model_check import Misfit
from ambifix.acceptance.threshold import Verdict
from ambifix.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.kernels.success import closed_form_rates

# Unmodelled errors come a satellite at a time, so a receiver's ambiguities hold no more independent
# ones than it tracks satellites. At a rate of 0.001 this gives the customary ratio of 2 (Wei and
# Schwarz 1995) as the least that is ever enough.
_MOST_DEGREES = 20


def inflation(misfit: Misfit, rate: float) -> float:
    """An upper confidence bound on the variance factor, exceeded with probability `rate`."""
    return misfit.norm / float(chdtri(misfit.degrees_of_freedom(), 1 - rate))


def guard(space: Decorrelated, found: Found, misfit: Misfit, rate: float) -> Verdict:
    """The threshold is that of the ratio test."""
    threshold = rate ** (2 / min(misfit.degrees_of_freedom(), _MOST_DEGREES))
    if found.norms[0] <= threshold * found.norms[1]:
        return Verdict("passed_despite_misfit", threshold)
    # In a large network no ratio is far from 1, but the model may be strong even when inflated.
    if closed_form_rates(inflation(misfit, rate / 2) * space.variances)[1] <= rate / 2:
        return Verdict("passed_despite_misfit", 1.0)
    return Verdict("model_mismatch", threshold)
