"""Residuals that are not what `track` asks for, though each number could be."""

import math

import numpy as np

from ambifix.numerics.combinations import Numbering, integer_rows, project_problem
from ambifix.numerics.lattice import DONE, factor_and_reduce, solve, take_offsets
from ambifix.runtime.jit import YES, stage, subroutine
from ambifix.types import BoolArray, FloatArray, RecordArray

NO_BLUNDER, FAR_OFF, OPPOSITE_SIGNS, NO_AMBIGUITIES, IN_CYCLES = range(5)
# Another reading of the phases is believed once it is a thousand times likelier.
BELIEVED = math.log(1000)
# The evidence against the signs is kept within these log odds, so that it can be overturned.
SURE_OF_SIGN = 30.0
# In metres. Beyond it, a direction that is good to 0.01° costs a range two centimetres.
FARTHEST = 100.0
_DEGREES = 4.0
# Fewer differences than this may all be near zero by chance.
_FEWEST = 4
# The work for each search. It is enough wherever the right integers stand out.
_WORK = 2e4


@subroutine
def _log_t(square: float) -> float:
    """Student's log density, up to a constant. Its tails keep one reflected code from deciding."""
    return -(_DEGREES + 1) / 2 * math.log1p(square / _DEGREES)


@subroutine
def sign_evidence(
    observations: RecordArray, steps: FloatArray, variances: FloatArray, is_continuous: BoolArray
) -> float:
    """The log odds that the codes' steps since the last epoch follow the phases', not oppose them.

    `steps` has the phases' in its first row, and the codes' with these `variances` in its second.
    Both step when the engine's position does. Each step is taken from the mean of those before it
    in its group, which removes the clocks.
    """
    n = len(observations)
    weights = np.zeros(n)  # These are by group, and the means are weighted.
    phase_means = np.zeros(n)
    code_means = np.zeros(n)
    # An engine's position follows the codes' errors, which mimics the wrong sign along three axes.
    # That is worth half a χ² with three degrees of freedom at most, and twice its mean is allowed.
    log_odds = 3.0
    for i, each in enumerate(observations):
        if not is_continuous[i] or math.isnan(steps[0, i] + steps[1, i]):
            continue
        weight = 1 / variances[i]
        group = each.group
        phase = steps[0, i] - phase_means[group]
        code = steps[1, i] - code_means[group]
        share = weight / (weights[group] + weight)
        precision = weights[group] * share
        log_odds += _log_t(precision * (code - phase) ** 2) - _log_t(
            precision * (code + phase) ** 2
        )
        phase_means[group] += share * phase
        code_means[group] += share * code
        weights[group] += weight
    return log_odds


@subroutine
def sum_sign_evidence(before: float, evidence: float) -> float:
    """A cumulative sum (Page 1954). An alarm goes to the floor, so a few quiet epochs keep it."""
    total = before + evidence
    if total < -BELIEVED <= before:
        return -SURE_OF_SIGN
    return min(max(total, -SURE_OF_SIGN), 0.0)


@subroutine
def lacks_ambiguities(observations: RecordArray, numbering: Numbering) -> bool:
    """Whether all the phases of each group lie within half a cycle of its first."""
    firsts = np.full(len(observations), np.nan)
    count = 0
    for i, each in enumerate(observations):
        if numbering.scales[i] == 0:
            continue
        cycles = each.phase / each.wavelength
        if math.isnan(firsts[each.group]):
            firsts[each.group] = cycles
        elif abs(cycles - firsts[each.group]) < 0.5:
            count += 1
        else:
            return False
    return count >= _FEWEST


@stage
def find_better_reading(
    ambiguities: FloatArray,
    covariance: FloatArray,
    observations: RecordArray,
    numbering: Numbering,
    budget: FloatArray,
) -> int:
    """Whether one epoch's floats fit integers far better with its phases read in another way.

    The covariance is the same for every reading, and each float moves by its phase's change.
    """
    n = len(observations)
    rows, _ = integer_rows(covariance, numbering)
    size = len(rows)
    if size == 0:
        return NO_BLUNDER
    floats = np.empty(size)
    projected = np.empty((size, size))
    table = np.empty((size + 4, size))
    integers = np.empty((1, size), np.int64)
    norms = np.empty(1)
    fractions = np.empty(n)
    needed = 0.0
    for reading in (NO_BLUNDER, IN_CYCLES, OPPOSITE_SIGNS):
        for i, each in enumerate(observations):
            cycles = ambiguities[i]
            if reading != NO_BLUNDER and not math.isnan(each.phase):
                other = each.phase * each.wavelength if reading == IN_CYCLES else -each.phase
                cycles += (other - each.phase) / each.wavelength
            fractions[i] = cycles - np.rint(cycles)
        project_problem(rows, fractions, covariance, floats, projected)
        status, steps = factor_and_reduce(
            take_offsets(floats, table), projected, table, YES, budget
        )
        if status != DONE:
            break
        solve(table, steps, _WORK, integers, norms, budget)
        # The scale is free from 1 up, because one epoch has not yet taught the filter its noise.
        scale = max(norms[0] / size, 1.0)
        log_fit = -(norms[0] / scale + size * math.log(scale)) / 2
        if reading == NO_BLUNDER:
            needed = log_fit + BELIEVED
        elif log_fit > needed:
            return reading
        if needed >= 0:  # Not even a perfect fit would do.
            break
    return NO_BLUNDER
