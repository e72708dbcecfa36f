"""Carrier frequencies by name."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ambifix.errors import invalid, mismatch
from ambifix.types import FloatArray

SPEED_OF_LIGHT = 299_792_458.0
# In multiples of 10.23 MHz. QZSS shares GPS's names, and adds L6.
_MULTIPLES = {
    **{"L1": 154, "L2": 120, "L5": 115, "L6": 125},
    **{"E1": 154, "E5a": 115, "E5b": 118, "E5": 116.5, "E6": 125},
    **{"B1I": 152.6, "B1C": 154, "B2a": 115, "B2b": 118, "B2I": 118, "B2ab": 116.5, "B3I": 124},
}
SignalName = Literal[
    "L1",
    "L2",
    "L5",
    "L6",
    "E1",
    "E5a",
    "E5b",
    "E5",
    "E6",
    "B1I",
    "B1C",
    "B2a",
    "B2b",
    "B2I",
    "B2ab",
    "B3I",
]


def read_frequencies(signals: Sequence[str | float]) -> FloatArray:
    hertz = [_MULTIPLES[s] * 10_230_000 if isinstance(s, str) else s for s in signals]
    frequencies = np.rint(np.array(hertz, np.float64))
    if (np.diff(np.sort(frequencies)) < 1e5).any():
        raise invalid("signals", "has two on the same frequency. Keep one of them.")
    return frequencies


def each_signal(sigmas: float | Sequence[float], field: str, count: int) -> FloatArray:
    values = np.atleast_1d(np.array(sigmas, np.float64))
    if len(values) not in (1, count):
        raise mismatch(field, f"has {len(values)} values, but there are {count} signals.")
    return np.resize(values, count)
