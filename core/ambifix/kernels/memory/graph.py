"""Ambiguities as edges between nodes, so that they can be compared across a change of reference.

A node is one signal of one satellite, and an ambiguity is the difference of two nodes. Within a
connected part of that graph, a vector of ambiguities gives each node a value, up to a constant.
"""

import numpy as np

from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray

# An ambiguity's row of `ends` has the keys of its two nodes, and then those of their satellites.
# A node's row of the graph has these columns. It is reached from PARENT along EDGE, in direction
# SIGN, and comes after its parent. The first node of a PART has no parent. DEGREE counts
# its edges, and `holding.match` fills in its CLASS.
KEY, SATELLITE, PART, PARENT, EDGE, SIGN, DEGREE, CLASS = range(8)


@kernel
def find_node(graph: IntArray, key: int) -> int:
    for node in range(len(graph)):
        if graph[node, KEY] == key:
            return node
    return -1


@allocating_kernel
def graph_of(ends: IntArray) -> IntArray:
    """The nodes in breadth-first order. An edge that closes a loop adds nothing, and is skipped."""
    n, count, visited = len(ends), 0, 0
    graph, used = np.zeros((2 * n, 8), np.int64), np.zeros(n, np.int64)
    for root in range(n):
        if used[root]:
            continue
        first = graph[count]
        first[KEY], first[SATELLITE] = ends[root, 0], ends[root, 2]
        first[PART], first[PARENT] = root, -1
        count += 1
        while visited < count:
            for edge in range(root, n):
                for side in range(2):
                    if ends[edge, side] != graph[visited, KEY]:
                        continue
                    graph[visited, DEGREE] += 1
                    if not used[edge] and find_node(graph[:count], ends[edge, 1 - side]) < 0:
                        node = graph[count]
                        node[KEY], node[SATELLITE] = ends[edge, 1 - side], ends[edge, 3 - side]
                        node[PART], node[PARENT], node[EDGE] = root, visited, edge
                        node[SIGN], count = 2 * side - 1, count + 1
                    used[edge] = 1
            visited += 1
    return graph[:count]


@kernel
def node_values(graph: IntArray, ambiguities: FloatArray, values: FloatArray) -> None:
    for node in range(len(graph)):
        parent = graph[node, PARENT]
        step = graph[node, SIGN] * ambiguities[graph[node, EDGE]]
        values[node] = 0.0 if parent < 0 else values[parent] + step


@kernel
def centre(differences: FloatArray, classes: IntArray, common: FloatArray, votes: IntArray) -> None:
    """Subtract from each class its majority's difference, and leave that in `common`.

    What remains is nonzero for the nodes that differ from the rest, the reference included. The
    majority is found by the vote of Boyer and Moore (1991). A negative class is left alone.
    """
    for node in range(len(classes)):
        votes[node] = 0
    for node in range(len(classes)):
        c = classes[node]
        if c >= 0:
            if votes[c] == 0:
                common[c] = differences[node]
            votes[c] += 1 if differences[node] == common[c] else -1
    for node in range(len(classes)):
        if classes[node] >= 0:
            differences[node] -= common[classes[node]]
        else:
            differences[node] = 0.0


@allocating_kernel
def classes_in(graph: IntArray) -> IntArray:
    classes = np.empty(len(graph), np.int64)
    for node in range(len(graph)):
        classes[node] = graph[node, CLASS]
    return classes
