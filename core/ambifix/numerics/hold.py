"""What earlier epochs say of this one: the integers that they proved, and the size of the errors.

An epoch calls `recall` and `anticipate` before it is weighed, and `remember` afterwards. The rules
are in model.md, section 5.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.combinations import move_alike
from ambifix.numerics.dense import copy_into
from ambifix.numerics.faults import NO_FAULT, Posterior, likeliest, normalise
from ambifix.numerics.lattice import FLOATS, ORDER, decorrelated_columns, whiten_columns
from ambifix.numerics.likelihood import (
    NO_SATELLITE,
    SEVERAL,
    Basis,
    Likelihood,
    bounded_log,
    log_density,
    log_term,
    lone_owners,
    make_density,
    median_below,
    project_out,
    squared_length,
)
from ambifix.numerics.posterior import Prior
from ambifix.numerics.priors import (
    LOOSE,
    MODELS,
    PART,
    REGIMES,
    SOUND_FILTER,
    STATED,
    STEADY,
    STORMY,
    USUAL,
    Remembering,
)
from ambifix.numerics.reduction import replay
from ambifix.numerics.signals import NO_KEY, Signals, band_end
from ambifix.numerics.subsets import Selection
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import YES, kernel, stage, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray, record_type

HEADER = record_type(
    version=int,
    time_s=float,  # NaN if none was given.
    risk=float,  # That the proven integers are wrong.
    fit=float,  # The scale that the last epoch's best integers showed.
    steps=float,  # The mean scale that a filter's steps have shown,
    step_count=float,  # and the number of steps in that mean.
    experience=float,  # The number of independent epochs that taught the next three.
    regimes=(float, REGIMES),
    shares=(float, MODELS),
    noises=(float, MODELS),  # Each model's scale, times the stated over the typical noise.
    question=int,  # A checksum of the last request's floats,
    whole_risk=float,  # the risk that was found for all of them,
    answer_risk=float,  # and the risk that `par` reported.
    model_weights=(float, MODELS),  # The probability that its floats gave each error model.
    # For `track`, of the likeliest integers under a stronger ionosphere: that one's variance over
    # the one assumed, the scale of the misfit that it leaves, and that misfit's degrees of freedom.
    storm_size=float,
    storm_rest=float,
    storm_degrees=float,
    proven_length=float,  # A known length that a fix has borne out, or 0.
    node_count=int,
)
# The integers and the floats of the signals of one `band` are known up to that band's biases. Band
# 0 has none. `variance` is the signal's given all the others.
NODE = record_type(
    key=np.uint32, band=np.uint16, is_proven=np.uint16, integer=float, value=float, variance=float
)
NEW = -1.0  # The `variance` of a signal of which nothing is remembered.
_LARGEST = 1e30
_WEEK_S, _DAY_S = 604_800.0, 86_400.0

BLANK_HEADER = np.zeros(1, HEADER)
BLANK_HEADER["time_s"] = math.nan
BLANK_HEADER["risk"] = 1.0
BLANK_HEADER["regimes"][0, USUAL] = 1.0
BLANK_HEADER["noises"] = 1.0

# Why a memory was not used.
RECALLED, TOO_OLD, OTHER_SIGNALS = range(3)


class PriorState(NamedTuple):
    """The memory as it was stored, and what this request says about it."""

    header: RecordArray  # Of one record, or of none if the request has no memory.
    nodes: RecordArray
    slipped: IntArray  # The caller's ambiguities that have started again.
    time_s: float  # This epoch's, or NaN.
    question: int  # A checksum that is the same when the same floats are sent again.
    distrust: float = 1.0  # The factor on the risk of the proven integers.


class HeldIntegers(NamedTuple):
    """The memory, matched to this epoch's signals."""

    header: RecordArray
    nodes: RecordArray  # One for each signal.
    elapsed: float
    risk: float  # That the proven integers are wrong by now.
    least_risk: float  # The least that they can give a fix.
    # The risks that these same floats got at the last request. They cannot fall now.
    whole_risk: float
    answer_risk: float
    lapse: int


