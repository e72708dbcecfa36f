"""Integers that were sure at an earlier epoch, as evidence about this one.

A filter's floats contain its earlier epochs, so multiplying the two would count them twice. Held
integers therefore never make a fix surer than they were when the floats alone proved them, and
only the floats alone can prove them again.
"""

import math

import numpy as np

from ambifix.kernels.memory.graph import (
    CLASS,
    DEGREE,
    EDGE,
    KEY,
    PARENT,
    PART,
    SATELLITE,
    centre,
    classes_in,
    graph_of,
    node_values,
)
from ambifix.kernels.posterior import structure
from ambifix.kernels.posterior.hypotheses import (
    ALL_SIGNALS,
    BIASED,
    FAULT,
    KIND,
    VECTOR,
    WEIGHT,
    WEIGHT_ALONE,
    same_vector,
)
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray

# A remembered node is a row of its KEY and these columns. Its VALUE is wrong with probability RISK,
# relative to the others of its part. Its float was that value plus FRACTION.
STORED_PART, VALUE, FRACTION, RISK = range(1, 5)
# A node with a higher risk is not held.
MOST_RISK = 0.01
_NEGLIGIBLE = 1e-7


@allocating_kernel
def match(
    indices: IntArray,
    ends: IntArray,
    stored: FloatArray,
    slipped: IntArray,
    added_risk: float,
    floats: FloatArray,
    units: FloatArray,
    covariance: FloatArray,
    scale: float,
) -> tuple[IntArray, FloatArray, float]:
    """Compare the ambiguities `indices` of the problem's `covariance` with the `stored` nodes.

    Returns their graph, each node's remembered row, and the share of floats that moved by over 0.95
    sigma. Held nodes of one CLASS are connected both then and now, so their differences can be
    compared. A node that is not held has the class −1.
    """
    graph = graph_of(ends)
    count = len(graph)
    before = np.zeros((count, 5))
    for node in range(count):
        before[node, STORED_PART], before[node, RISK], graph[node, CLASS] = -1.0, 1.0, -1
        for step in range(len(stored)):  # Most nodes are where they were at the last epoch.
            r = node + step if node + step < len(stored) else (node + step) % len(stored)
            if stored[r, KEY] == graph[node, KEY]:
                for column in range(5):
                    before[node, column] = stored[r, column]
                before[node, RISK] += added_risk
                break
        for key in slipped:
            if key == graph[node, KEY]:
                before[node, RISK] = 1.0
    for node in range(count):
        for other in range(node + 1 if before[node, RISK] <= MOST_RISK else 0):
            same = before[other, STORED_PART] == before[node, STORED_PART]
            if (
                same
                and graph[other, PART] == graph[node, PART]
                and before[other, RISK] <= MOST_RISK
            ):
                graph[node, CLASS] = other
                break

    moved = compared = 0
    now = np.empty(count)
    node_values(graph, floats, now)
    for node in range(count):
        parent = graph[node, PARENT]
        if parent >= 0 and before[node, STORED_PART] == before[parent, STORED_PART] >= 0:
            then = before[node, VALUE] - before[parent, VALUE]
            then += before[node, FRACTION] - before[parent, FRACTION]
            edge = graph[node, EDGE]
            variance = scale * covariance[indices[edge], indices[edge]] * units[edge] ** 2
            moved += (now[node] - now[parent] - then) ** 2 > 0.91 * variance
            compared += 1
    return graph, before, moved / compared if compared else 0.5


@kernel
def _satellites_among(graph: IntArray, differences: FloatArray, most: int) -> int:
    """How many satellites have a nonzero difference. All signals of one often slip together."""
    count = 0
    for node in range(len(graph)):
        if differences[node] != 0:
            new = True
            for other in range(node):
                new &= differences[other] == 0 or graph[other, SATELLITE] != graph[node, SATELLITE]
            count += new
            if count == most:
                break
    return count


