"""The Kalman filter of `track`, from one stored state to the next (docs/tracking.md, "The filter").

The names are those of the equations. The state x has the covariance P, and the observations are
y = Hx plus a white noise of the covariance R. The innovations v = y − Hx have the covariance
S = H P Hᵀ + R = L Lᵀ, and the weight W = S⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.blunders import (
    BELIEVED,
    FAR_OFF,
    FARTHEST,
    NO_AMBIGUITIES,
    NO_BLUNDER,
    OPPOSITE_SIGNS,
    SURE_OF_SIGN,
    find_better_reading,
    lacks_ambiguities,
    sign_evidence,
    sum_sign_evidence,
)
from ambifix.numerics.combinations import Numbering
from ambifix.numerics.constants import (
    CALM,
    LIFETIME_S,
    LIVELY,
    NEAR,
    NOISY,
    ORDINARY,
    QUIET,
    REFLECTED,
    Constants,
)
from ambifix.numerics.dense import (
    add_gram,
    add_product,
    copy_into,
    invert,
    multiply,
    padded_zeros,
    solve_lower,
    transposed,
    upper_root,
)
from ambifix.numerics.faults import copy_records
from ambifix.numerics.filter_state import (
    AGE,
    BASE_ID,
    BASE_POSITION,
    CODE,
    CODE_SCALE,
    DISTRUST_TIME,
    ENGINE_POSITION,
    EPOCH_COUNT,
    HIDDEN_SLIP,
    IONOSPHERE,
    IONOSPHERE_VARIANCE,
    MARK_PULL,
    NOT_FOUND,
    PHASE,
    PHASE_SCALE,
    PROBE,
    PULL_COUNT,
    SAME_SIGN,
    STEP_VARIANCE,
    STRAY_COUNT,
    STRAY_TIME,
    TIME,
    FilterState,
    blank_state,
    find,
    is_possible_state,
    make_key,
    pack_state,
    read_note,
    unpack_state,
)
from ambifix.numerics.hold import elapsed_between, is_possible_hold
from ambifix.numerics.observations import (
    AMBIGUITY_SIGMA,
    AXES,
    POSITION_SIGMA,
    Epoch,
    Interval,
    Learned,
    compute_innovations,
    compute_noise,
    compute_white_noise,
    correlate,
    declare_states,
    measure_baseline,
    strong_delays,
    strong_ionosphere,
)
from ambifix.numerics.priors import SHIFTED, STATED, STORMY
from ambifix.numerics.slips import add_hidden_slips, find_slips, is_off_mark, pull_on_mark
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import index, stage, subroutine
from ambifix.types import BoolArray, FloatArray, IntArray, RecordArray

# Why a stored state was not used, if it was not.
CONTINUED, IMPOSSIBLE, LAPSED, OTHER_BASE, OTHER_RESIDUALS = range(5)

# In 1/m². A phase is checked by the others if a jump of 0.1 m in it would be one sigma.
_CHECKED = 100.0
# A squared innovation counts for no more than this, so that one outlier sets no scale.
_LARGEST_SQUARE = 9.0
_LARGEST_SCALE = 1e4
_LARGEST_VARIANCE = 10.0**2  # Of the ionosphere, in m².
_NO_DOUBT = 1e-7
# In m². A static rover stands this close to its mark, which keeps the covariance regular.
_ON_THE_MARK = 1e-8
_FAR_STRAY = 1.0  # In metres.
# The mean of fewer squares than this says too little.
_FEWEST = 5
# Epochs may be microseconds apart, and a larger inflation would only cost digits.
_LEAST_RENEWAL = 1e-5


class Stray(NamedTuple):
    """For how long a static rover has been off its mark."""

    epochs: float
    seconds: float
    distrust_s: float  # For so much longer, its mark is not used.
    # The fading sum of the pulls on the mark since it was last unused, and the count of its epochs.
    pull: FloatArray
    pull_count: float


class Step(NamedTuple):
    state: FilterState
    is_continuous: BoolArray  # For each signal, whether its ambiguity is that of the last epoch.
    slipped: BoolArray  # The signals in which the filter itself found a slip.
    has_moved: bool  # Whether a static rover's mark had to start again.
    # Whether a slip was larger than an ambiguity's prior. The step must then be taken again with
    # the slips flagged, so that each new ambiguity starts from its phase.
    has_leapt: bool


class FilterUpdate(NamedTuple):
    """The float solution after an epoch."""

    status: int  # Unless it is CONTINUED, the filter has started anew.
    elapsed: float
    words: IntArray  # The state to store.
    ambiguities: FloatArray
    covariance: FloatArray
    position: FloatArray
    position_covariance: FloatArray
    cross: FloatArray
    delays: FloatArray  # In cycles, the sigma of a stronger ionosphere than the filter allows for.
    restarted: IntArray  # The signals whose ambiguities are new,
    slipped: IntArray  # and those among them in which the filter found a slip.
    has_moved: bool
    ionosphere: int  # What is expected of it: NEAR, QUIET or LIVELY.
    noise: int  # CALM, ORDINARY, NOISY or REFLECTED.
    blunder: int
    distrust: float  # The factor on the risk of the integers that earlier epochs proved.


@stage
def advance(
    words: IntArray,
    header: RecordArray,
    nodes: RecordArray,
    epoch: Epoch,
    observations: RecordArray,
    numbering: Numbering,
    settings: RecordArray,
    budget: FloatArray,
) -> FilterUpdate:
    """Take an epoch into the stored state. `header` and `nodes` are the last decision's memory.

    `settings` holds the `Constants`.
    """
    constants: Constants = settings[0].constants
    n = len(observations)
    old, status, interval = _load_state(words, header, nodes, epoch)
    is_first = len(old.keys) == 0
    if not is_first and interval.rover == 0:
        # An epoch that the filter holds already is no new evidence, so the state stays as it is.
        if _holds_epoch(old, observations):
            step = Step(old, np.ones(n, np.bool_), np.zeros(n, np.bool_), False, False)
        else:
            status = OTHER_RESIDUALS
            step = update(blank_state(), epoch, observations, interval, header, constants)
    else:
        step = update(old, epoch, observations, interval, header, constants)
        if step.has_leapt:
            flagged = copy_records(observations)
            for i, each in enumerate(flagged):
                each.has_slipped |= step.slipped[i]
            again = update(old, epoch, flagged, interval, header, constants)
            for i in range(n):
                again.slipped[i] |= step.slipped[i]
            step = again
        words = pack_state(step.state)

    state = step.state
    learned = _read_learned(state)
    ambiguities, covariance = _take_ambiguities(state, n)
    position = np.empty(AXES)
    position_covariance = np.empty((AXES, AXES))
    cross = np.empty((AXES, n))
    copy_into(position_covariance, state.P)
    for axis in range(AXES):
        key = make_key(ENGINE_POSITION, axis)
        position[axis] = read_note(state.note_keys, state.notes, key, 0.0) + state.x[axis]
        for i in range(n):
            cross[axis, i] = state.P[axis, AXES + i]
    restarted = _find_places(step.is_continuous, False)

    blunder = NO_BLUNDER
    # Proven integers vouch for the caller's units, unless all the phases have jumped since.
    is_vouched_for = not is_first and header[0].risk < 1 and len(restarted) < n
    if state.x[0] ** 2 + state.x[1] ** 2 + state.x[2] ** 2 > FARTHEST**2:
        blunder = FAR_OFF
    elif not epoch.is_callers:
        blunder = NO_BLUNDER
    elif learned.same_sign < -BELIEVED:
        blunder = OPPOSITE_SIGNS
    elif not is_vouched_for and lacks_ambiguities(observations, numbering):
        blunder = NO_AMBIGUITIES
    elif not is_vouched_for:
        if not is_first:
            state = update(blank_state(), epoch, observations, interval, header, constants).state
        floats, own_covariance = _take_ambiguities(state, n)
        blunder = find_better_reading(floats, own_covariance, observations, numbering, budget)

    length = measure_baseline(epoch)[0]
    return FilterUpdate(
        status,
        interval.rover,
        words,
        ambiguities,
        covariance,
        position,
        position_covariance,
        cross,
        strong_delays(strong_ionosphere(learned, length, constants), observations),
        restarted,
        _find_places(step.slipped, True),
        step.has_moved,
        _classify_ionosphere(learned.ionosphere_variance, length, constants),
        _classify_noise(learned, constants),
        blunder,
        _distrust_proof(_read_learned(old), learned, length, constants),
    )


@stage
def update(
    old: FilterState,
    epoch: Epoch,
    observations: RecordArray,
    interval: Interval,
    header: RecordArray,
    constants: Constants,
) -> Step:
    """One step of the filter. No argument is changed."""
    old = borrowed(old)
    observations = borrowed(observations)
    n = len(observations)
    learned = _read_learned(old)
    ionosphere = 0.0
    probe = 1.0
    if len(old.keys):
        last = header[0]
        ionosphere = _learn_ionosphere(learned, last, epoch, interval.rover, constants)
        is_unexplained = last.risk == 1 and last.storm_rest > constants.probed_rest
        is_quiet = learned.phase_scale < constants.quiet_scale
        is_learned = learned.epoch_count * constants.learning_rate >= 1
        if learned.probe == 1 and is_unexplained and is_quiet and is_learned:
            probe = constants.probed_by

    # The time update.
    noise = compute_noise(observations, learned, constants)
    processes, Ht = declare_states(epoch, observations, noise, ionosphere, interval, constants)
    sources = _match_states(old, processes, epoch, n)
    x, P, prior_variances = _predict(old, processes, sources)
    if epoch.is_static:
        _start_at_mark(x, P, old, sources, epoch, AXES + n)
    _widen_grown_states(P, prior_variances, processes, Ht, observations)
    _start_ambiguities(x, sources, observations)

    # The innovations.
    v = compute_innovations(Ht, x, observations)
    steps = _measure_steps(old, observations)
    is_continuous = np.empty(n, np.bool_)
    for i in range(n):
        is_continuous[i] = sources[AXES + i] != NOT_FOUND
    rho = correlate(interval, constants.code_s)
    inflations = _inflate_codes(observations, steps, is_continuous, rho, constants)
    R = compute_white_noise(observations, noise, inflations, epoch.age_s, constants)
    HP, Lt = _project(Ht, P, R, 2 * n)
    W, Wv = _weigh_innovations(Lt, v)

    # The tests on them. They do not trust a static rover's mark, or a move would pass for noise.
    has_mark = epoch.is_static and sources[AXES + n] != NOT_FOUND
    W_at_mark, Wv_at_mark = W, Wv
    if has_mark:
        freed = P.copy()
        _free_position(freed)
        W, Wv = _weigh_innovations(_project(Ht, freed, R, 2 * n)[1], v)
    slipped = find_slips(W, Wv, observations, is_continuous, interval.rover, constants)
    doubts = _read_doubts(old, observations)
    is_open = np.empty(n, np.bool_)
    has_leapt = False
    for i in range(n):
        is_open[i] = is_continuous[i] and not slipped[i]
        has_leapt |= slipped[i] and abs(v[i]) > AMBIGUITY_SIGMA
    add_hidden_slips(doubts, W, Wv, observations, is_open, interval.rover, constants)
    _close_doubtful(doubts, is_open, constants.hidden_doubt)
    is_changed = _soften_outliers(R, W, Wv, inflations, constants)
    for i in range(n):
        if is_continuous[i] and not is_open[i]:
            P[AXES + i, AXES + i] += processes[AXES + i].variance
            R[n + i, n + i] -= (inflations[i] - 1) * noise[i].code
            is_changed = True
    if is_changed:
        HP, Lt = _project(Ht, P, R, 2 * n)
        if has_mark:
            W_at_mark, Wv_at_mark = _weigh_innovations(Lt, v)
    stray = Stray(0.0, 0.0, _read_distrust(old, interval.rover), np.zeros(AXES), 0.0)
    if has_mark:
        normal, pull = pull_on_mark(Ht[:AXES], W_at_mark, Wv_at_mark)
        stray = _test_mark(old, normal, pull, interval.rover, constants)
    is_astray = stray.epochs > 0
    if has_mark and (is_astray or stray.distrust_s > 0):
        _free_position(P)
        HP, Lt = _project(Ht, P, R, 2 * n)

    # The measurement update.
    _correct(x, P, HP, Lt, v)
    has_moved = is_astray and _has_moved(x, AXES + n, stray, constants)
    if has_moved:
        _copy_states(x, P, AXES + n, 0)
        stray = Stray(stray.epochs, 0.0, constants.move_s, np.zeros(AXES), 0.0)

    # What the epoch teaches.
    phase_scale, code_scale = _learn_noise(
        learned, observations, W, Wv, is_open, inflations, constants
    )
    if abs(epoch.age_s) > constants.fresh_s:
        # The clocks' wander then hides the phases' noise. Reflections raise both scales alike.
        phase_scale = max(phase_scale, code_scale)
    variances = np.empty(n)  # Of the codes' steps.
    for i, own in enumerate(noise):
        variances[i] = 2 * own.code * (1 - constants.code_share * rho)
    evidence = sign_evidence(observations, steps, variances, is_open)
    same_sign = sum_sign_evidence(learned.same_sign, evidence)
    growth = constants.step_rate * _score_steps(processes, Ht, W, Wv)
    by_steps = _grow_ionosphere(learned.step_variance, growth, epoch, constants)
    count = learned.epoch_count + 1
    learned = Learned(phase_scale, code_scale, ionosphere, by_steps, probe, same_sign, count)

    keys = np.empty(len(processes), np.int64)
    for a, process in enumerate(processes):
        keys[a] = process.key
    note_keys, notes = _write_notes(epoch, observations, learned, stray, doubts)
    exact_count = AXES + n + (AXES if epoch.is_static else 0)
    state = FilterState(keys, x, P, prior_variances, exact_count, note_keys, notes)
    return Step(state, is_open, slipped, has_moved, has_leapt)


# What one epoch leaves for the next.


@stage
def _load_state(
    words: IntArray, header: RecordArray, nodes: RecordArray, epoch: Epoch
) -> tuple[FilterState, int, Interval]:
    """Load the filter's state. Start a new one if it is damaged, too old or of another base."""
    if len(words) == 0 or words[0] == 0:
        return blank_state(), CONTINUED, Interval(0.0, 0.0)
    if not (is_possible_state(words) and is_possible_hold(header, nodes)):
        return blank_state(), IMPOSSIBLE, Interval(0.0, 0.0)
    state = unpack_state(words)
    keys, notes = state.note_keys, state.notes
    then = read_note(keys, notes, make_key(TIME, 0), np.nan)
    age_then = read_note(keys, notes, make_key(AGE, 0), np.nan)
    learned = _read_learned(state)
    is_sound = abs(learned.same_sign) <= SURE_OF_SIGN and learned.epoch_count >= 0
    for variance in (learned.ionosphere_variance, learned.step_variance):
        is_sound &= 0 <= variance <= _LARGEST_VARIANCE
    for scale in (learned.phase_scale, learned.code_scale, learned.probe):
        is_sound &= 1 <= scale <= _LARGEST_SCALE
    for axis in range(AXES):
        is_sound &= not math.isnan(read_note(keys, notes, make_key(ENGINE_POSITION, axis), np.nan))
    if not is_sound or math.isnan(then + age_then):
        return blank_state(), IMPOSSIBLE, Interval(0.0, 0.0)

    elapsed = elapsed_between(then, epoch.time_s, 0.0)
    if elapsed > LIFETIME_S:
        return blank_state(), LAPSED, Interval(elapsed, elapsed)
    if read_note(keys, notes, make_key(BASE_ID, 0), np.nan) != epoch.base_key:
        return blank_state(), OTHER_BASE, Interval(0.0, 0.0)
    is_backward = then - epoch.time_s == elapsed
    base_elapsed = (-elapsed if is_backward else elapsed) - epoch.age_s + age_then
    return state, CONTINUED, Interval(elapsed, abs(base_elapsed))


