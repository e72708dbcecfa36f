"""One epoch's two uses of a memory: `anticipate` before the weighing, and `remember` after it."""

from typing import NamedTuple

import numpy as np

from ambifix.decision.likelihood import Lattice, Likelihood
from ambifix.decision.memory.holding import Holding, nodes_after, risk_after
from ambifix.decision.memory.learning import has_new_errors, learned_prior, note_step
from ambifix.decision.memory.nodes import lifted
from ambifix.decision.memory.steps import step_of
from ambifix.decision.pool import Prior
from ambifix.decision.priors import STATED, Remembering
from ambifix.decision.projection import SEVERAL
from ambifix.decision.signals import Signals
from ambifix.decision.subsets import Selection
from ambifix.kernels.lattice.columns import decorrelated_columns, whiten_columns
from ambifix.kernels.lattice.reduction import replay
from ambifix.kernels.pipeline import FLOATS, ORDER
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, RecordArray


class Anticipation(NamedTuple):
    prior: Prior
    held: FloatArray  # The held integers, decorrelated. Signals that are not held count as zero.
    is_new: bool  # Whether the errors are independent of the last epoch's.


@allocating_kernel
def anticipate(
    lattice: Lattice,
    design: FloatArray,
    likelihood: Likelihood,
    headers: RecordArray,
    before: RecordArray,
    elapsed: float,
    usual: RecordArray,
    remembering: Remembering,
) -> Anticipation:
    header, (n, m) = headers[0], design.shape
    misfits = np.empty((2, n))  # The floats less the last ones, and less the held integers.
    for i in range(n):
        misfits[0, i] = misfits[1, i] = lattice.floats[i]
        for j in range(m):
            misfits[0, i] -= design[i, j] * before[j].value
            misfits[1, i] -= design[i, j] * before[j].integer
    columns = decorrelated_columns(lattice.table, lattice.steps, misfits)
    held, moved = np.empty(n), np.empty(n)
    for k in range(n):
        held[k] = lattice.table[FLOATS, k] - columns[k, 1]
    whiten_columns(lattice.table, columns)
    for k in range(n):
        moved[k] = columns[k, 0]
    directions = likelihood.whitened[STATED, : lattice.observed]
    step = step_of(directions, moved, likelihood.variances, before, remembering)
    is_new = has_new_errors(header, step, remembering)
    if is_new:
        header.step_count = 0.0
    else:
        note_step(header, step, remembering)
    if header.step_count > 0 and header.steps > remembering.wrong_steps:
        for node in before:
            node.held = False
    return Anticipation(learned_prior(header, usual, is_new, elapsed, remembering), held, is_new)


@allocating_kernel
def _columns_to_lift(lattice: Lattice, fix: Selection) -> FloatArray:
    """The floats, a vector with the fixed values, and the directions that the fix leaves free."""
    n, size = len(lattice.floats), len(fix.best)
    given_up = fix.given_up.shape[1]
    columns = np.zeros((n, 2 + given_up + n - size if size else 2))
    for k in range(n):
        row = columns[int(lattice.table[ORDER, k])]
        if k < size:
            row[1] = lattice.table[FLOATS, k] - fix.best[k]
            for c in range(given_up):
                row[2 + c] = fix.given_up[k, c]
        elif size:
            row[1] = lattice.table[FLOATS, k] - np.rint(lattice.table[FLOATS, k])
            row[2 + given_up + k - size] = 1.0
    replay(lattice.steps, columns, True)
    for i in range(n):
        columns[i, 0], columns[i, 1] = lattice.floats[i], np.rint(lattice.floats[i] - columns[i, 1])
    return columns


@allocating_kernel
def remember(
    lattice: Lattice,
    signals: Signals,
    variances: FloatArray,
    headers: RecordArray,
    before: RecordArray,
    holding: Holding,
    fix: Selection,
) -> RecordArray:
    """The nodes for the next epoch. `fix` has no `best` vector if nothing was fixed."""
    header, is_fixed = headers[0], len(fix.best) > 0
    header.risk = min(header.risk, holding.risk_alone)
    if is_fixed:
        for j, signal in enumerate(signals.signals):
            if holding.differing == SEVERAL or holding.differing == signal.satellite:
                before[j].held = False
    elif holding.differing == SEVERAL:  # Too poor an epoch to overturn them still casts doubt.
        header.risk *= 2
    values = lifted(signals, _columns_to_lift(lattice, fix))
    nodes, kept, added = nodes_after(signals.signals, variances, before, values, is_fixed)
    header.risk = risk_after(header.risk, kept, added, min(fix.risk_alone, fix.risk))
    return nodes