@kernel
def _vector(row: FloatArray, offsets: FloatArray, units: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        out[i] = (row[VECTOR + i] + offsets[i]) * units[i]


@kernel
def held_risk(before: FloatArray, classes: IntArray) -> float:
    """The geometric mean of the held nodes' risks, or 1 if no two of them can be compared."""
    total, product, count, comparable = 0.0, 1.0, 0, False
    for node in range(len(classes)):
        if classes[node] >= 0:
            product, count = product * max(before[node, RISK], _NEGLIGIBLE), count + 1
            comparable |= classes[node] != node
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
    return math.exp((total + math.log(product)) / count) if comparable else 1.0


@allocating_kernel
def hold(
    rows: FloatArray,
    unlisted: float,
    offsets: FloatArray,
    units: FloatArray,
    graph: IntArray,
    before: FloatArray,
    classes: IntArray,
    slip_chance: float,
    least_factor: float,
    least_risk: float,
) -> float:
    """Give less weight to the hypotheses that need satellites to have slipped.

    Each such satellite multiplies the weight by `slip_chance`, down to `least_factor`. Together,
    the hypotheses that lose weight keep at least `least_risk` of it. Returns the new
    probability of the `unlisted` vectors.
    """
    count = len(graph)
    vector, differences, common = np.empty(len(offsets)), np.empty(count), np.empty(count)
    votes, factors = np.empty(count, np.int64), np.ones(len(rows))
    most, best, best_factor = int(math.log(least_factor) / math.log(slip_chance)) + 1, 0.0, 1.0
    for r in range(len(rows)):
        if r > 0 and same_vector(rows, r, r - 1):  # A vector's faults follow it.
            factors[r] = factors[r - 1]
        else:
            _vector(rows[r], offsets, units, vector)
            node_values(graph, vector, differences)
            for node in range(count):
                differences[node] -= before[node, VALUE]
            centre(differences, classes, common, votes)
            slipped = _satellites_among(graph, differences, most)
            factors[r] = max(slip_chance**slipped, least_factor)
        if rows[r, WEIGHT] * factors[r] > best:
            best, best_factor = rows[r, WEIGHT] * factors[r], factors[r]
    opposed = unlisted
    for r in range(len(rows)):
        opposed += rows[r, WEIGHT] if factors[r] < best_factor else 0.0
    floor = min(best_factor * least_risk * (1 - opposed) / max(opposed, 1e-300), best_factor)
    total = unlisted = unlisted * max(least_factor, floor)
    for r in range(len(rows)):
        rows[r, WEIGHT] *= max(factors[r], floor)
        total += rows[r, WEIGHT]
    for r in range(len(rows)):
        rows[r, WEIGHT] /= total
    return unlisted / total


@kernel
def _mark_fault(
    row: FloatArray, sources: IntArray, edges: IntArray, own: IntArray, marks: FloatArray
) -> None:
    """Mark the nodes whose integers a gross fault leaves unknown. `edges` maps to this graph's."""
    fault = int(row[FAULT])
    for c in range(fault, len(sources) if row[KIND] == ALL_SIGNALS else fault + 1):
        if sources[c, structure.SATELLITE] == sources[fault, structure.SATELLITE]:
            for i in range(sources[c, structure.START], sources[c, structure.STOP]):
                if edges[i] >= 0:
                    marks[own[edges[i]]] = 1.0


@allocating_kernel
def nodes_after(
    rows: FloatArray,
    alone_unlisted: float,
    unlisted: float,
    likeliest: IntArray,
    sources: IntArray,
    fixed_risk: float,
    floats: FloatArray,
    offsets: FloatArray,
    units: FloatArray,
    edges: IntArray,
    graph: IntArray,
    before: FloatArray,
) -> FloatArray:
    """The nodes to store. `edges` gives each of the problem's ambiguities its edge, or −1.

    `fixed_risk` is that of the accepted fix, or −1. Only nodes that are as sure were part of it.
    """
    count, n, classes = len(graph), len(offsets), classes_in(graph)
    vector, values, differences = np.empty(n), np.empty(count), np.empty(count)
    common, votes, parts = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    own = np.empty(n, np.int64)
    for i in range(n):
        vector[i], own[i] = (likeliest[i] + offsets[i]) * units[i], 0
    for node in range(count):  # An ambiguity's own node is the one with fewer edges.
        parent = graph[node, PARENT]
        if parent >= 0:
            own[graph[node, EDGE]] = parent if graph[parent, DEGREE] < graph[node, DEGREE] else node
    node_values(graph, vector, values)
    for node in range(count):
        parts[node] = node if graph[node, PARENT] < 0 else parts[graph[node, PARENT]]

    risk_alone, risk_held = np.full(count, alone_unlisted), np.full(count, unlisted)
    moved, compared = np.empty(count), -1  # The nodes in which row `compared` differs.
    for r in range(len(rows)):
        alone, held = rows[r, WEIGHT_ALONE], rows[r, WEIGHT]
        if max(alone, held) <= _NEGLIGIBLE:
            continue
        if compared < 0 or not same_vector(rows, r, compared):
            _vector(rows[r], offsets, units, vector)
            node_values(graph, vector, moved)
            for node in range(count):
                moved[node] -= values[node]
            centre(moved, parts, common, votes)
            compared = r
        for node in range(count):
            differences[node] = moved[node]
        if rows[r, KIND] >= BIASED:
            _mark_fault(rows[r], sources, edges, own, differences)
        for node in range(count):
            risk_alone[node] += alone if differences[node] != 0 else 0.0
            risk_held[node] += held if differences[node] != 0 else 0.0
    for node in range(count):
        differences[node] = values[node] - before[node, VALUE]
    centre(differences, classes, common, votes)
    inherited, after = held_risk(before, classes), np.empty((count, 5))
    node_values(graph, floats, common)
    for node in range(count):
        fixed = risk_held[node] <= 1.001 * fixed_risk
        value, risk = values[node], risk_alone[node] if fixed else 1.0
        if classes[node] >= 0 and differences[node] == 0:
            risk = min(risk, before[node, RISK])
        elif classes[node] >= 0 and risk_held[node] > 0.5:
            # This epoch is too poor to overturn the held value, but it casts doubt on it.
            value, risk = value - differences[node], 2 * before[node, RISK]
        elif fixed:  # A new or slipped node is no surer than those that helped to fix it.
            risk = min(risk, max(risk_held[node], inherited))
        row = after[node]
        row[KEY], row[STORED_PART], row[VALUE] = graph[node, KEY], parts[node], value
        row[FRACTION], row[RISK] = common[node] - value, min(risk, 1.0)
    return after
