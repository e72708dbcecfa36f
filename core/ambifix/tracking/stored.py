"""The filter as it travels in `memory`. It is read as untrusted input.

The bytes are an EPOCH, a LEARNED and a TRACK for each signal. Then come the mean and the spreads as
float64s, and the covariance as its upper Cholesky factor, which gives a covariance however it is
rounded.

The factor's `exact` columns are those of the position and the ambiguities, whose variances span ten
decades. Each other column needs only four digits. So there follow a float64 as the unit of each of
those, the exact columns' entries as float64s, and the others as int16s. Entries go row by row.
"""

import math

import numpy as np

from ambifix.decision.memory.stored import UnusableError
from ambifix.inputs.residuals import MOST_SIGNALS
from ambifix.runtime.jit import index, kernel
from ambifix.tracking.algebra import gram_of_upper, upper_root
from ambifix.tracking.learning import LARGEST_SCALE
from ambifix.tracking.signs import SURE_OF_SIGN
from ambifix.tracking.state import AXES, EPOCH, LEARNED, TRACK, State, state_count
from ambifix.types import FloatArray, RecordArray, ShortArray

_LARGEST_SHORT = 32767
_LARGEST_NUMBER = 1e16
_TRACKS_START = EPOCH.itemsize + LEARNED.itemsize


@kernel
def _counts(size: int, exact: int) -> tuple[int, int]:
    """How many float64s and int16s the factor takes."""
    entries = exact * (exact + 1) // 2
    return size - exact + entries, size * (size + 1) // 2 - entries


@kernel
def _packed(covariance: FloatArray, exact: int) -> tuple[FloatArray, ShortArray]:
    root = upper_root(covariance)
    size = len(root)
    float_count, short_count = _counts(size, exact)
    floats = np.empty(float_count)
    shorts = np.empty(short_count, np.int16)
    units = floats[: size - exact]
    for k in range(len(units)):
        i = exact + k
        units[k] = max(math.sqrt(abs(covariance[i, i])), root[i, i]) / (_LARGEST_SHORT - 1)
    next_float = len(units)
    next_short = 0
    for row in range(size):
        for column in range(row, exact):
            floats[next_float] = root[row, column]
            next_float += 1
        first = max(row, exact)
        for k in range(index(size - first)):
            unit = units[index(first - exact) + k]
            shorts[index(next_short) + k] = np.rint(root[row, index(first) + k] / unit)
        next_short += size - first
    return floats, shorts


@kernel
def _unpacked(floats: FloatArray, shorts: ShortArray, size: int, exact: int) -> FloatArray:
    root = np.zeros((size, size))
    units = floats[: size - exact]
    next_float = len(units)
    next_short = 0
    for row in range(size):
        for column in range(row, exact):
            root[row, column] = floats[next_float]
            next_float += 1
        first = max(row, exact)
        for k in range(index(size - first)):
            unit = units[index(first - exact) + k]
            root[row, index(first) + k] = unit * shorts[index(next_short) + k]
        next_short += size - first
    return gram_of_upper(root)


def write_state(state: State) -> bytes:
    floats, shorts = _packed(state.covariance, AXES + len(state.tracks))
    parts = state.epoch, state.learned, state.tracks, state.mean, state.spreads, floats, shorts
    return b"".join([part.tobytes() for part in parts])


def read_state(stored: bytes | memoryview) -> State:
    data = bytearray(stored)  # Kernels are compiled for arrays that are aligned and writable.
    if len(data) < _TRACKS_START:
        raise UnusableError("is damaged")
    epoch = np.ndarray(1, EPOCH, data)
    n = epoch["signal_count"].item()
    satellites = epoch["satellite_count"].item()
    if not 0 <= satellites <= n <= MOST_SIGNALS:
        raise UnusableError("holds impossible values")
    size = state_count(n, satellites)
    float_count, short_count = _counts(size, AXES + n)
    floats_start = _TRACKS_START + n * TRACK.itemsize
    shorts_start = floats_start + 8 * (2 * size + float_count)
    if len(data) != shorts_start + 2 * short_count:
        raise UnusableError("is damaged")

    learned = np.ndarray(1, LEARNED, data, EPOCH.itemsize)
    tracks = np.ndarray(n, TRACK, data, _TRACKS_START)
    floats = np.frombuffer(data, np.float64, 2 * size + float_count, floats_start)
    if not _is_possible(epoch, learned, tracks, floats, size):
        raise UnusableError("holds impossible values")
    shorts = np.frombuffer(data, np.int16, short_count, shorts_start)
    covariance = _unpacked(floats[2 * size :], shorts, size, AXES + n)
    return State(epoch, learned, tracks, floats[:size], covariance, floats[size : 2 * size])


@kernel
def _is_possible(
    epochs: RecordArray, learned: RecordArray, tracks: RecordArray, floats: FloatArray, size: int
) -> bool:
    epoch = epochs[0]
    own = learned[0]
    sound = abs(epoch.time_s) < _LARGEST_NUMBER and abs(epoch.age_s) < _LARGEST_NUMBER
    for axis in range(AXES):
        sound &= abs(epoch.position[axis]) < _LARGEST_NUMBER
    for scale in (own.phase_scale, own.code_scale, own.ionosphere_scale):
        sound &= 1 <= scale <= LARGEST_SCALE
    sound &= abs(own.same_sign) <= SURE_OF_SIGN and 0 <= own.steps < _LARGEST_NUMBER
    for track in tracks:
        sound &= track.satellite < epoch.satellite_count
        sound &= not (abs(track.phase) > _LARGEST_NUMBER or abs(track.code) > _LARGEST_NUMBER)
    for number in floats:
        sound &= abs(number) < _LARGEST_NUMBER
    for spread in floats[size : 2 * size]:
        sound &= spread > 0
    return bool(sound)