@kernel
def is_possible_hold(headers: RecordArray, nodes: RecordArray) -> bool:
    """Whether a header and nodes that a caller sent could have come from `remember`."""
    header = headers[0]
    sound = not math.isinf(header.time_s) and 0 <= header.risk <= 1
    sound &= 0 <= header.whole_risk <= 1 and 0 <= header.answer_risk <= 1
    for number in (header.fit, header.steps, header.step_count, header.experience):
        sound &= 0 <= number < np.inf
    for number in (
        header.storm_size,
        header.storm_rest,
        header.storm_degrees,
        header.proven_length,
    ):
        sound &= 0 <= number < np.inf
    for regime in range(REGIMES):
        sound &= 0 <= header.regimes[regime] <= 1
    for model in range(MODELS):
        sound &= 0 <= header.shares[model] <= 1 and 1 / _LARGEST <= header.noises[model] <= _LARGEST
        sound &= 0 <= header.model_weights[model] <= 1
    for node in nodes:
        sound &= abs(node.integer) < _LARGEST and abs(node.value) < _LARGEST
        sound &= NEW <= node.variance < np.inf
    return bool(sound)


@subroutine
def elapsed_between(then: float, now: float, usual: float) -> float:
    """Seconds of the week or of the day start again at 0. A run may also go backward.

    If either time is NaN, the epochs are taken to be the `usual` interval apart.
    """
    if math.isnan(now - then):
        return usual
    elapsed = abs(now - then)
    for period in (_DAY_S, _WEEK_S):
        if 0 <= now < then <= period:
            elapsed = min(elapsed, now + period - then)
    return elapsed


@subroutine
def _uses(design: FloatArray, signals: RecordArray) -> FloatArray:
    """The number of rows that hold each signal. It is infinite for one that counts as zero."""
    uses = np.zeros(len(signals))
    for j in range(len(signals)):
        for i in range(len(design)):
            uses[j] += design[i, j] != 0
        if signals[j].key == NO_KEY:
            uses[j] = np.inf
    return uses


@subroutine
def _own_signal(row: FloatArray, uses: FloatArray) -> int:
    """The signal of a row that the fewest rows hold, and so not its reference. Else −1."""
    own, fewest = -1, np.inf
    for j in range(len(uses)):
        if abs(row[j]) > 1e-9 and uses[j] < fewest:
            own, fewest = j, uses[j]
    return own


@subroutine
def _match_nodes(
    own: RecordArray, callers: FloatArray, stored: RecordArray, slipped: IntArray
) -> tuple[RecordArray, int]:
    """The stored node of each of a problem's `own` signals, and how many were found.

    Values of different stored bands cannot be compared, so each band keeps only its commonest.
    """
    found = 0
    before = np.zeros(len(own), NODE)
    for j, signal in enumerate(own):
        before[j].variance = NEW
        for step in range(len(stored)):  # Most are where they were at the last epoch.
            place = (j + step) % len(stored)
            if stored[place].key == signal.key:
                before[j], found = stored[place], found + (signal.key != NO_KEY)
                break
        if signal.key == NO_KEY:
            before[j].band, before[j].is_proven, before[j].variance = 0, True, 0.0
            before[j].integer = before[j].value = 0.0
    if len(slipped):
        uses = _uses(callers, own)
        for i in slipped:
            before[_own_signal(callers[i], uses)].variance = NEW
    stop = 0
    while stop < len(own):
        start, stop = stop, band_end(own, stop)
        commonest, most = 0, 0
        for node in before[start:stop]:
            count = 0
            for other in before[start:stop]:
                count += other.variance != NEW and other.band == node.band
            if count > most:
                commonest, most = node.band, count
        for node in before[start:stop]:
            if node.variance == NEW or node.band != commonest:
                node.is_proven, node.integer, node.value, node.variance = False, 0.0, 0.0, NEW
    return before, found


