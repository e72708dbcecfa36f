"""The caller's combinations, stage by stage: extra-wide lane, wide lane, narrow lane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.subsets import Subset, Subsets, leading_within, product
from ambifix.inputs import arrays
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Recasting, callers_count, in_unknowns
from ambifix.runtime.budget import expired
from ambifix.types import IntArray

_LARGEST_COEFFICIENT = 1e6


def read_stages(
    stages: Sequence[Any], problem: Problem, recasting: Recasting | None
) -> list[IntArray]:
    """The caller's stages, checked, as combinations of the problem's ambiguities."""
    read, n = [], callers_count(problem, recasting)
    for s, stage in enumerate(stages):
        field = f"stages[{s}]"
        read.append(
            arrays.integers(arrays.matrix(stage, field, None, n), field, _LARGEST_COEFFICIENT)
        )
        if recasting is not None:
            rows = in_unknowns(recasting, read.pop(), field)
            read.append(rows[rows.any(axis=1)] if len(recasting.known_values) else rows)
    every = np.vstack(read)[: n + 1].astype(np.float64)
    # In a QR factorisation, |Rₖₖ| is the distance of row k from the span of those before it.
    distances = np.append(np.abs(qr(every.T, mode="r")[0].diagonal()), np.zeros(len(every)))[
        : len(every)
    ]
    for row in np.flatnonzero(distances <= 1e-10 * np.linalg.norm(every, axis=1))[:1]:
        s, k = [(s, k) for s, stage in enumerate(read) for k in range(len(stage))][row]
        detail = (
            f"stages[{s}][{k}] is zero or linearly dependent on the combinations before it, "
            "so it holds nothing new. Remove it."
        )
        raise ProblemError("invalid_field", "stages", detail)
    return [stage for stage in read if len(stage)]


def cascade_subset(
    subsets: Subsets, stages: Sequence[IntArray], min_success_rate: float, partial: bool
) -> Subset | None:
    """The leading stages that together keep the success rate, and with `partial` some of the next.

    They are decorrelated and searched as one set, which is never worse than in sequence.
    """
    subset, rate = None, 1 - min_success_rate
    for count in range(1, len(stages) + 1):
        longer = subsets.of(np.vstack(stages[:count]))
        if expired(subsets.budget):
            break
        if longer.space.bootstrapped_failure > rate:
            return _with_part_of(subsets, subset, stages[count - 1], rate) if partial else subset
        subset = longer
    return subset


def _with_part_of(
    subsets: Subsets, fixed: Subset | None, stage: IntArray, rate: float
) -> Subset | None:
    """Add the most precise combinations of `stage`, given what is `fixed`, that keep the rate."""
    before = stage[:0] if fixed is None else fixed.combinations
    done, used = len(before), 0.0 if fixed is None else fixed.space.bootstrapped_failure
    root = np.linalg.cholesky(subsets.floats_of(np.vstack([before, stage]))[1])[done:, done:]
    given = Decorrelated(Problem(np.zeros(len(stage)), root @ root.T), subsets.budget)
    given = given.deeply_reduced(subsets.budget)
    matrix = given.matrix()
    # Decorrelating them together can end in a slightly worse basis, so the rate is checked again.
    for size in range(leading_within(given.variances, (rate - used) / (1 - used)), 0, -1):
        subset = subsets.of(np.vstack([before, product(matrix[:size], stage)]))
        if subset.space.bootstrapped_failure <= rate or expired(subsets.budget):
            return subset
    return fixed