@subroutine
def _read_learned(state: FilterState) -> Learned:
    state = borrowed(state)
    keys, notes = state.note_keys, state.notes
    return Learned(
        read_note(keys, notes, make_key(PHASE_SCALE, 0), 1.0),
        read_note(keys, notes, make_key(CODE_SCALE, 0), 1.0),
        read_note(keys, notes, make_key(IONOSPHERE_VARIANCE, 0), 0.0),
        read_note(keys, notes, make_key(STEP_VARIANCE, 0), 0.0),
        read_note(keys, notes, make_key(PROBE, 0), 1.0),
        read_note(keys, notes, make_key(SAME_SIGN, 0), 0.0),
        read_note(keys, notes, make_key(EPOCH_COUNT, 0), 0.0),
    )


@subroutine
def _write_notes(
    epoch: Epoch, observations: RecordArray, learned: Learned, stray: Stray, doubts: FloatArray
) -> tuple[IntArray, FloatArray]:
    entries = [
        (make_key(TIME, 0), epoch.time_s),
        (make_key(AGE, 0), epoch.age_s),
        (make_key(BASE_ID, 0), float(epoch.base_key)),
        (make_key(PHASE_SCALE, 0), learned.phase_scale),
        (make_key(CODE_SCALE, 0), learned.code_scale),
        (make_key(IONOSPHERE_VARIANCE, 0), learned.ionosphere_variance),
        (make_key(STEP_VARIANCE, 0), learned.step_variance),
        (make_key(PROBE, 0), learned.probe),
        (make_key(STRAY_COUNT, 0), stray.epochs),
        (make_key(STRAY_TIME, 0), stray.seconds),
        (make_key(DISTRUST_TIME, 0), stray.distrust_s),
        (make_key(SAME_SIGN, 0), learned.same_sign),
        (make_key(EPOCH_COUNT, 0), learned.epoch_count),
    ]
    for axis in range(AXES):
        entries.append((make_key(ENGINE_POSITION, axis), epoch.position[axis]))
        entries.append((make_key(BASE_POSITION, axis), epoch.base_position[axis]))
    if stray.pull_count > 0:
        entries.append((make_key(PULL_COUNT, 0), stray.pull_count))
        for axis in range(AXES):
            entries.append((make_key(MARK_PULL, axis), stray.pull[axis]))
    for each in observations:
        entries.append((make_key(PHASE, each.key), each.phase))
        entries.append((make_key(CODE, each.key), each.code))
    for i, each in enumerate(observations):
        if doubts[i] > _NO_DOUBT:
            entries.append((make_key(HIDDEN_SLIP, each.key), doubts[i]))
    keys = np.empty(len(entries), np.int64)
    notes = np.empty(len(entries))
    for k, (key, note) in enumerate(entries):
        keys[k] = key
        notes[k] = note
    return keys, notes


