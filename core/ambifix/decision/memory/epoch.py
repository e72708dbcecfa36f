"""One epoch's two uses of a memory: `anticipate` before the weighing, and `remember` after it."""

from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.holding import Comparison, nodes_after, risk_after
from ambifix.decision.memory.learning import has_new_errors, learned_prior, note_step
from ambifix.decision.memory.nodes import lifted
from ambifix.decision.memory.steps import step_of
from ambifix.decision.posterior.hypotheses import Posterior, copy_of
from ambifix.decision.posterior.likelihood import Basis, Likelihood
from ambifix.decision.posterior.pool import Prior
from ambifix.decision.posterior.projection import SEVERAL
from ambifix.decision.priors import MODELS, STATED, Remembering
from ambifix.decision.selection import Selection
from ambifix.decision.signals import Signals
from ambifix.kernels.lattice.columns import decorrelated_columns, whiten_columns
from ambifix.kernels.lattice.reduction import replay
from ambifix.kernels.lattice.table import FLOATS, ORDER
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray


class Anticipation(NamedTuple):
    prior: Prior
    proven: FloatArray  # The proven integers, decorrelated. Other signals count as zero.
    is_new: bool  # Whether the errors are independent of the last epoch's.
    header: RecordArray  # The memory, once the floats' step since the last epoch is taken in.
    nodes: RecordArray


class Epoch(NamedTuple):
    """What the test made of this epoch, for the next one to use."""

    basis: Basis
    signals: Signals
    likelihood: Likelihood
    anticipation: Anticipation | None  # None if the floats are not independent evidence.
    by_fit: Posterior
    comparison: Comparison
    fix: Selection


@kernel
def anticipate(
    basis: Basis,
    design: FloatArray,
    whitened: FloatArray,
    variances: FloatArray,
    stored_header: RecordArray,
    stored_nodes: RecordArray,
    elapsed: float,
    usual: RecordArray,
    remembering: Remembering,
) -> Anticipation:
    """`whitened` and `variances` are the likelihood's, and `usual` is the prior on the scales."""
    headers = copy_of(stored_header)
    before = copy_of(stored_nodes)
    header = headers[0]
    n, m = design.shape
    misfits = np.empty((2, n))  # The floats less the last ones, and less the proven integers.
    for i in range(n):
        misfits[0, i] = misfits[1, i] = basis.floats[i]
        for j in range(m):
            misfits[0, i] -= design[i, j] * before[j].value
            misfits[1, i] -= design[i, j] * before[j].integer
    columns = decorrelated_columns(basis.table, basis.steps, misfits)
    proven = np.empty(n)
    moved = np.empty(n)
    for k in range(n):
        proven[k] = basis.table[FLOATS, k] - columns[k, 1]
    whiten_columns(basis.table, columns)
    for k in range(n):
        moved[k] = columns[k, 0]
    directions = whitened[STATED, : basis.observed]
    step = step_of(directions, moved, variances, before, remembering)
    is_new = has_new_errors(header, step, remembering)
    if is_new:
        header.step_count = 0.0
    else:
        note_step(header, step, remembering)
    if header.step_count > 0 and header.steps > remembering.wrong_steps:
        for node in before:
            node.is_proven = False
    prior = learned_prior(header, usual, is_new, elapsed, remembering)
    return Anticipation(prior, proven, is_new, headers, before)


@kernel
def header_after(
    before: RecordArray,
    time_s: float,
    question: int,
    whole_risk: float,
    answer_risk: float,
    hypotheses: RecordArray,
) -> RecordArray:
    """A copy of the header that tells of this request. The `hypotheses` are by the floats alone."""
    headers = copy_of(before)
    header = headers[0]
    header.time_s = time_s
    header.question = question
    header.whole_risk = whole_risk
    header.answer_risk = answer_risk
    for model in range(MODELS):
        weight = 0.0
        for each in hypotheses[:-1]:
            weight += each.weight if each.model == model else 0.0
        header.model_weights[model] = min(weight, 1.0)
    return headers


@kernel
def _columns_to_lift(basis: Basis, best: IntArray, free: FloatArray) -> FloatArray:
    """The floats, a vector with the fixed values, and the directions that the fix leaves free."""
    n, size = len(basis.floats), len(best)
    given_up = free.shape[1]
    columns = np.zeros((n, 2 + given_up + n - size if size else 2))
    for k in range(n):
        row = columns[int(basis.table[ORDER, k])]
        if k < size:
            row[1] = basis.table[FLOATS, k] - best[k]
            for c in range(given_up):
                row[2 + c] = free[k, c]
        elif size:
            row[1] = basis.table[FLOATS, k] - np.rint(basis.table[FLOATS, k])
            row[2 + given_up + k - size] = 1.0
    replay(basis.steps, columns, True)
    for i in range(n):
        columns[i, 0], columns[i, 1] = basis.floats[i], np.rint(basis.floats[i] - columns[i, 1])
    return columns


@kernel
def remember(
    basis: Basis,
    design: FloatArray,
    signals: RecordArray,
    variances: FloatArray,
    old_nodes: RecordArray,
    old_risk: float,
    differing: int,
    best: IntArray,
    given_up: FloatArray,
    fixed_risk: float,
    remembering: Remembering,
) -> tuple[RecordArray, float]:
    """The nodes for the next epoch, and the risk of their proven integers.

    `differing` is the `Comparison`'s, and `best` to `fixed_risk` are the `Selection`'s. There is
    no `best` vector if nothing was fixed.
    """
    before = copy_of(old_nodes)
    is_fixed = len(best) > 0
    if is_fixed:
        for j, signal in enumerate(signals):
            if differing in (SEVERAL, signal.satellite):
                before[j].is_proven = False
    elif differing == SEVERAL:  # Too poor an epoch to overturn them still casts doubt.
        old_risk *= 2
    values = lifted(design, signals, _columns_to_lift(basis, best, given_up))
    nodes, kept, added = nodes_after(signals, variances, before, values, is_fixed)
    if kept >= remembering.enough and fixed_risk > max(old_risk, remembering.joining_risk):
        for j, node in enumerate(nodes):
            node.is_proven = node.is_proven and before[j].is_proven
        added = 0
    return nodes, risk_after(old_risk, kept, added, fixed_risk)