@subroutine
def lifted(design: FloatArray, signals: RecordArray, columns: FloatArray) -> FloatArray:
    """For each column y, values x of the signals such that design @ x = y. It overwrites `columns`.

    It is Gauss's elimination. The signals that the rows leave free, such as references, get 0.
    """
    (n, m), count = design.shape, columns.shape[1]
    work, uses = design.copy(), _uses(design, signals)
    pivots, values = np.empty(n, np.int64), np.zeros((m, count))
    for i in range(n):
        pivot = pivots[i] = _own_signal(work[i], uses)
        for k in range(n):
            if pivot >= 0 and k != i and work[k, pivot] != 0:
                multiple = work[k, pivot] / work[i, pivot]
                for j in range(m):
                    work[k, j] -= multiple * work[i, j]
                for c in range(count):
                    columns[k, c] -= multiple * columns[i, c]
    for i in range(n):
        pivot = pivots[i]
        if pivot >= 0:
            for c in range(count):
                values[pivot, c] = columns[i, c] / work[i, pivot]
    return values


# What the floats' step since the last epoch says of the filter that made them.
#
# A filter's step has the covariance Q_before − Q_now, and is independent of its earlier steps. That
# is taken as ρ · Q_now, where ρ is the median fall of the signals' variances.

# With fewer degrees of freedom, the others cannot show that one signal stands out.
_FEWEST_FOR_JUMP = 4


class Step(NamedTuple):
    size: float  # Its squared norm under Q_now, for each degree of freedom.
    degrees: int
    fall: float  # ρ.


@subroutine
def measure_step(
    directions: FloatArray,
    moved: FloatArray,
    variances: FloatArray,
    before: RecordArray,
    remembering: Remembering,
) -> Step:
    """The signals' `directions` and the step `moved` are whitened. One that jumped is let go."""
    size, m = len(directions), len(before)
    columns, falls, degrees = np.empty((size, m + 1)), np.empty(m), size
    copy_into(columns, directions)
    for k in range(size):
        columns[k, m] = moved[k]
    for j, node in enumerate(before):
        is_known = node.variance > 0 and variances[j] < np.inf
        falls[j] = node.variance / variances[j] - 1 if is_known else np.inf
        if node.variance == NEW:
            degrees -= project_out(columns, j)
    fall = median_below(falls, 1e300)
    while degrees > _FEWEST_FOR_JUMP:
        worst, largest = 0, 0.0
        for j in range(m):  # Baarda's w²: the part of the squared norm that one signal explains.
            product, length = 0.0, squared_length(columns, j)
            for k in range(size):
                product += columns[k, j] * columns[k, m]
            if length > 1e-7 and product**2 > largest * length:
                worst, largest = j, product**2 / length
        others = abs(squared_length(columns, m) - largest) / (degrees - 1)
        if not largest > remembering.jump * others:
            break
        if largest / squared_length(columns, worst) > remembering.least_jump**2:
            before[worst].is_proven = False
        degrees -= project_out(columns, worst)
    return Step(
        squared_length(columns, m) / max(degrees, 1), degrees, fall if fall < np.inf else 0.0
    )


# What earlier epochs showed of a rover's errors, as a narrower prior on the models and scales.


@subroutine
def has_new_errors(header: RecordArray, step: Step, remembering: Remembering) -> bool:
    """Floats with new errors move by twice their variance. A filter's move far less."""
    is_filter = step.fall > remembering.filters_fall
    return step.degrees == 0 or (not is_filter and step.size > remembering.novel_step * header.fit)


@subroutine
def note_step(header: RecordArray, step: Step, remembering: Remembering) -> None:
    if step.degrees > 0 and step.size > 1e-9:  # An epoch that is sent twice is no step.
        scale = min(step.size / max(step.fall, remembering.least_fall), 1e30)
        header.step_count = min(header.step_count + 1, remembering.step_epochs)
        header.steps += (scale - header.steps) / header.step_count