@subroutine
def _measure_steps(old: FilterState, observations: RecordArray) -> FloatArray:
    """How far each phase, and in a second row each code, has moved since the last epoch."""
    steps = np.empty((2, len(observations)))
    place = NOT_FOUND
    for i, each in enumerate(observations):
        for row, kind, value in ((0, PHASE, each.phase), (1, CODE, each.code)):
            place = find(old.note_keys, make_key(kind, each.key), place + 1)
            steps[row, i] = np.nan if place == NOT_FOUND else value - old.notes[place]
    return steps


@subroutine
def _read_doubts(old: FilterState, observations: RecordArray) -> FloatArray:
    doubts = np.zeros(len(observations))
    for place, key in enumerate(old.note_keys):
        if key >> 32 == HIDDEN_SLIP and old.notes[place] > 0:
            for i, each in enumerate(observations):
                if key == make_key(HIDDEN_SLIP, each.key):
                    doubts[i] = old.notes[place]
    return doubts


@subroutine
def _holds_epoch(old: FilterState, observations: RecordArray) -> bool:
    """Whether the state is that after just these observations, in this order."""
    count = 0
    for key in old.note_keys:
        count += key >> 32 == PHASE
    is_same = count == len(observations) and len(old.keys) >= AXES + count
    last = NOT_FOUND
    for each in observations:
        for kind, value in ((PHASE, each.phase), (CODE, each.code)):
            place = find(old.note_keys, make_key(kind, each.key), last + 1)
            if place <= last:
                return False
            note = old.notes[place]
            is_same &= note == value or (math.isnan(note) and math.isnan(value))
            last = place
    return is_same


