"""The posterior: weighted hypotheses, each of an integer vector, an error model and any fault."""

from typing import NamedTuple

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

# A fault strikes one signal, one satellite or one band, whose number is the hypothesis's `source`.
NO_FAULT, BIAS, HALF_CYCLE, SATELLITE, BAND = range(5)

# `weight` is a probability, and `alone` what it was before the proven integers were added. `norm`
# is the squared norm that the fault leaves, with `degrees` of freedom. Unless the vector `stands`,
# its integers along the fault are unknown.
HYPOTHESIS = record_type(
    weight=float,
    alone=float,
    norm=float,
    degrees=int,
    model=int,
    vector=int,
    fault=int,
    source=int,
    stands=bool,
)


class Posterior(NamedTuple):
    """The last hypothesis is that the true vector is not listed. Its `vector` is −1."""

    hypotheses: RecordArray
    vectors: IntArray  # (count, size): the first `size` decorrelated ambiguities.
    residuals: FloatArray  # (models, size, count): the floats less each vector, whitened.
    unlisted: FloatArray  # (regimes): the shares in which each regime accounts for the unlisted.
    parts: RecordArray  # The prior on the scales, worked out for the stated noise.
    luck: float  # The least risk that the chance of a lucky fit allows.
    fit: float  # The scale that the first vector shows under the stated model.


@kernel
def strikes(hypothesis: RecordArray, signal: int, signals: RecordArray) -> bool:
    if hypothesis.fault == SATELLITE:
        return bool(signals[signal].satellite == hypothesis.source)
    if hypothesis.fault == BAND:
        return bool(signals[signal].band == hypothesis.source)
    return bool(hypothesis.fault != NO_FAULT and signal == hypothesis.source)


@kernel
def likeliest(hypotheses: RecordArray, with_unknowns: bool) -> int:
    """The vector with the most weight. Hypotheses under which it does not stand count if asked."""
    weights, best = np.zeros(len(hypotheses)), 0
    for each in hypotheses[:-1]:
        if with_unknowns or each.stands:
            weights[each.vector] += each.weight
    for vector in range(len(weights)):
        if weights[vector] > weights[best]:
            best = vector
    return best


@kernel
def normalise(hypotheses: RecordArray) -> float:
    """Returns what the weights had added up to."""
    total = 0.0
    for each in hypotheses:
        total += each.weight
    for each in hypotheses:
        each.weight /= total
    return total


@kernel
def copy_of(records: RecordArray) -> RecordArray:
    copy = np.empty(len(records), records.dtype)
    for k in range(len(records)):
        copy[k] = records[k]
    return copy


@kernel
def concluded(by_fit: RecordArray, least: float) -> RecordArray:
    """Give the unlisted vectors at least this probability, and note what the floats say alone."""
    hypotheses = copy_of(by_fit)
    unlisted = hypotheses[-1]
    if unlisted.weight < least:
        unlisted.weight = least * (1 - unlisted.weight) / (1 - least)
        normalise(hypotheses)
    for each in hypotheses:
        each.alone = each.weight
    return hypotheses


class Risks(NamedTuple):
    first: float  # That the first vector is not wholly true,
    alone: float  # the same by the floats alone,
    of_faults: float  # and the part of it that is due to faults.
    likeliest: float  # That the likeliest vector is not.


@kernel
def risks_of(hypotheses: RecordArray) -> tuple[float, float, float, float]:
    """The fields of `Risks`. A kernel returns a plain tuple much faster."""
    first = alone = of_faults = least = 0.0
    best = likeliest(hypotheses, False)
    for each in hypotheses:
        if not (each.stands and each.vector == 0):
            first, alone = first + each.weight, alone + each.alone
            if each.fault != NO_FAULT:
                of_faults += each.weight
        if not (each.stands and each.vector == best):
            least += each.weight
    return min(first, 1.0), min(alone, 1.0), of_faults, min(least, 1.0)
