"""Which signals each ambiguity holds. The floor, the faults and the memory are defined on those.

Labels and groups say so. Where neither does, the signals are inferred from the covariance.
"""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.combinations import combine
from ambifix.numerics.likelihood import bounded_log
from ambifix.runtime.jit import kernel, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

# Satellites and bands are numbered from 0, and the signals of a band stand together. `key` is a
# signal's name as a number. An inferred reference has none, and counts as zero cycles.
# `delay` is the sigma, in cycles, of an ionosphere that the covariance does not allow for.
SIGNAL = record_type(key=int, satellite=int, band=int, is_masters=bool, delay=float)
# A satellite's signals share its range, so they are each other's most correlated ambiguities. A
# third signal is not its partner's closest, so it has to be closer still.
_PAIRED, _THIRD = 0.7, 0.95
# The variances of each such pair differ by the same factor, that of the wavelengths, within this.
_SAME_FACTOR = 0.03
# The signal that an ambiguity adds, any that it subtracts, and their satellites, each as a key.
END = record_type(key=int, second_key=int, satellite=int, second_satellite=int)
NO_KEY = 0


class Signals(NamedTuple):
    design: FloatArray  # (n, m): the problem's ambiguities are design @ signals.
    callers: FloatArray  # The same for the caller's ambiguities.
    signals: RecordArray  # (m) of SIGNAL, in an order that does not depend on the caller's.
    centring: IntArray  # The steps that give each band its most central signal as its reference.


@subroutine
def inferred_satellites(covariance: FloatArray) -> tuple[IntArray, IntArray]:
    """Each ambiguity's satellite, and its rank by variance there: 0 for the shortest wavelength."""
    n = len(covariance)
    partner, satellite, rank = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros(n, np.int64)
    closeness = np.zeros(n)
    for i in range(n):
        partner[i] = satellite[i] = i
        for j in range(n):
            shared = max(0.5 * (covariance[i, j] + covariance[j, i]), 0.0)
            squared = shared * shared / (covariance[i, i] * covariance[j, j])
            if j != i and squared > closeness[i]:
                partner[i], closeness[i] = j, squared
    factors, alike = np.empty(n), 0
    for i in range(n):
        factor = abs(
            bounded_log(covariance[i, i]) - bounded_log(covariance[partner[i], partner[i]])
        )
        factors[i] = factor if partner[partner[i]] == i else np.nan
    for factor in factors:
        others = 0
        for other in factors:
            others += int(abs(factor - other) < _SAME_FACTOR)
        alike += others > 2
    if n > 3 and 2 * alike < n:  # These are neighbours in the sky, on one band.
        return satellite, rank
    for i in range(n):
        if closeness[i] > (_PAIRED if partner[partner[i]] == i else _THIRD) ** 2:
            _merge(satellite, satellite[i], satellite[partner[i]])
    for i in range(n):
        for j in range(n):
            rank[i] += satellite[j] == satellite[i] and covariance[j, j] > covariance[i, i]
    return satellite, rank


@subroutine
def _merge(sets: IntArray, old: int, new: int) -> None:
    if old != new:
        for i in range(len(sets)):
            if sets[i] == old:
                sets[i] = new


@subroutine
def _callers_signals(
    ends: RecordArray, may_infer: bool, are_masters: bool, covariance: FloatArray
) -> tuple[RecordArray, IntArray]:
    """The signals as they come, and for each ambiguity the one it adds and any it subtracts."""
    n, m = len(ends), 0
    signals, held = np.empty(2 * n, SIGNAL), np.empty((n, 2), np.int64)
    for end in ends:
        may_infer &= end.second_key == NO_KEY
    satellites, ranks = inferred_satellites(covariance if may_infer else covariance[:0])
    for i, end in enumerate(ends):
        for side in range(2):
            key = end.second_key if side else end.key
            satellite, band = end.second_satellite if side else end.satellite, 0
            if may_infer:  # One reference satellite, with a signal of each rank.
                satellite, band = (-1, ranks[i]) if side else (satellites[i], 0)
            elif side and key == NO_KEY:
                held[i, side] = -1
                continue
            j = m
            if are_masters or side or end.second_key != NO_KEY:  # Only these are ever shared.
                j = 0
                while j < m and not (
                    signals[j].key == key
                    and signals[j].satellite == satellite
                    and signals[j].band == band
                ):
                    j += 1
            signals[j].key, signals[j].satellite, signals[j].band = key, satellite, band
            held[i, side], m = j, max(m, j + 1)
    return signals[:m], held