@subroutine
def _take_ambiguities(state: FilterState, n: int) -> tuple[FloatArray, FloatArray]:
    ambiguities = np.empty(n)
    covariance = np.empty((n, n))
    for i in range(n):
        ambiguities[i] = state.x[AXES + i]
        for j in range(n):
            covariance[i, j] = state.P[AXES + i, AXES + j]
    return ambiguities, covariance


@subroutine
def _find_places(flags: BoolArray, wanted: bool) -> IntArray:
    places = np.empty(len(flags), np.int64)
    count = 0
    for i, flag in enumerate(flags):
        places[count] = i
        count += flag == wanted
    return places[:count]


# The time update.


@subroutine
def _match_states(old: FilterState, processes: RecordArray, epoch: Epoch, n: int) -> IntArray:
    """Each state's place at the last epoch, or NOT_FOUND if it starts anew."""
    sources = np.empty(len(processes), np.int64)
    place = NOT_FOUND
    for a, process in enumerate(processes):
        place = find(old.keys, process.key, place + 1)
        sources[a] = place if process.is_carried else NOT_FOUND

    # A static rover's mark is known only as well as that of its base, which must not change.
    has_same_base = True
    for axis in range(AXES):
        then = read_note(old.note_keys, old.notes, make_key(BASE_POSITION, axis), np.nan)
        has_same_base &= then == epoch.base_position[axis]
    for axis in range(AXES if epoch.is_static and not has_same_base else 0):
        sources[AXES + n + axis] = NOT_FOUND
    return sources


