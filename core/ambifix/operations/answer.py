"""The fields that every answer has."""

from collections.abc import Sequence

from ambifix.kernels.pipeline import Rates
from ambifix.results.answers import Candidate, Notice, SuccessRate
from ambifix.types import IntArray

LARGEST_RATIO = 1e12
CUT_SHORT = Notice(
    code="time_limit",
    message="The time limit cut the work short, so this is the best found and not proven. "
    "Raise time_limit_ms, or fix a subset with par.",
)
NO_RATES = Notice(code="no_rates", message="No acceptance test ran, so there are no rates.")


def ratio_of(norms: Sequence[float]) -> float | None:
    if len(norms) < 2:
        return None
    return norms[1] / norms[0] if norms[1] < LARGEST_RATIO * norms[0] else LARGEST_RATIO


def candidates_of(integers: IntArray, norms: Sequence[float]) -> tuple[Candidate, ...]:
    return tuple(
        [
            Candidate(ambiguities=integers[rank], squared_norm=norm)
            for rank, norm in enumerate(norms)
        ]
    )


def success_rate_of(rates: Rates) -> SuccessRate:
    bootstrapped, failure, approximation, upper_bound, _ = rates
    return SuccessRate(
        bootstrapped=bootstrapped,
        failure=failure,
        adop_approximation=approximation,
        adop_upper_bound=upper_bound,
    )
