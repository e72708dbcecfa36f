"""Integers that were sure at an earlier epoch, as evidence about this one.

A filter's floats contain its earlier epochs, so multiplying the two would count them twice. Proven
integers therefore never make a fix surer than they were when the floats alone proved them, and
only the floats alone can prove them again.
"""

from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.stored import NEW, NODE
from ambifix.decision.posterior.hypotheses import copy_of, likeliest, normalise
from ambifix.decision.posterior.likelihood import copy_into
from ambifix.decision.posterior.projection import NO_SATELLITE, SEVERAL, lone_owners, project_out
from ambifix.decision.priors import Remembering
from ambifix.decision.signals import band_end
from ambifix.kernels.combinations import move_alike
from ambifix.problem.labels import NO_KEY
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray


class Comparison(NamedTuple):
    """How an epoch bore on the proven integers."""

    differing: int  # The satellite in which the likeliest vector differs, NO_SATELLITE or SEVERAL.
    risk_alone: float  # That any of them is wrong, by the floats alone.


NOT_COMPARED = Comparison(NO_SATELLITE, 1.0)


@kernel
def weigh_proven(
    by_floats: RecordArray,
    vectors: IntArray,
    directions: FloatArray,
    signals: RecordArray,
    proven: FloatArray,
    before: RecordArray,
    least_risk: float,
    remembering: Remembering,
) -> tuple[RecordArray, int, float]:
    """The hypotheses, with less weight on those that differ from the decorrelated `proven` vector.

    Together, those that lose weight keep at least `least_risk`. A `Comparison`'s fields follow.
    """
    hypotheses = copy_of(by_floats)
    count, size = vectors.shape
    m = len(before)
    columns = np.empty((size, m + count))
    satellites = np.empty(m, np.int64)
    compared = size
    copy_into(columns, directions)
    for k in range(size):
        for vector in range(count):
            columns[k, m + vector] = vectors[vector, k] - proven[k]
    for j, node in enumerate(before):
        satellites[j] = signals[j].satellite
        if not node.is_proven:
            compared -= project_out(columns, j)
    if compared == 0:
        return hypotheses, NO_SATELLITE, 1.0

    differing, factors = lone_owners(columns, satellites), np.empty(len(hypotheses))
    factors[-1] = remembering.disagreement
    risk_alone, best = hypotheses[-1].weight, 0
    for h, each in enumerate(hypotheses[:-1]):
        satellite = differing[each.vector]
        factors[h] = remembering.disagreement if satellite == SEVERAL else remembering.slip
        if satellite == NO_SATELLITE:
            factors[h] = 1.0
        else:
            risk_alone += each.weight
        if each.weight * factors[h] > hypotheses[best].weight * factors[best]:
            best = h
    opposed = 1e-300
    for h, each in enumerate(hypotheses):
        if factors[h] < factors[best]:
            opposed += each.weight
    floor = factors[best] * min(least_risk * (1 - opposed) / opposed, 1.0)
    for h, each in enumerate(hypotheses):
        each.weight *= max(factors[h], floor)
    normalise(hypotheses)
    return hypotheses, differing[likeliest(hypotheses, True)], risk_alone


@kernel
def nodes_after(
    signals: RecordArray,
    variances: FloatArray,
    before: RecordArray,
    values: FloatArray,
    is_fixed: bool,
) -> tuple[RecordArray, int, int]:
    """The nodes to store, how many were proven already, and how many are newly proven.

    A signal's `values` are its float, and for a fix its integer and its move along each direction
    that stays free. A band takes the fixed integers, unless it holds more than the fix determines.
    """
    free, stop, kept, added = values[:, 2:].copy(), 0, 0, 0
    nodes = np.zeros(len(signals), NODE)
    while stop < len(signals):
        start, stop = stop, band_end(signals, stop)
        is_absolute, proven = stop - start == 1, 0
        for j in range(start, stop):
            is_absolute, proven = (
                is_absolute or signals[j].key == NO_KEY,
                proven + before[j].is_proven,
            )
        anchor, most = -1, 0
        for a in range(start, stop):
            candidate, count = -1 if is_absolute else a, 0
            for j in range(start, stop):
                count += is_fixed and move_alike(free, j, candidate)
            if count > most:
                anchor, most = candidate, count
            if 2 * most > stop - start:
                break
        for j in range(start, stop):
            node = nodes[j]
            node.key, node.band = signals[j].key, 0 if is_absolute else signals[j].band + 1
            node.value, node.variance = values[j, 0], variances[j]
            node.is_proven, node.integer = before[j].is_proven, before[j].integer
            if is_fixed and most >= proven:
                node.is_proven, node.integer = move_alike(free, j, anchor), values[j, 1]
            if not node.variance < np.inf:  # It is in no combination, as if it were excluded.
                node.is_proven, node.variance = False, NEW
            if node.is_proven and node.key != NO_KEY:
                kept, added = kept + before[j].is_proven, added + 1 - before[j].is_proven
    return nodes, kept, added


@kernel
def risk_after(risk: float, kept: int, added: int, fixed_risk: float) -> float:
    """The risk of all the proven integers: that of the least sure of them.

    Any mean would let well-proven signals vouch for a new one, which they say nothing about.
    """
    if kept + added == 0:
        return 1.0
    return min(max(risk if kept else 0.0, fixed_risk if added else 0.0, 1e-9), 1.0)
