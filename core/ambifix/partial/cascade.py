"""The caller's combinations, stage by stage: extra-wide lane, wide lane, narrow lane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from ambifix.errors import ProblemError
from ambifix.inputs import arrays
from ambifix.partial.subset import Subset, Subsets
from ambifix.runtime.budget import expired
from ambifix.types import IntArray

_LARGEST_COEFFICIENT = 1e6


def _read_stages(stages: Sequence[Any], n: int) -> list[IntArray]:
    read = []
    for s, stage in enumerate(stages):
        field = f"stages[{s}]"
        read.append(
            arrays.integers(arrays.matrix(stage, field, None, n), field, _LARGEST_COEFFICIENT)
        )
    rows = np.vstack(read)[: n + 1].astype(np.float64)
    # In a QR factorisation, |Rₖₖ| is the distance of row k from the span of those before it.
    distances = np.append(np.abs(qr(rows.T, mode="r")[0].diagonal()), 0.0)[: len(rows)]
    for row in np.flatnonzero(distances <= 1e-10 * np.linalg.norm(rows, axis=1))[:1]:
        s, k = [(s, k) for s, stage in enumerate(read) for k in range(len(stage))][row]
        detail = (
            f"stages[{s}][{k}] is zero or linearly dependent on the combinations before it, "
            "so it holds nothing new. Remove it."
        )
        raise ProblemError("invalid_field", "stages", detail)
    return read


def cascade_subset(
    subsets: Subsets, stages: Sequence[Any], min_success_rate: float
) -> Subset | None:
    """The leading stages that together keep the success rate.

    They are decorrelated and searched as one set, which is never worse than in sequence.
    """
    read, subset = _read_stages(stages, subsets.space.n), None
    for count in range(1, len(read) + 1):
        longer = subsets.of(np.vstack(read[:count]))
        if longer.space.bootstrapped_failure > 1 - min_success_rate or expired(subsets.budget):
            break
        subset = longer
    return subset
