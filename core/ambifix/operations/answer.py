"""The fields that every answer has."""

from collections.abc import Sequence
from typing import Any

from ambifix.estimators.found import Found
from ambifix.kernels.pipeline import Rates
from ambifix.results.answers import Candidate, Notice, SuccessRate
from ambifix.results.record import assemble, set_writeable
from ambifix.types import IntArray

LARGEST_RATIO = 1e12
CUT_SHORT = Notice(
    code="time_limit",
    message="The time limit cut the work short, so this is the best found and not proven. "
    "Raise time_limit_ms, or fix a subset with par.",
)
NO_RATES = Notice(code="no_rates", message="No acceptance test ran, so there are no rates.")


def ratio_of(best: float, second: float) -> float:
    return second / best if second < LARGEST_RATIO * best else LARGEST_RATIO


def candidates_of(integers: IntArray, norms: Sequence[float]) -> tuple[Candidate, ...]:
    set_writeable(integers, False)
    return tuple(
        [
            assemble(Candidate, {"ambiguities": integers[rank], "squared_norm": norm})
            for rank, norm in enumerate(norms)
        ]
    )


def success_rate_of(rates: Rates) -> SuccessRate:
    fields = {
        "bootstrapped": rates[0],
        "failure": rates[1],
        "adop_approximation": rates[2],
        "adop_upper_bound": rates[3],
    }
    return assemble(SuccessRate, fields)


def common_fields(rates: Rates, found: Found, complete: bool) -> dict[str, Any]:
    """The fields of an `Answer` whose estimate is the best candidate."""
    integers, norms, _ = found
    candidates = candidates_of(integers, norms)
    return {
        "ambiguities": candidates[0].ambiguities if candidates else None,
        "candidates": candidates,
        "ratio": ratio_of(norms[0], norms[1]) if len(norms) > 1 else None,
        "success_rate": success_rate_of(rates),
        "adop": rates[4],
        "complete": complete,
        "warnings": () if complete else (CUT_SHORT,),
    }
