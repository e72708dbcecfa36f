"""Between a problem's ambiguities and the values that a memory keeps for each signal."""

import numpy as np

from ambifix.decision.memory.stored import NEW, NODE
from ambifix.decision.signals import band_end
from ambifix.problem.labels import NO_KEY
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray


@kernel
def _uses(design: FloatArray, signals: RecordArray) -> FloatArray:
    """The number of rows that hold each signal. It is infinite for one that counts as zero."""
    uses = np.zeros(len(signals))
    for j in range(len(signals)):
        for i in range(len(design)):
            uses[j] += design[i, j] != 0
        if signals[j].key == NO_KEY:
            uses[j] = np.inf
    return uses


@kernel
def _own_signal(row: FloatArray, uses: FloatArray) -> int:
    """The signal of a row that the fewest rows hold, and so not its reference. Else −1."""
    own, fewest = -1, np.inf
    for j in range(len(uses)):
        if abs(row[j]) > 1e-9 and uses[j] < fewest:
            own, fewest = j, uses[j]
    return own


@kernel
def recalled(
    own: RecordArray, callers: FloatArray, stored: RecordArray, slipped: IntArray
) -> tuple[RecordArray, int]:
    """The stored node of each of a problem's `own` signals, and how many were found.

    Values of different stored bands cannot be compared, so each band keeps only its commonest.
    """
    found = 0
    before = np.zeros(len(own), NODE)
    for j, signal in enumerate(own):
        before[j].variance = NEW
        for step in range(len(stored)):  # Most are where they were at the last epoch.
            place = (j + step) % len(stored)
            if stored[place].key == signal.key:
                before[j], found = stored[place], found + (signal.key != NO_KEY)
                break
        if signal.key == NO_KEY:
            before[j].band, before[j].is_proven, before[j].variance = 0, True, 0.0
            before[j].integer = before[j].value = 0.0
    if len(slipped):
        uses = _uses(callers, own)
        for i in slipped:
            before[_own_signal(callers[i], uses)].variance = NEW
    stop = 0
    while stop < len(own):
        start, stop = stop, band_end(own, stop)
        commonest, most = 0, 0
        for node in before[start:stop]:
            count = 0
            for other in before[start:stop]:
                count += other.variance != NEW and other.band == node.band
            if count > most:
                commonest, most = node.band, count
        for node in before[start:stop]:
            if node.variance == NEW or node.band != commonest:
                node.is_proven, node.integer, node.value, node.variance = False, 0.0, 0.0, NEW
    return before, found


@kernel
def lifted(design: FloatArray, signals: RecordArray, columns: FloatArray) -> FloatArray:
    """For each column y, values x of the signals such that design @ x = y. `columns` is spoilt.

    It is Gauss's elimination. The signals that the rows leave free, such as references, get 0.
    """
    (n, m), count = design.shape, columns.shape[1]
    work, uses = design.copy(), _uses(design, signals)
    pivots, values = np.empty(n, np.int64), np.zeros((m, count))
    for i in range(n):
        pivot = pivots[i] = _own_signal(work[i], uses)
        for k in range(n):
            if pivot >= 0 and k != i and work[k, pivot] != 0:
                multiple = work[k, pivot] / work[i, pivot]
                for j in range(m):
                    work[k, j] -= multiple * work[i, j]
                for c in range(count):
                    columns[k, c] -= multiple * columns[i, c]
    for i in range(n):
        pivot = pivots[i]
        if pivot >= 0:
            for c in range(count):
                values[pivot, c] = columns[i, c] / work[i, pivot]
    return values
