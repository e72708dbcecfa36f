"""The state of the filter of `track`, whose entries are found by key, and its stored form.

A key is a kind in its upper 32 bits, and in its lower ones an owner: the checksum of a signal or a
satellite, or an axis. A *state* has a mean and a covariance. A *note* is any other number that an
epoch leaves for the next. A reader passes over keys that it does not know, and starts anew those
that it does not find. So a new kind needs no new format, but a kind's number must never change.

The stored form is a run of 8-byte words:

| Type | Count | Content |
| --- | --- | --- |
| int64 | 3 | The number of states, of the exact ones among them, and of notes |
| int64 | states + notes | The keys |
| float64 | 2 · states + notes | The means, the prior variances, and the notes |
| float64 | states − exact | The unit of each other column of the upper Cholesky factor of P |
| float64 | | That factor's exact columns, row by row |
| int16 | | Its other columns in their units, row by row, and zeros up to a whole word |

A factor gives a covariance however it is rounded. The exact states are the position and the
ambiguities, whose variances span ten decades. Each other column needs only four digits.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import add_gram, padded_zeros, upper_root
from ambifix.runtime.jit import index, kernel, subroutine
from ambifix.types import FloatArray, IntArray

# The kinds of state. One of the kind TRANSIENT is not carried to the next epoch.
TRANSIENT = 0
MARK = 1  # Where a static rover is said to stand, less the engine's position, in metres.
AMBIGUITY = 2  # In cycles.
HALF_CYCLE_AMBIGUITY = 3
PHASE_ERROR = 4  # In units of its sigma.
RETIRED_CODE_ERRORS = 5, 6  # Memory of version 3 has them.
IONOSPHERE = 7  # A satellite's slant delay on L1, in metres.
TROPOSPHERE = 8  # The wet zenith delay, in metres.
SHARED_IONOSPHERE = 9  # The vertical delay between the receivers that all satellites share.
VERTICAL_IONOSPHERE = 10  # The whole vertical delay, which both receivers share.
TROPOSPHERE_TILT = 11  # Toward the east and toward the north.
CLOCK_WANDER = 12  # A satellite's since the base's epoch, in units of its sigma.
IONOSPHERE_RATE = 13  # Of a satellite's slant delay on L1, in m/s.

# The kinds of note. The first ones are the last epoch's request.
TIME = 32
AGE = 33
BASE_ID = 34
ENGINE_POSITION = 35
BASE_POSITION = 36
PHASE = 37
CODE = 38
HIDDEN_SLIP = 39  # The probability that a signal has slipped unseen.
# These are learned. The scales are factors on the least variances.
PHASE_SCALE = 48
CODE_SCALE = 49
IONOSPHERE_VARIANCE = 50  # In m², at the zenith, on top of the least.
SAME_SIGN = 51  # The log odds that phases and codes move the same way.
EPOCH_COUNT = 52
STRAY_COUNT = 53  # For how many epochs a static rover has been off its mark,
STRAY_TIME = 54  # and for how many seconds.
DISTRUST_TIME = 55  # For how many more seconds a rover that has moved is taken to be moving.
STEP_VARIANCE = 56  # As IONOSPHERE_VARIANCE, but by the phases' steps alone.
PROBE = 57  # The factor on the stronger ionosphere that the decision was given.
MARK_PULL = 58  # The fading sum of the epochs' pulls on a static rover's mark, by axis,
PULL_COUNT = 59  # and how many epochs it stands for.
# The front end of `rtk` adds these to the filter's.
FRONT_END = 64
ALARM = 64  # The mistake that was found last, by its culprit.
BASE_MOVE_TIME = 65  # When the base's position last changed.
RAW_PHASE = 66  # One receiver's own, where it lies far from its code.
RAW_CODE = 67

NOT_FOUND = -1
_COUNTS = 3
_MOST_ENTRIES = 1 << 14
_LARGEST_SHORT = 32767
_LARGEST_NUMBER = 1e16


class FilterState(NamedTuple):
    keys: IntArray
    x: FloatArray
    P: FloatArray  # It may be padded with zeros.
    prior_variances: FloatArray  # What each state's variance would be without observations.
    exact_count: int
    note_keys: IntArray
    notes: FloatArray


@subroutine
def make_key(kind: int, owner: int) -> int:
    return (kind << 32) + owner


@subroutine
def find(keys: IntArray, key: int, guess: int) -> int:
    """The place of a key, or NOT_FOUND. Most stand where they stood at the last epoch."""
    if 0 <= guess < len(keys) and keys[guess] == key:
        return guess
    for place in range(len(keys)):
        if keys[place] == key:
            return place
    return NOT_FOUND


@subroutine
def read_note(keys: IntArray, notes: FloatArray, key: int, default: float) -> float:
    place = find(keys, key, NOT_FOUND)
    return default if place == NOT_FOUND else float(notes[place])


@subroutine
def blank_state() -> FilterState:
    keys = np.empty(0, np.int64)
    numbers = np.empty(0)
    return FilterState(keys, numbers, np.empty((0, 0)), numbers, len(keys), keys, numbers)


@subroutine
def _section_starts(size: int, exact: int, note_count: int) -> tuple[int, int, int, int, int]:
    """The words at which the numbers, the units, the exact entries and the shorts start and end."""
    numbers = _COUNTS + size + note_count
    units = numbers + 2 * size + note_count
    entries = units + size - exact
    shorts = entries + exact * (exact + 1) // 2
    short_count = size * (size + 1) // 2 - exact * (exact + 1) // 2
    return numbers, units, entries, shorts, shorts + (short_count + 3) // 4


@kernel
def pack_state(state: FilterState) -> IntArray:
    size = len(state.keys)
    exact = state.exact_count
    note_count = len(state.notes)
    numbers, first_unit, next_entry, first_short, end = _section_starts(size, exact, note_count)
    words = np.zeros(end, np.int64)
    floats = words.view(np.float64)
    words[0] = size
    words[1] = exact
    words[2] = note_count
    for a in range(size):
        words[_COUNTS + a] = state.keys[a]
        floats[numbers + a] = state.x[a]
        floats[numbers + size + a] = state.prior_variances[a]
    for k in range(note_count):
        words[_COUNTS + size + k] = state.note_keys[k]
        floats[numbers + 2 * size + k] = state.notes[k]

    root = upper_root(state.P, size)
    units = floats[first_unit:next_entry]
    for a in range(exact, size):
        units[a - exact] = max(math.sqrt(abs(state.P[a, a])), root[a, a]) / (_LARGEST_SHORT - 1)
    shorts = words[first_short:].view(np.int16)
    next_short = 0
    for row in range(size):
        for column in range(row, exact):
            floats[next_entry] = root[row, column]
            next_entry += 1
        first = max(row, exact)
        for k in range(index(size - first)):
            unit = units[index(first - exact) + k]
            shorts[index(next_short) + k] = np.rint(root[row, index(first) + k] / unit)
        next_short += size - first
    return words


@subroutine
def is_possible_state(words: IntArray) -> bool:
    """Whether words that a caller sent have a layout that fits, and numbers of a possible size."""
    if len(words) < _COUNTS:
        return False
    size, exact, note_count = words[0], words[1], words[2]
    if not (0 <= exact <= size <= _MOST_ENTRIES and 0 <= note_count <= _MOST_ENTRIES):
        return False
    numbers, first_unit, _, first_short, end = _section_starts(size, exact, note_count)
    if len(words) != end:
        return False
    floats = words.view(np.float64)
    is_sound = True
    for k in range(numbers, first_short):
        is_note = numbers + 2 * size <= k < first_unit  # That may be of a missing observation.
        is_sound &= abs(floats[k]) < _LARGEST_NUMBER or (is_note and math.isnan(floats[k]))
    for k in range(numbers + size, numbers + 2 * size):
        is_sound &= floats[k] > 0
    return bool(is_sound)


@kernel
def unpack_state(words: IntArray) -> FilterState:
    size, exact, note_count = words[0], words[1], words[2]
    numbers, first_unit, next_entry, first_short, _ = _section_starts(size, exact, note_count)
    floats = words.view(np.float64)
    units = floats[first_unit:next_entry]
    shorts = words[first_short:].view(np.int16)
    root = padded_zeros(size, size)
    next_short = 0
    for row in range(size):
        for column in range(row, exact):
            root[row, column] = floats[next_entry]
            next_entry += 1
        first = max(row, exact)
        for k in range(index(size - first)):
            unit = units[index(first - exact) + k]
            root[row, index(first) + k] = unit * shorts[index(next_short) + k]
        next_short += size - first
    P = padded_zeros(size, size)
    add_gram(P, 1.0, root)
    return FilterState(
        words[_COUNTS : _COUNTS + size],
        floats[numbers : numbers + size],
        P,
        floats[numbers + size : numbers + 2 * size],
        exact,
        words[_COUNTS + size : numbers],
        floats[numbers + 2 * size : first_unit],
    )


@subroutine
def take_notes(words: IntArray) -> tuple[IntArray, FloatArray]:
    """A stored state's notes with their keys. A damaged one has none."""
    if not is_possible_state(words):
        words = np.zeros(_COUNTS, np.int64)
    size = words[0]
    numbers, first_unit, _, _, _ = _section_starts(size, words[1], words[2])
    return words[_COUNTS + size : numbers], words.view(np.float64)[numbers + 2 * size : first_unit]


@kernel
def replace_front_end_notes(words: IntArray, keys: IntArray, notes: FloatArray) -> IntArray:
    """The stored state with these notes for its last ones. Of a damaged one, nothing is kept."""
    if not is_possible_state(words):
        words = np.zeros(_COUNTS, np.int64)
    size = words[0]
    numbers, first_unit, _, _, _ = _section_starts(size, words[1], words[2])
    kept = 0
    while kept < words[2] and words[_COUNTS + size + kept] >> 32 < FRONT_END:
        kept += 1
    parts = (
        words[: _COUNTS + size + kept],
        keys,
        words[numbers : numbers + 2 * size + kept],
        notes.view(np.int64),
        words[first_unit:],
    )
    joined = np.empty(len(words) + 2 * (kept + len(keys) - words[2]), np.int64)
    start = index(0)
    for part in parts:
        for k in range(index(len(part))):
            joined[start + k] = part[k]
        start += index(len(part))
    joined[2] = kept + len(keys)
    return joined