@subroutine
def _predict(
    old: FilterState, processes: RecordArray, sources: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """x = Φ x and P = Φ P Φ + (1 − Φ²) σ², with the decays in Φ. Also the prior variances."""
    size = len(sources)
    x = np.zeros(size)
    P = padded_zeros(size, size)
    prior_variances = np.empty(size)
    decays = np.empty(size)
    places = np.empty(size, np.uint64)
    for a, source in enumerate(sources):
        decays[a] = 0.0 if source == NOT_FOUND else processes[a].decay
        places[a] = max(source, 0)
    for a, source in enumerate(sources):
        renewal = (1 - decays[a] ** 2) * processes[a].variance
        prior_variances[a] = renewal
        if source != NOT_FOUND:
            x[a] = decays[a] * old.x[source]
            row = old.P[source]
            for b in range(index(size)):
                P[a, b] = decays[a] * decays[b] * row[places[b]]
            prior_variances[a] += decays[a] ** 2 * old.prior_variances[source]
        P[a, a] += renewal
    return x, P, prior_variances


@subroutine
def _widen_grown_states(
    P: FloatArray,
    prior_variances: FloatArray,
    processes: RecordArray,
    Ht: FloatArray,
    observations: RecordArray,
) -> None:
    """Make room for a delay that is larger than it was taken to be.

    The earlier phases held the larger delay too, so the ambiguities have absorbed it.
    """
    n = len(observations)
    absorbed = np.empty(n)
    for a, process in enumerate(processes):
        rise = process.variance - prior_variances[a]
        if not (process.may_grow and rise > 0):
            continue
        prior_variances[a] = process.variance
        P[a, a] += rise
        for i, each in enumerate(observations):
            absorbed[i] = -Ht[a, i] / each.wavelength
        for i in range(n):
            if absorbed[i] != 0:
                P[AXES + i, a] += rise * absorbed[i]
                P[a, AXES + i] += rise * absorbed[i]
                for j in range(n):
                    P[AXES + i, AXES + j] += rise * absorbed[i] * absorbed[j]


@subroutine
def _start_ambiguities(x: FloatArray, sources: IntArray, observations: RecordArray) -> None:
    """Give each new ambiguity what its phase shows, on the datum of its group."""
    clocks = np.zeros(len(observations))  # If a whole group starts, any datum will do.
    for i, each in enumerate(observations):
        if sources[AXES + i] != NOT_FOUND:
            clocks[each.group] = each.phase - each.wavelength * x[AXES + i]
    for i, each in enumerate(observations):
        if sources[AXES + i] == NOT_FOUND and not math.isnan(each.phase):
            x[AXES + i] = (each.phase - clocks[each.group]) / each.wavelength


# The measurement update.


@subroutine
def _inflate_codes(
    observations: RecordArray,
    steps: FloatArray,
    is_continuous: BoolArray,
    rho: float,
    constants: Constants,
) -> FloatArray:
    """The factor on each code's variance that stands for the part of its error that lasts.

    Many samples with the correlation ρ say as much as independent ones of (1 + ρ) / (1 − ρ) times
    the variance. A code counts in full if it is new, or if the ambiguity that held its past is.
    """
    inflation = 1 + 2 * constants.code_share * rho / max(1 - rho, _LEAST_RENEWAL)
    inflations = np.ones(len(observations))
    for i, each in enumerate(observations):
        if not math.isnan(steps[1, i]) and (is_continuous[i] or math.isnan(each.phase)):
            inflations[i] = inflation
    return inflations


@subroutine
def _close_doubtful(doubts: FloatArray, is_open: BoolArray, most: float) -> None:
    """Give up the ambiguities that may have slipped unseen, until the doubts add up to `most`."""
    for _ in range(len(doubts)):
        total = 0.0
        worst = 0
        for i, doubt in enumerate(doubts):
            total += doubt
            worst = i if doubt > doubts[worst] else worst
        if not total > most:
            break
        doubts[worst] = 0.0
        is_open[worst] = False


@subroutine
def _project(
    Ht: FloatArray, P: FloatArray, R: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """H P and Lᵀ, for so many observations."""
    HP = padded_zeros(count, len(P))
    add_product(HP, 1.0, Ht, P, False)
    S = R.copy()
    add_product(S, 1.0, Ht, transposed(HP, len(Ht)), True)
    return HP, upper_root(S, count)


@subroutine
def _weigh_innovations(Lt: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    """W, and W v."""
    W = invert(Lt, len(v))
    return W, multiply(W, v)[: len(v)]


@subroutine
def _soften_outliers(
    R: FloatArray, W: FloatArray, Wv: FloatArray, inflations: FloatArray, constants: Constants
) -> bool:
    """Add to R the variance that brings each outlying code to the limit (Huber 1964)."""
    is_changed = False
    for row, inflation in enumerate(inflations, len(inflations)):
        weight = max(W[row, row], 1e-12)
        excess = inflation * Wv[row] ** 2 / weight / constants.code_outlier**2 - 1
        if excess > 0:
            R[row, row] += excess / weight
            is_changed = True
    return is_changed


@subroutine
def _correct(x: FloatArray, P: FloatArray, HP: FloatArray, Lt: FloatArray, v: FloatArray) -> None:
    """With U = L⁻¹ H P, this writes x += Uᵀ L⁻¹ v and P −= Uᵀ U. It overwrites H P with U."""
    U = HP
    solve_lower(Lt, len(v), U, False)
    whitened = v.copy()
    for k in range(len(v)):
        whitened[k] /= Lt[k, k]
        for i in range(index(k + 1), index(len(v))):
            whitened[i] -= Lt[k, i] * whitened[k]
    shift = multiply(U, whitened)
    for a in range(len(x)):
        x[a] += shift[a]
    add_gram(P, -1.0, U)


# A static rover. Its mark is three states from the place `mark` on, and its position at an epoch is
# the mark's unless the data say otherwise.


@subroutine
def _copy_states(x: FloatArray, P: FloatArray, target: int, source: int) -> None:
    """Make the three states from `target` on the same as those from `source` on."""
    for axis in range(AXES):
        x[target + axis] = x[source + axis]
        for b in range(len(x)):
            P[target + axis, b] = P[source + axis, b]
    for axis in range(AXES):
        for a in range(len(x)):
            P[a, target + axis] = P[a, source + axis]
        P[target + axis, target + axis] += _ON_THE_MARK


@subroutine
def _start_at_mark(
    x: FloatArray, P: FloatArray, old: FilterState, sources: IntArray, epoch: Epoch, mark: int
) -> None:
    """Both are counted from the engine's position, which may have moved."""
    for axis in range(AXES):
        if sources[mark + axis] != NOT_FOUND:
            then = read_note(old.note_keys, old.notes, make_key(ENGINE_POSITION, axis), 0.0)
            x[mark + axis] += then - epoch.position[axis]
    _copy_states(x, P, 0, mark)


@subroutine
def _free_position(P: FloatArray) -> None:
    for axis in range(AXES):
        P[axis, axis] += POSITION_SIGMA**2


@subroutine
def _read_distrust(old: FilterState, elapsed: float) -> float:
    seconds = read_note(old.note_keys, old.notes, make_key(DISTRUST_TIME, 0), 0.0) - elapsed
    return seconds if seconds > 0 else 0.0


@subroutine
def _test_mark(
    old: FilterState, normal: FloatArray, pull: FloatArray, elapsed: float, constants: Constants
) -> Stray:
    """The rover may be off its mark by a little, or by so much that only the codes show it.

    While the mark is used, the other states absorb a slow creep, and only many epochs together show
    it. The mark then rests, so that the offset grows until one epoch does.
    """
    keys, notes = old.note_keys, old.notes
    distrust_s = _read_distrust(old, elapsed)
    total = np.zeros(AXES)
    for sigma in (constants.stray_sigma, _FAR_STRAY):
        if is_off_mark(normal, pull, sigma, constants):
            epochs = read_note(keys, notes, make_key(STRAY_COUNT, 0), 0.0)
            seconds = read_note(keys, notes, make_key(STRAY_TIME, 0), 0.0)
            return Stray(epochs + 1, seconds + elapsed, distrust_s, total, 0.0)
    if distrust_s > 0:
        return Stray(0.0, 0.0, distrust_s, total, 0.0)

    decay = math.exp(-elapsed / constants.phase_s)
    count = 1 + decay * read_note(keys, notes, make_key(PULL_COUNT, 0), 0.0)
    for axis in range(AXES):
        total[axis] = pull[axis] + decay * read_note(keys, notes, make_key(MARK_PULL, axis), 0.0)
    # The pulls are independent, so their sum has the variance Σ decay²ᵏ = count / gain of one's.
    gain = (1 + decay) / max(2 - count * (1 - decay), 1.0)
    # Reflections pull one way for minutes, so they make the sum that much less telling.
    learned = _read_learned(old)
    gain /= learned.phase_scale * learned.code_scale
    if is_off_mark(gain * count * normal, gain * total, constants.creep_sigma, constants):
        return Stray(0.0, 0.0, constants.phase_s, np.zeros(AXES), 0.0)
    return Stray(0.0, 0.0, 0.0, total, count)


@subroutine
def _has_moved(x: FloatArray, mark: int, stray: Stray, constants: Constants) -> bool:
    square = 0.0
    for axis in range(AXES):
        square += (x[axis] - x[mark + axis]) ** 2
    is_lasting = square > constants.move**2 or stray.seconds > constants.move_s
    return is_lasting and stray.epochs >= constants.move_epochs


# Learning how large this rover's errors are (docs/tracking.md, "What it learns").


@subroutine
def _move_scale(scale: float, rate: float, square: float) -> float:
    """No scale goes below 1, since quiet epochs say little of the errors that last."""
    return min(max(scale * (1 + rate * (square - 1)), 1.0), _LARGEST_SCALE)


@subroutine
def _w_squared(W: FloatArray, Wv: FloatArray, row: int) -> float:
    """The test statistic of Baarda (1968). It has a mean of 1 where the scales are right."""
    return float(Wv[row] ** 2 / max(W[row, row], 1e-12))


@subroutine
def _learn_noise(
    learned: Learned,
    observations: RecordArray,
    W: FloatArray,
    Wv: FloatArray,
    is_continuous: BoolArray,
    inflations: FloatArray,
    constants: Constants,
) -> tuple[float, float]:
    """The new scales of the phases and of the codes."""
    phase_scale, code_scale = learned.phase_scale, learned.code_scale
    if learned.epoch_count == 0:
        return phase_scale, code_scale
    n = len(observations)
    phase_total = code_total = 0.0
    phase_count = code_count = 0
    for i, each in enumerate(observations):
        if is_continuous[i] and W[i, i] > _CHECKED:
            phase_total += min(_w_squared(W, Wv, i), _LARGEST_SQUARE)
            phase_count += 1
        if not math.isnan(each.code):
            code_total += min(inflations[i] * _w_squared(W, Wv, n + i), _LARGEST_SQUARE)
            code_count += 1

    rate = constants.learning_rate
    if rate > 0:  # The first epochs have no long mean to keep.
        rate = max(rate, 1 / (learned.epoch_count + 2))
    if phase_count >= _FEWEST:
        phase_scale = _move_scale(phase_scale, rate, phase_total / phase_count)
    if code_count >= _FEWEST:
        code_scale = _move_scale(code_scale, rate, code_total / code_count)
    return phase_scale, code_scale


@subroutine
def _classify_noise(learned: Learned, constants: Constants) -> int:
    if learned.code_scale > constants.reflected_scale:
        return REFLECTED
    if learned.phase_scale > constants.noisy_scale:
        return REFLECTED if learned.code_scale > constants.noisy_scale else NOISY
    is_calm = max(learned.phase_scale, learned.code_scale) < constants.calm_scale
    return CALM if is_calm and learned.epoch_count > 1 else ORDINARY  # One epoch shows no noise.


@subroutine
def _score_steps(processes: RecordArray, Ht: FloatArray, W: FloatArray, Wv: FloatArray) -> float:
    """How much faster the satellites' ionospheres have changed than their variance lets them.

    A state with the row h of Hᵀ has taken a step of the variance q. The derivative of the log
    likelihood by ln q is q ((hᵀWv)² − hᵀWh) / 2. This is twice its mean over the satellites.
    """
    total = 0.0
    count = 0
    for a, process in enumerate(processes):
        if process.key >> 32 != IONOSPHERE:
            continue
        pull = weight = 0.0
        for i, coefficient in enumerate(Ht[a]):
            if coefficient != 0:
                pull += coefficient * Wv[i]
                for j in range(index(len(Wv))):
                    weight += coefficient * W[i, j] * Ht[a, j]
        step = (1 - process.decay**2) * process.variance
        total += step * (min(pull**2, _LARGEST_SQUARE * weight) - weight)
        count += 1
    return total / max(count, 1)


@subroutine
def _classify_ionosphere(variance: float, length: float, constants: Constants) -> int:
    expected = max(constants.strong_ionosphere * length, constants.virtual_ionosphere)
    least = expected * constants.ionosphere / constants.strong_ionosphere
    if variance > (constants.lively_scale - 1) * least**2:
        return LIVELY
    return NEAR if constants.strong_ionosphere * length < expected else QUIET


@subroutine
def _learn_ionosphere(
    learned: Learned, header: RecordArray, epoch: Epoch, elapsed: float, constants: Constants
) -> float:
    """The ionosphere's new variance, by how the last epoch's integers fitted each error model.

    Floats hardly show the ionosphere, since the ambiguities absorb it. Integers show it well.
    """
    variance = learned.ionosphere_variance
    length = measure_baseline(epoch)[0]
    kind = _classify_ionosphere(variance, length, constants)
    prior = constants.lively_prior if kind == LIVELY else constants.quiet_prior
    needed_odds = constants.ionosphere_evidence * prior / (1 - prior)
    strong = strong_ionosphere(learned, length, constants)
    is_shown = header.model_weights[STORMY] > needed_odds / (1 + needed_odds)
    if constants.strong_ionosphere * length < constants.virtual_ionosphere:
        # Multipath is as large as that. But it does not follow the square of the wavelength, so it
        # leaves a misfit where a satellite has several bands.
        is_shown &= header.storm_degrees >= constants.fewest_degrees
        most_rest = constants.most_rest
        if learned.phase_scale < constants.quiet_scale:
            most_rest = max(most_rest, learned.probe**2 * header.storm_size / constants.most_rest)
        else:  # Noisy phases would pass that by chance, and can also pass for a small ionosphere.
            is_shown &= header.storm_size >= 1
        is_shown &= header.storm_rest <= most_rest
    if is_shown:
        variance += strong**2 * min(max(header.storm_size, 1.0), constants.most_step)
    # The states' variances can fade no faster than this.
    calm = header.model_weights[STATED] + header.model_weights[SHIFTED]
    fading = -2 * calm * elapsed / constants.ionosphere_s
    return max(_grow_ionosphere(variance, fading, epoch, constants), learned.step_variance)


@subroutine
def _distrust_proof(before: Learned, after: Learned, length: float, constants: Constants) -> float:
    """A proof rests on the ionosphere that was assumed, and the phases' steps can refute that.

    Every proof has allowed for what a virtual base leaves.
    """
    least = (constants.ionosphere * length) ** 2
    assumed = least + max(before.ionosphere_variance, before.step_variance)
    assumed = max(assumed, constants.virtual_ionosphere**2)
    return float(max((least + after.step_variance) / assumed, 1.0) ** constants.distrust_power)


@subroutine
def _grow_ionosphere(variance: float, log: float, epoch: Epoch, constants: Constants) -> float:
    """The `variance` above the least, once the whole has grown by a factor with this `log`."""
    least = (constants.ionosphere * measure_baseline(epoch)[0]) ** 2
    return min(max((least + variance) * math.exp(log) - least, 0.0), _LARGEST_VARIANCE)
