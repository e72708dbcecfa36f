"""What a request says of the rover's earlier epochs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.errors import brief, invalid
from ambifix.inputs.labels import ends_of, indices_of
from ambifix.inputs.memory import Memory, read_memory
from ambifix.results.answers import Notice
from ambifix.types import FloatArray, IntArray


class History(NamedTuple):
    memory: Memory
    time_s: float  # NaN if none was given.
    ends: IntArray  # For each ambiguity, the keys that `labels.ends_of` gives.
    units: FloatArray  # For each ambiguity, the cycles that one of its integers stands for.
    slipped: IntArray
    notices: tuple[Notice, ...]


def read_history(
    memory: str | None,
    time_s: float | None,
    slipped: Sequence[int | str] | None,
    labels: Sequence[str] | None,
    n: int,
) -> History | None:
    """None without `memory`. The other two may then still be sent, and change nothing."""
    reset = indices_of(slipped or (), "slipped", labels, n)
    if memory is None:
        return None
    if labels is None:
        raise invalid("labels", "is missing. With memory, they say which ambiguity is which.")
    if len(set(labels)) < n:
        twice = next(label for i, label in enumerate(labels) if label in labels[:i])
        raise invalid("labels", f"has {brief(twice)} twice. With memory, each must be unique.")
    remembered, notices = read_memory(memory)
    ends = np.array(list(map(ends_of, labels)), np.int64)
    time_s = math.nan if time_s is None else time_s
    return History(remembered, time_s, ends, np.ones(n), np.array(reset, np.int64), notices)
