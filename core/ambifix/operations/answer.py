"""The fields that every answer has."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat

from ambifix.errors import listing
from ambifix.estimators.known_length import with_length
from ambifix.inputs.problem import Problem
from ambifix.results.answers import Baseline, Candidate, LeftOut, Notice, Parameters
from ambifix.results.record import maker_of, set_writeable
from ambifix.types import IntArray

LARGEST_RATIO = 1e12
CUT_SHORT = Notice(
    code="time_limit",
    message="The time limit cut the work short, so this is the best found and not proven. "
    "Raise time_limit_ms, or fix a subset with par.",
)
NO_RATES = Notice(code="no_rates", message="No acceptance test ran, so there are no rates.")
_new_candidate, _new_notice = maker_of(Candidate), maker_of(Notice)


def ratio_of(norms: Sequence[float]) -> float | None:
    if len(norms) < 2:
        return None
    return norms[1] / norms[0] if norms[1] < LARGEST_RATIO * norms[0] else LARGEST_RATIO


def candidates_of(integers: IntArray, norms: Sequence[float]) -> tuple[Candidate, ...]:
    """The candidates as records. `integers` becomes read-only, so no kernel may take it later."""
    set_writeable(integers, False)
    candidates = []
    for rank, norm in enumerate(norms):
        candidates.append(_new_candidate(ambiguities=integers[rank], squared_norm=norm))
    return tuple(candidates)


@lru_cache(maxsize=8192)
def _left_out(index: int, label: str | None) -> LeftOut:
    """The same ones recur from epoch to epoch, and a frozen record can be shared."""
    return LeftOut(index=index, label=label)


def left_out_of(indices: Sequence[int], labels: Sequence[str] | None) -> tuple[LeftOut, ...]:
    names = repeat(None) if labels is None else map(labels.__getitem__, indices)
    return tuple(map(_left_out, indices, names))


def naming(left_out: tuple[LeftOut, ...]) -> Notice:
    names = [item.label or f"ambiguity {item.index}" for item in left_out]
    return _new_notice(code="left_out", message=f"Not fixed: {listing(names)}.")


def with_known_length(
    fixed: Parameters | None, problem: Problem
) -> tuple[Parameters | None, Baseline | None]:
    """The parameters moved onto any known length, and their baseline."""
    if fixed is None or problem.parameters is None:
        return fixed, None
    return with_length(fixed, problem.parameters)