@subroutine
def learned_prior(
    header: RecordArray, usual: RecordArray, is_new: bool, elapsed: float, remembering: Remembering
) -> Prior:
    shares = np.zeros(REGIMES)
    if is_new and header.experience > 0:
        kept = (1 - remembering.upset) * math.exp(-elapsed / remembering.lifetime_s)
        steady, loose = header.regimes[STEADY], header.regimes[LOOSE]
        fresh = remembering.settling * max(1 - steady - loose, 0.0) / 2
        switched = remembering.upset * (loose - steady)
        total = max(steady + loose, 1.0)
        shares[STEADY] = kept * (steady + switched + fresh) / total
        shares[LOOSE] = kept * (loose - switched + fresh) / total
    elif header.step_count > 0 and header.steps < remembering.sound_steps:
        shares[SOUND_FILTER] = remembering.sound_trust * header.step_count / remembering.step_epochs
    shares[USUAL] = 1 - shares[STEADY] - shares[LOOSE] - shares[SOUND_FILTER]

    parts = np.empty(len(usual) + 2 * MODELS, PART)
    for c, part in enumerate(usual):
        parts[c] = part
    for c, part in enumerate(parts[len(usual) :]):
        part.model, part.regime = c % MODELS, STEADY + c // MODELS
        share = header.shares[part.model]
        part.weight = share if share > remembering.upset else 0.0
        part.alpha = remembering.steady_shape if part.regime == STEADY else remembering.loose_shape
        part.scale, part.pull = header.noises[part.model], 1.0
    return Prior(parts, shares)


@stage
def learn(headers: RecordArray, posterior: Posterior, noise: float, most: float) -> None:
    """Write to the header what an epoch with new errors teaches.

    `noise` is the stated over the typical one. What is learned rests on the last `most` epochs.
    """
    header = headers[0]
    regimes, shares, log_scales = np.empty(REGIMES), np.zeros(MODELS), np.zeros(MODELS)
    for regime in range(REGIMES):
        regimes[regime] = posterior.hypotheses[-1].weight * posterior.tail_mass[regime]
    total, listed = posterior.hypotheses[-1].weight, 0.0
    for model in range(MODELS):
        density = make_density(posterior.parts, model, posterior.vectors.shape[1], 0.0)
        for each in posterior.hypotheses[:-1]:
            if each.model == model and each.fault == NO_FAULT and each.weight > 1e-4:
                whole = log_density(density, each.norm)
                for term in density:
                    share = math.exp(log_term(term, each.norm) - whole)
                    regimes[term.regime] += each.weight * share
                shares[model], listed = shares[model] + each.weight, listed + each.weight
                # The mean of ln(χ²ₙ / n) is about −1 / n.
                seen = bounded_log(noise * each.norm / each.degrees) + 1 / each.degrees
                log_scales[model] += each.weight * max(min(seen, 50.0), -50.0)
    for regime in range(REGIMES):
        header.regimes[regime] = min(regimes[regime] / max(total + listed, 1e-300), 1.0)
    header.experience = min(header.experience + listed, most)
    gain = min(listed / max(header.experience, 1e-300), 1.0)
    for model in range(MODELS):
        if listed > 0:
            taken = gain * shares[model] / listed
            header.shares[model] = min((1 - gain) * header.shares[model] + taken, 1.0)
            if taken > 0:
                surprise = log_scales[model] / shares[model] - math.log(header.noises[model])
                header.noises[model] *= math.exp(surprise * taken / header.shares[model])


# Integers that were sure at an earlier epoch, as evidence about this one.
#
# A filter's floats contain its earlier epochs, so multiplying the two would count them twice.
# Proven integers therefore never make a fix surer than they were when the floats alone proved them,
# and only the floats alone can prove them again.


class Comparison(NamedTuple):
    """How an epoch bore on the proven integers."""

    differing: int  # The satellite in which the likeliest vector differs, NO_SATELLITE or SEVERAL.
    risk_alone: float  # That any of them is wrong, by the floats alone.


