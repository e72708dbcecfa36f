"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

Each sample has a stream of its own, so results do not depend on how threads share the samples.
"""

import numpy as np
from numpy.typing import NDArray

from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray

Stream = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def open_stream(stream: Stream, seed: int, sample: int) -> None:
    stream[0] = _mix(_mix(np.uint64(seed) + _GOLDEN) + np.uint64(sample) * _GOLDEN)


@kernel
def uniform(stream: Stream) -> float:
    """A uniform random number in the open interval (0, 1)."""
    stream[0] += _GOLDEN
    return (float(np.int64(_mix(stream[0]) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def normal_pair(stream: Stream) -> tuple[float, float]:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            scale = np.sqrt(-2 * np.log(square) / square)
            return x * scale, y * scale


@kernel
def fill_normal(stream: Stream, out: FloatArray) -> None:
    last = len(out) - 1
    for i in range(0, last + 1, 2):
        out[i], out[min(i + 1, last)] = normal_pair(stream)


@kernel
def chi_squared(stream: Stream, degrees: float) -> float:
    """Marsaglia and Tsang (2000), at a shape raised by one so that it serves one degree too."""
    shape = degrees / 2 + 2 / 3
    while True:
        x = normal_pair(stream)[0]
        v = (1 + x / np.sqrt(9 * shape)) ** 3
        if v > 0 and np.log(uniform(stream)) < x * x / 2 + shape * (1 - v + np.log(v)):
            return float(2 * shape * v * uniform(stream) ** (2 / degrees))
