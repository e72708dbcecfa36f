"""One epoch's two uses of a memory: `recall` before the decision, and `remember` after it.

The posterior is about the problem's ambiguities `indices`, less their `offsets`. The arrays `ends`,
`units`, `ambiguities` and `offsets` have an entry for each of the problem's ambiguities.
"""

import math

import numpy as np

from ambifix.kernels.memory import codec, holding
from ambifix.kernels.memory.codec import TIME
from ambifix.kernels.memory.graph import classes_in
from ambifix.kernels.memory.learning import use_and_learn
from ambifix.kernels.posterior.hypotheses import WEIGHT, WEIGHT_ALONE, likeliest
from ambifix.kernels.posterior.scales import fill_scales, stated_scale
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, IntArray

# Without times, epochs are taken to be this far apart, which errs toward forgetting.
_USUAL_INTERVAL_S = 30.0

# A held integer's risk grows at this rate, so that it is let go within an hour unless proven again.
_RISK_A_SECOND = 1e-6

# Held integers count as this many times riskier than they seemed. Their best epoch is the one that
# is remembered, and the best of many looks better than it is.
_CAUTION = 4.0

# The chance of an unflagged slip of one satellite. It is far above that of a good receiver, so that
# the floats overturn a held value as soon as they favour another by 50 to 1.
_SLIP_CHANCE, _SLIP_CHANCE_A_SECOND = 0.02, 1 / 3000

# Held integers raise the odds by at most the inverse of this.
_LEAST_FACTOR = 0.003


@allocating_kernel
def _weighed(
    indices: IntArray, ambiguities: FloatArray, offsets: FloatArray, units: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the ambiguities `indices`: their floats in cycles, their offsets and their units."""
    own = np.empty((3, len(indices)))
    for k, i in enumerate(indices):
        own[0, k], own[1, k], own[2, k] = ambiguities[i] * units[i], offsets[i], units[i]
    return own[0], own[1], own[2]


@allocating_kernel
def recall(
    memory: FloatArray,
    time_s: float,
    slipped: IntArray,
    ends: IntArray,
    indices: IntArray,
    ambiguities: FloatArray,
    offsets: FloatArray,
    units: FloatArray,
    covariance: FloatArray,
    priors: FloatArray,
    rows: FloatArray,
    sums: FloatArray,
    scales: FloatArray,
    unlisted: float,
) -> tuple[float, IntArray, FloatArray]:
    """Add the `memory`'s evidence to the posterior, and bring the memory's header up to date.

    Returns the new probability of the `unlisted` vectors. For `remember`, it also returns the graph
    of the ambiguities and what was remembered of each node.
    """
    header, own_ends = codec.header_in(memory), np.empty((len(indices), 4), np.int64)
    elapsed = abs(time_s - header[TIME])
    elapsed = _USUAL_INTERVAL_S if math.isnan(elapsed) else min(elapsed, 1e7)
    floats, offsets, units = _weighed(indices, ambiguities, offsets, units)
    for k in range(len(indices)):
        for column in range(4):
            own_ends[k, column] = ends[indices[k], column]
    graph, before, moved = holding.match(
        indices,
        own_ends,
        codec.nodes_in(memory),
        slipped,
        _RISK_A_SECOND * elapsed,
        floats,
        units,
        covariance,
        stated_scale(scales),
    )
    for r in range(len(rows)):
        rows[r, WEIGHT_ALONE] = rows[r, WEIGHT]

    # Where the errors are new, about half the floats have moved, and rarely under a fifth. Where a
    # filter carries its errors over, hardly any have.
    novelty = min(max(10 * moved - 1, 0.0), 1.0)
    unlisted, priors = use_and_learn(header, elapsed, novelty, priors, rows, sums, scales, unlisted)
    header[TIME] = time_s
    codec.store_header(header, memory)

    classes = classes_in(graph)
    least_risk = _CAUTION * holding.held_risk(before, classes)
    if least_risk < 1:
        slip = min(_SLIP_CHANCE + _SLIP_CHANCE_A_SECOND * elapsed, 0.5)
        unlisted = holding.hold(
            rows, unlisted, offsets, units, graph, before, classes, slip, _LEAST_FACTOR, least_risk
        )
        fill_scales(rows, priors, scales)
    return unlisted, graph, before


@allocating_kernel
def remember(
    memory: FloatArray,
    graph: IntArray,
    before: FloatArray,
    indices: IntArray,
    ambiguities: FloatArray,
    offsets: FloatArray,
    units: FloatArray,
    sources: IntArray,
    rows: FloatArray,
    alone_unlisted: float,
    unlisted: float,
    fixed_risk: float,
) -> FloatArray:
    """The memory for the next epoch. `fixed_risk` is that of the accepted fix, or −1."""
    edges = np.full(len(ambiguities), -1)
    for edge in range(len(indices)):
        edges[indices[edge]] = edge
    floats, offsets, units = _weighed(indices, ambiguities, offsets, units)
    nodes = holding.nodes_after(
        rows,
        alone_unlisted,
        unlisted,
        likeliest(rows, True),
        sources,
        fixed_risk,
        floats,
        offsets,
        units,
        edges,
        graph,
        before,
    )
    return codec.with_nodes(memory, nodes)