@subroutine
def weigh_proven(
    hypotheses: RecordArray,
    vectors: IntArray,
    directions: FloatArray,
    signals: RecordArray,
    proven: FloatArray,
    before: RecordArray,
    least_risk: float,
    remembering: Remembering,
) -> Comparison:
    """Take weight from the hypotheses that differ from the decorrelated `proven` vector.

    Together, those that lose weight keep at least `least_risk`.
    """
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
        return Comparison(NO_SATELLITE, 1.0)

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
    if risk_alone > 1 - 1e-12:  # No listed vector has the proven integers, so the tail has.
        factors[-1] = remembering.unlisted
    opposed = 1e-300
    for h, each in enumerate(hypotheses):
        if factors[h] < factors[best]:
            opposed += each.weight
    floor = factors[best] * min(least_risk * (1 - opposed) / opposed, 1.0)
    for h, each in enumerate(hypotheses):
        each.weight *= max(factors[h], floor)
    normalise(hypotheses)
    return Comparison(differing[likeliest(hypotheses, True)], risk_alone)


@subroutine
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


@subroutine
def risk_after(risk: float, kept: int, added: int, fixed_risk: float) -> float:
    """The risk of all the proven integers: that of the least sure of them.

    Any mean would let well-proven signals vouch for a new one, which they say nothing about.
    """
    if kept + added == 0:
        return 1.0
    return min(max(risk if kept else 0.0, fixed_risk if added else 0.0, 1e-9), 1.0)


# The three stages that `resolve` calls.


@kernel
def recall(state: PriorState, signals: Signals, settings: RecordArray) -> HeldIntegers:
    """Find this epoch's signals in the memory. Start a blank one if it is too old or knows none."""
    remembering: Remembering = settings[0].remembering
    headers = np.empty(1, HEADER)
    headers[0] = BLANK_HEADER[0]
    if len(state.header) == 0:
        return HeldIntegers(headers, np.empty(0, NODE), 0.0, 1.0, 1.0, 0.0, 0.0, RECALLED)

    elapsed = elapsed_between(state.header[0].time_s, state.time_s, remembering.usual_interval_s)
    lapse = TOO_OLD if elapsed > remembering.lifetime_s else RECALLED
    stored = state.nodes[: len(state.nodes) if lapse == RECALLED else 0]
    nodes, found = _match_nodes(signals.signals, signals.callers, stored, state.slipped)
    if len(stored) > 0 and found == 0:
        lapse = OTHER_SIGNALS
    if lapse == RECALLED:
        headers[0] = state.header[0]

    header = headers[0]
    risk = state.distrust * header.risk + remembering.risk_a_second * elapsed
    if risk > remembering.most_risk:
        risk = 1.0
        for node in nodes:
            node.is_proven = False
    is_repeated = header.question == state.question
    whole_risk = header.whole_risk if is_repeated else 0.0
    answer_risk = header.answer_risk if is_repeated else 0.0
    least_risk = remembering.caution * risk
    return HeldIntegers(headers, nodes, elapsed, risk, least_risk, whole_risk, answer_risk, lapse)


class Anticipation(NamedTuple):
    prior: Prior
    proven: FloatArray  # The proven integers, decorrelated. It is empty if memory is not used.
    is_new: bool  # Whether the errors are independent of the last epoch's.


@stage
def anticipate(
    basis: Basis,
    design: FloatArray,
    likelihood: Likelihood,
    held: HeldIntegers,
    usual: RecordArray,
    remembering: Remembering,
) -> Anticipation:
    """Take the floats' step since the last epoch into `held`, and narrow the `usual` prior."""
    likelihood = borrowed(likelihood)
    held = borrowed(held)
    header = held.header[0]
    before = held.nodes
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

    directions = likelihood.whitened[STATED, : basis.observed]
    step = measure_step(directions, moved, likelihood.variances, before, remembering)
    is_new = has_new_errors(header, step, remembering)
    if is_new:
        header.step_count = 0.0
    else:
        note_step(header, step, remembering)
    if header.step_count > 0 and header.steps > remembering.wrong_steps:
        for node in before:
            node.is_proven = False
    prior = learned_prior(header, usual, is_new, held.elapsed, remembering)
    return Anticipation(prior, proven, is_new)


