"""What a request says of the rover's earlier epochs."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ambifix.errors import brief, invalid
from ambifix.inputs.labels import ends_of, indices_named, key_of, member_of
from ambifix.inputs.memory import Memory, read_memory
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Recasting, callers_count
from ambifix.results.answers import Notice
from ambifix.types import FloatArray, IntArray


@dataclass(slots=True)
class History:
    memory: Memory
    time_s: float  # NaN if none was given.
    ends: IntArray  # For each ambiguity, the keys that `labels.ends_of` gives.
    units: FloatArray  # For each ambiguity, the cycles that one of its integers stands for.
    slipped: IntArray  # The keys of the nodes to forget.
    notices: tuple[Notice, ...]


_NOTHING_SLIPPED, _INT64 = np.empty(0, np.int64), np.dtype(np.int64)


@lru_cache(maxsize=128)
def _ones(n: int) -> FloatArray:
    return np.ones(n)


def read_history(
    memory: str | None,
    time_s: float | None,
    slipped: Sequence[int | str] | None,
    problem: Problem,
    recasting: Recasting | None,
) -> History | None:
    """The rover's history, or None without `memory`.

    `time_s` and `slipped` may be sent without it, and then change nothing.
    """
    if memory is None and slipped is None:
        return None
    labels, n = problem.labels, callers_count(problem, recasting)
    reset, unmatched = indices_named(slipped or (), "slipped", labels, n)
    problem.notices += unmatched
    if memory is None:
        return None
    if labels is None:
        raise invalid("labels", "is missing. With memory, they say which ambiguity is which.")
    if len(set(labels)) < n:
        twice = next(label for label, count in Counter(labels).items() if count > 1)
        raise invalid("labels", f"has {brief(twice)} twice. With memory, each must be unique.")
    ends: IntArray = np.ndarray((n, 4), _INT64, bytearray().join(map(ends_of, labels)))
    forgotten, units = _own_nodes(ends, reset) if reset else [], _ones(n)
    if recasting is not None:
        ends, units = _ends_of_rows(recasting, labels, ends)
        forgotten += [member_of(labels[i])[0] for i in reset]
        forgotten += ends[
            (ends[:, 1] == 0) & recasting.rows[recasting.unknown][:, reset].any(1), 0
        ].tolist()
    remembered, notices = read_memory(memory)
    time_s = math.nan if time_s is None else time_s
    keys = np.array(forgotten, np.int64) if forgotten else _NOTHING_SLIPPED
    return History(remembered, time_s, ends, units, keys, notices)


def _ends_of_rows(
    recasting: Recasting, labels: Sequence[str], ends: IntArray
) -> tuple[IntArray, FloatArray]:
    """The `ends` and the units of a recast problem, from the `ends` of the caller's ambiguities."""
    unknown = recasting.unknown
    own, references, scales = (
        each[unknown] for each in (recasting.own, recasting.references, recasting.scales)
    )
    ends = ends[own]
    for k, row in enumerate(recasting.rows[unknown]):
        if references[k] >= 0:  # The members of a group are nodes themselves.
            ends[k, ::2] = member_of(labels[own[k]])
            ends[k, 1::2] = member_of(labels[references[k]])
        elif scales[k] == 0:  # A combination of GLONASS is a node, named by its terms.
            terms = [f"{c} {label}" for c, label in zip(row.tolist(), labels, strict=True) if c]
            key = key_of(" ".join(sorted(terms)))
            ends[k] = key, 0, key, 0
    return ends, 1 / np.maximum(scales, 1)


def _own_nodes(ends: IntArray, ambiguities: Sequence[int]) -> list[int]:
    """The key of each ambiguity's own node: not its reference, which more ambiguities have."""
    uses = Counter(ends[:, :2].ravel().tolist())
    return [
        min(ends[i, 1::-1].tolist(), key=lambda key: (key == 0, uses[key])) for i in ambiguities
    ]
