"""Which ambiguities the doubt about a fix comes from."""

import numpy as np

from ambifix.kernels.lattice.columns import decorrelated_columns, whiten_columns
from ambifix.kernels.posterior import hypotheses
from ambifix.kernels.posterior.hypotheses import ALL_SIGNALS, FAULT, KIND, VECTOR, WEIGHT
from ambifix.kernels.posterior.structure import SATELLITE, START, STOP
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray

BARELY_OBSERVED, BIASED, HALF_CYCLE, REFERENCE_BIASED, REFERENCE_HALF_CYCLE = range(5)
# A direction is barely observed if its sigma is three times that of a typical ambiguity.
_IMPRECISE = 9.0
# Below this variance, in cycles², half a cycle is four sigmas and can be told from noise.
_SHOWS_FAULTS = 0.125**2

# A hypothesis with this share of the weight that it takes to be blamed is passed over.
_NEGLIGIBLE = 1e-4


@kernel
def _is_one_satellite(direction: FloatArray, indices: IntArray, satellites: IntArray) -> bool:
    satellite = -1
    for k in range(len(indices)):
        if direction[k] != 0:
            if satellite >= 0 and satellites[indices[k]] != satellite:
                return False
            satellite = satellites[indices[k]]
    return satellite >= 0


@allocating_kernel
def blame(
    table: FloatArray,
    steps: IntArray,
    rows: FloatArray,
    faults: FloatArray,
    sources: IntArray,
    satellites: IntArray,
    indices: IntArray,
    noise: float,
    least: float,
) -> IntArray:
    """Rows (ambiguity, cause) for those whose hypotheses weigh at least `least` together.

    A fault is blamed on its source. A rival is blamed on the one satellite in which it differs
    from the likeliest vector. For that, `indices` gives the ambiguity that each entry of the
    vectors is; it is empty if they are combinations.
    """
    m, likeliest = table.shape[1], hypotheses.likeliest(rows, True)
    directions, weighty, count = np.empty((len(rows), m)), np.empty(len(rows), np.int64), 0
    for r in range(len(rows)):
        if rows[r, WEIGHT] > _NEGLIGIBLE * least:
            fault = int(rows[r, FAULT])
            for k in range(m):
                rival = rows[r, VECTOR + k] - likeliest[k]
                directions[count, k] = rival if fault < 0 else faults[fault, k]
            weighty[count], count = r, count + 1
    whitened = decorrelated_columns(table, steps, directions[:count])
    whiten_columns(table, whitened)

    weights = np.zeros((len(satellites), 5))
    for r in range(count):
        row = rows[weighty[r]]
        weight, kind, fault, length = row[WEIGHT], row[KIND], int(row[FAULT]), 0.0
        for k in range(m):
            length += whitened[k, r] ** 2
        imprecise = length * _IMPRECISE * noise < 1
        if fault < 0:
            if _is_one_satellite(directions[r], indices, satellites):
                for k in range(len(indices)):
                    if directions[r, k] != 0:
                        weights[indices[k], BARELY_OBSERVED if imprecise else BIASED] += weight
            continue
        for c in range(fault, len(sources) if kind == ALL_SIGNALS else fault + 1):
            if sources[c, SATELLITE] == sources[fault, SATELLITE]:
                cause = HALF_CYCLE if kind == hypotheses.HALF_CYCLE else BIASED
                if sources[c, STOP] - sources[c, START] > 1:
                    cause += REFERENCE_BIASED - BIASED
                elif imprecise and kind != ALL_SIGNALS and length * _SHOWS_FAULTS < 1:
                    cause = BARELY_OBSERVED
                for i in range(sources[c, START], sources[c, STOP]):
                    weights[i, cause] += weight

    blamed, count = np.empty((len(satellites), 2), np.int64), 0
    for i in range(len(satellites)):
        if weights[i].sum() >= least:
            blamed[count, 0], blamed[count, 1], count = i, weights[i].argmax(), count + 1
    return blamed[:count]