@subroutine
def note_epoch(
    header: RecordArray,
    state: PriorState,
    hypotheses: RecordArray,
    whole_risk: float,
    answer_risk: float,
) -> None:
    """Write this request to the header. The `hypotheses` are weighed by the floats alone."""
    header.time_s = state.time_s
    header.question = state.question
    header.whole_risk = whole_risk
    header.answer_risk = answer_risk
    for model in range(MODELS):
        weight = 0.0
        for each in hypotheses[:-1]:
            weight += each.weight if each.model == model else 0.0
        header.model_weights[model] = min(weight, 1.0)


@subroutine
def note_ionosphere(header: RecordArray, likelihood: Likelihood, posterior: Posterior) -> None:
    """Write to the header how large a further ionosphere the likeliest integers show.

    Let A have each satellite's delay, whitened, as a column, and let r be the whitened residual.
    The delays take up tr(AᵀA) degrees of freedom and |Aᵀr|² of the squared norm. The quotient is
    one step toward the variance component of greatest likelihood (Förstner 1979).
    """
    size = posterior.vectors.shape[1]
    signals = likelihood.signals
    best = likeliest(posterior.hypotheses, True)
    delays = np.zeros((len(signals), size))
    for j, signal in enumerate(signals):
        for k in range(size if signal.delay else 0):
            delays[signal.satellite, k] += signal.delay * likelihood.whitened[STORMY, k, j]
    taken = degrees = norm = 0.0
    for delay in delays:
        along = 0.0
        for k in range(size):
            along += delay[k] * posterior.residuals[STORMY, k, best]
            degrees += delay[k] ** 2
        taken += along**2
    for k in range(size):
        norm += posterior.residuals[STORMY, k, best] ** 2
    header.storm_size = min(taken / degrees, _LARGEST) if degrees > 0 else 0.0
    header.storm_degrees = max(size - degrees, 0.0)
    header.storm_rest = min(max(norm - taken, 0.0) / max(size - degrees, 1.0), _LARGEST)


@subroutine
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
    replay(basis.steps, columns, YES)
    for i in range(n):
        columns[i, 0], columns[i, 1] = basis.floats[i], np.rint(basis.floats[i] - columns[i, 1])
    return columns


@stage
def remember(
    basis: Basis,
    signals: Signals,
    variances: FloatArray,
    held: HeldIntegers,
    comparison: Comparison,
    fix: Selection,
    remembering: Remembering,
) -> RecordArray:
    """The nodes for the next epoch. The risk of their proven integers goes to the header."""
    held = borrowed(held)
    fix = borrowed(fix)
    before = held.nodes
    doubt = remembering.doubt_a_second * held.elapsed * comparison.risk_alone
    old_risk = min(held.risk + doubt, comparison.risk_alone)
    is_fixed = len(fix.best) > 0
    if is_fixed:
        for j, signal in enumerate(signals.signals):
            if comparison.differing in (SEVERAL, signal.satellite):
                before[j].is_proven = False
    elif comparison.differing == SEVERAL:  # Too poor an epoch to overturn them still casts doubt.
        old_risk *= 2

    # The fix's risk holds the proven integers' with a margin, which must not compound.
    margin = held.least_risk - held.risk if held.least_risk < 1 else 0.0
    fixed_risk = min(fix.risk_alone, max(fix.risk - margin, fix.risk / remembering.caution))

    columns = _columns_to_lift(basis, fix.best, fix.given_up)
    values = lifted(signals.design, signals.signals, columns)
    nodes, kept, added = nodes_after(signals.signals, variances, before, values, is_fixed)
    if kept >= remembering.enough and fixed_risk > max(old_risk, remembering.joining_risk):
        for j, node in enumerate(nodes):
            node.is_proven = node.is_proven and before[j].is_proven
        added = 0
    held.header[0].risk = risk_after(old_risk, kept, added, fixed_risk)
    return nodes