@kernel
def form_signals(
    ends: RecordArray,
    may_infer: bool,
    are_masters: bool,
    rows: IntArray,
    callers_covariance: FloatArray,
    covariance: FloatArray,
    delays: FloatArray,
) -> Signals:
    """The matrix B of model.md, section 1.

    `rows` are the problem's combinations of the caller's ambiguities, and `delays` has a sigma for
    each of those ambiguities. Both may be empty.
    """
    found, held = _callers_signals(ends, may_infer, are_masters, callers_covariance)
    n, m = len(covariance), len(found)
    # Signals that a row links are of one band.
    bands, size = np.empty(m, np.int64), np.empty(m)
    for j in range(m):
        bands[j], size[j] = j, found[j].key
    for i in range(len(held)):
        if held[i, 1] >= 0:
            _merge(bands, bands[held[i, 0]], bands[held[i, 1]])
        if found[held[i, 0]].key == NO_KEY:  # Without a name, its variance sets its place.
            size[held[i, 0]] = callers_covariance[i, i]
    for k in range(len(rows)):
        first = -1
        for i in range(len(held)):
            if rows[k, i] != 0:
                first = held[i, 0] if first < 0 else first
                _merge(bands, bands[held[i, 0]], bands[first])

    signals, places = _in_order(found, bands, size)
    for signal in signals:
        signal.is_masters = are_masters
        signal.delay = 0.0
    callers = np.zeros((len(held), m))
    for i in range(len(held)):
        callers[i, places[held[i, 0]]] = 1.0
        if held[i, 1] >= 0:
            callers[i, places[held[i, 1]]] = -1.0
    for i, delay in enumerate(delays):
        signals[places[held[i, 0]]].delay += delay
    design = callers
    if len(rows):
        design = np.empty((n, m))
        combine(rows, callers, design)
    return Signals(design, callers, signals, _centring(design, signals, covariance))


@subroutine
def _in_order(
    found: RecordArray, bands: IntArray, size: FloatArray
) -> tuple[RecordArray, IntArray]:
    """The signals sorted by band and `size`, and numbered anew; and the place that each went to."""
    m = len(found)
    largest, order = np.zeros(m), np.empty(m, np.int64)
    for j in range(m):
        largest[bands[j]] = max(largest[bands[j]], size[j])
    for j in range(m):
        place, own = j, (largest[bands[j]], bands[j], size[j])
        while place > 0:
            other = order[place - 1]
            if (largest[bands[other]], bands[other], size[other]) <= own:
                break
            order[place], place = other, place - 1
        order[place] = j
    signals, places, satellites, band = np.empty(m, SIGNAL), np.empty(m, np.int64), 0, -1
    for place in range(m):
        j = order[place]
        band += place == 0 or bands[j] != bands[order[place - 1]]
        earlier = 0
        while found[order[earlier]].satellite != found[j].satellite:
            earlier += 1
        signals[place].satellite = signals[earlier].satellite if earlier < place else satellites
        satellites += earlier == place
        signals[place].key, signals[place].band, places[j] = found[j].key, band, place
    return signals, places


@subroutine
def band_end(signals: RecordArray, start: int) -> int:
    """The place after the last signal of the band that starts at `start`."""
    stop = start
    while stop < len(signals) and signals[stop].band == signals[start].band:
        stop += 1
    return stop


@subroutine
def _centring(design: FloatArray, signals: RecordArray, covariance: FloatArray) -> IntArray:
    """Steps (i, j, multiple) of x[i] −= multiple · x[j], as a decorrelation has them.

    Any reference then gives the same problem, so even a list that is cut short is the same. Only a
    band whose rows are differences from one reference is changed.
    """
    n, count, stop = len(design), 0, 0
    steps, rows = np.empty((n, 3), np.int64), np.empty(len(signals), np.int64)
    while stop < len(signals):
        start, stop = stop, band_end(signals, stop)
        reference = _star(design, start, stop, rows)
        if reference < 0:
            continue
        # A signal's differences from all others have the variances Σ(Vⱼⱼ − 2Vᵢⱼ) + m·Vᵢᵢ. The sum
        # over Vⱼⱼ is the same for all, and the reference's own V are 0.
        centre, least, scale = -1, np.inf, 0.0
        for i in range(start, stop):
            scale += 0.0 if i == reference else abs(covariance[rows[i], rows[i]])
        for i in range(start, stop):
            total = 0.0
            if i != reference:
                total = (stop - start) * covariance[rows[i], rows[i]]
                for j in range(start, stop):
                    if j != reference:
                        a, b = rows[i], rows[j]
                        total -= design[a, i] * design[b, j] * (covariance[a, b] + covariance[b, a])
            if total < least - 1e-7 * scale:  # Round-off must not choose among equals.
                centre, least = i, total
        if centre >= 0 and centre != reference:
            for i in range(start, stop):
                if i != reference and i != centre:
                    multiple = design[rows[i], i] * design[rows[centre], centre]
                    steps[count, 0], steps[count, 1] = rows[i], rows[centre]
                    steps[count, 2], count = multiple, count + 1
    return steps[:count]


@subroutine
def _star(design: FloatArray, start: int, stop: int, rows: IntArray) -> int:
    """The signal that all of a band's others are differenced with, or −1. Fills in their `rows`."""
    reference = -1
    for j in range(start, stop):
        uses = 0
        for i in range(len(design)):
            if design[i, j] != 0:
                if abs(design[i, j]) != 1:
                    return -1
                uses, rows[j] = uses + 1, i
        if uses == stop - start - 1 > 1 and reference < 0:
            reference = j
        elif uses != 1:
            return -1
    return reference
