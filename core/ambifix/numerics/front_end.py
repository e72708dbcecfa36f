"""From two receivers' observations to the filter's residuals (docs/rtk.md, "The front end")."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import invert, upper_root
from ambifix.numerics.filter_state import (
    AGE,
    ALARM,
    BASE_MOVE_TIME,
    BASE_POSITION,
    ENGINE_POSITION,
    NOT_FOUND,
    PHASE,
    RAW_CODE,
    RAW_PHASE,
    TIME,
    find,
    make_key,
    read_note,
    take_notes,
)
from ambifix.numerics.geodesy import is_near_surface
from ambifix.numerics.mistakes import (
    ALIGNED_M,
    BASE_HEIGHT,
    IN_METRES,
    SOUND,
    UNDECIDED,
    judge_base,
    judge_motion,
    locate_base,
    read_phases,
    sent_apart,
)
from ambifix.numerics.observations import AXES, OBSERVATION, trace_sights
from ambifix.numerics.ranges import PSEUDORANGE, CodeFit, Site, fit_position, look_at, make_site
from ambifix.runtime.jit import kernel, subroutine
from ambifix.types import BoolArray, FloatArray, IntArray, RecordArray, record_type

# A satellite's `number` is 100 times its system's, plus its own. Its signals are the rows from
# `first` up to `end`.
SATELLITE = record_type(
    number=int, first=int, end=int, x=float, y=float, z=float, clock_s=float, has_steady_clock=bool
)
# The signals of one `band` share a receiver's bias, if they have one `attribute` too. A `carrier`
# is a satellite's band. What is missing is NaN.
MEASUREMENT = record_type(
    carrier=int,
    band=int,
    attribute=int,
    wavelength=float,
    pseudorange=float,
    phase=float,
    cn0=float,
    lock_s=float,
)
# A carrier that both receivers have, by their rows of signals and of satellites. Its `key` and its
# `group` are its carrier and its band, each followed by the two attributes.
_PAIR = record_type(
    ours=int, theirs=int, satellite=int, at_base=int, key=int, group=int, has_phase=bool
)
ATTRIBUTES = 32

# Why there is no position, beside the mistakes.
TOO_FEW, NO_FIT = range(IN_METRES + 1, IN_METRES + 3)
# Who made a mistake.
ROVER, BASE, GEOMETRY = range(3)

# More signals add little, and the filter's work grows with their cube.
MOST_SIGNALS = 128
_LOWEST_ORBIT_M, _HIGHEST_ORBIT_M = 1.8e7, 5e7
_CODE_SIGMA = 1.0  # In metres, of a single difference at the zenith.
_HORIZON = 0.1  # The sine of the least elevation at the base. The mask is the rover's.
_UNKNOWN_M = 100.0  # A position with this sigma is none.
# In metres. A code gives the time at which its satellite sent, and one that is further off than
# this puts that satellite's range over two millimetres out.
_GROSS_CODE_M = 1000.0
# In metres. No multipath is this large, so the satellite's orbit or its clock is wrong.
_GROSS_ORBIT_M = 150.0
# One ephemeris gives a clock that drifts by less than this. Two give clocks that differ by more.
_CLOCK_DRIFT, _SAME_CLOCK_S = 1e-9, 1e-10
_LOCK_ROUNDING_S = 1e-3
_MOVING_S = 60.0  # A base whose position has changed within this time is taken to be moving.


class Receiver(NamedTuple):
    time_s: float
    satellites: RecordArray
    signals: RecordArray


class Notes(NamedTuple):
    keys: IntArray
    values: FloatArray


class Differences(NamedTuple):
    verdict: int  # There are observations only if it is SOUND or BASE_HEIGHT.
    culprit: int
    notes: Notes  # For the next epoch.
    base_by_codes: FloatArray
    position: FloatArray  # The rover's, at which its ranges were computed.
    observations: RecordArray
    gross: IntArray  # The numbers of the satellites that were left out as faulty.
    has_base_changed: bool
    hdop: float


@kernel
def fill_receiver(
    receiver: Receiver, orbits: FloatArray, measured: FloatArray, largest: float
) -> tuple[int, int]:
    """Add the numbers to records that have only names. A satellite's `end` is its count of signals.

    `orbits` has each position and clock. `measured` has each pseudorange, phase, strength, lock
    time and half-cycle flag. Returns the first signal and column beyond `largest`, or the first
    satellite that is in no orbit and −1. If all is well, both are −1.
    """
    first = 0
    for s, satellite in enumerate(receiver.satellites):
        satellite.first = first
        satellite.end += first
        first = satellite.end
        satellite.x, satellite.y, satellite.z, satellite.clock_s = orbits[4 * s : 4 * s + 4]
        radius = math.sqrt(satellite.x**2 + satellite.y**2 + satellite.z**2)
        if not _LOWEST_ORBIT_M < radius < _HIGHEST_ORBIT_M:
            return s, -1
    for k, value in enumerate(measured):
        if abs(value) > largest:
            return k // 5, k % 5
    for i, signal in enumerate(receiver.signals):
        pseudorange, phase, signal.cn0, signal.lock_s, half_cycle = measured[5 * i : 5 * i + 5]
        signal.pseudorange = np.nan if pseudorange == 0 else pseudorange
        # A phase with a half cycle may flip at any epoch, and gives fewer fixes than none does.
        signal.phase = np.nan if phase == 0 or half_cycle == 1 else phase
    return -1, -1


@kernel
def subtract_receivers(
    rover: Receiver, base: Receiver, base_position: FloatArray, words: IntArray, mask: float
) -> Differences:
    """`words` are the filter's stored state, and `mask` is the least elevation in radians."""
    old = Notes(*take_notes(words))
    kept = [(make_key(BASE_MOVE_TIME, 0), _time_of_move(old, base_position, base.time_s))]
    last_move = _read(old, BASE_MOVE_TIME, 0)
    has_base_changed = kept[0][1] == base.time_s and not abs(base.time_s - last_move) < _MOVING_S

    # The tests of each receiver by itself.
    base_site = make_site(base_position)
    base_fit = locate_base(base.satellites, base.signals, base_site)
    verdict = judge_base(base_fit, base_site, _read_alarm(old, GEOMETRY))
    kept.append((make_key(ALARM, GEOMETRY), float(verdict)))
    culprit = GEOMETRY
    for who, receiver in ((BASE, base), (ROVER, rover)):
        reading = _judge_phases(receiver.signals, who, old, kept)
        if reading != SOUND:
            verdict, culprit = reading, who

    # The tests of the two together.
    pairs = _choose_pairs(_list_pairs(rover, base, base_site), old)
    motion = _judge_motions(pairs, rover, base)
    if motion != SOUND and culprit == GEOMETRY:
        verdict = motion

    position = np.empty(AXES)
    for axis in range(AXES):
        position[axis] = _read(old, ENGINE_POSITION, axis)
    is_repeated = _read(old, TIME, 0) == rover.time_s
    if not is_near_surface(position[0], position[1], position[2]):
        position = base_position.copy()
    is_gross = _find_gross_orbits(pairs, rover, base, base_fit)
    if verdict <= BASE_HEIGHT:
        fit = _locate_rover(pairs, rover, base, base_site, position, is_gross)
        spread = fit.covariance[0, 0] + fit.covariance[1, 1] + fit.covariance[2, 2]
        if not spread < _UNKNOWN_M**2:
            verdict = TOO_FEW
        elif math.isnan(fit.position[0]):
            verdict = NO_FIT
        elif not is_repeated:  # The filter knows an epoch that it holds by its residuals.
            position = fit.position

    count = len(pairs) if verdict <= BASE_HEIGHT else 0
    site = make_site(position)
    observations = _subtract(pairs[:count], rover, base, site, base_site, is_gross, old, mask)
    notes = Notes(np.empty(len(kept), np.int64), np.empty(len(kept)))
    for k, (key, value) in enumerate(kept):
        notes.keys[k] = key
        notes.values[k] = value
    gross = np.empty(len(is_gross), np.int64)
    count = 0
    for s, satellite in enumerate(rover.satellites):
        gross[count] = satellite.number
        count += is_gross[s]
    return Differences(
        verdict,
        culprit,
        notes,
        base_fit.position,
        position,
        observations,
        gross[:count],
        has_base_changed,
        _compute_hdop(observations),
    )


# What the last epoch left.


@subroutine
def _read(notes: Notes, kind: int, owner: int) -> float:
    return read_note(notes.keys, notes.values, make_key(kind, owner), np.nan)


@subroutine
def _read_alarm(notes: Notes, culprit: int) -> int:
    alarm = _read(notes, ALARM, culprit)
    return int(alarm) if SOUND <= alarm <= IN_METRES else SOUND


@subroutine
def _time_of_move(old: Notes, base_position: FloatArray, time_s: float) -> float:
    """When the base's position last changed, or NaN."""
    for axis in range(AXES):
        if abs(_read(old, BASE_POSITION, axis) - base_position[axis]) > 1e-4:
            return time_s
    return _read(old, BASE_MOVE_TIME, 0)


@subroutine
def _judge_phases(signals: RecordArray, who: int, old: Notes, kept: list[tuple[int, float]]) -> int:
    """Test one receiver's phases against its codes, and add to the `kept` notes.

    A phase that lies near its code has followed it. The others are kept, for their steps.
    """
    n = len(signals)
    phases, codes = np.empty(n), np.empty(n)
    phase_steps, code_steps = np.full(n, np.nan), np.full(n, np.nan)
    for i, signal in enumerate(signals):
        phases[i] = signal.phase
        codes[i] = signal.pseudorange
        is_apart = abs(signal.phase * signal.wavelength - signal.pseudorange) > ALIGNED_M
        if is_apart and len(kept) < 4 * MOST_SIGNALS:
            owner = (signal.carrier * ATTRIBUTES + signal.attribute) * 2 + who
            phase_steps[i] = phases[i] - _read(old, RAW_PHASE, owner)
            code_steps[i] = codes[i] - _read(old, RAW_CODE, owner)
            kept.append((make_key(RAW_PHASE, owner), phases[i]))
            kept.append((make_key(RAW_CODE, owner), codes[i]))
    readings = read_phases(signals, phases, codes), read_phases(signals, phase_steps, code_steps)
    reading = _read_alarm(old, who) if max(readings) == UNDECIDED else max(readings)
    kept.append((make_key(ALARM, who), float(reading)))
    return reading


# Which signals are differenced.


@subroutine
def _list_pairs(rover: Receiver, base: Receiver, base_site: Site) -> RecordArray:
    """Every way to pair the two receivers' signals on a carrier, satellite by satellite."""
    found = [(0, 0, 0, 0)][:0]
    for s, satellite in enumerate(rover.satellites):
        for b, at_base in enumerate(base.satellites):
            if at_base.number == satellite.number and look_at(base_site, at_base)[3] > _HORIZON:
                for i in range(satellite.first, satellite.end):
                    for j in range(at_base.first, at_base.end):
                        if rover.signals[i].carrier == base.signals[j].carrier:
                            found.append((i, j, s, b))
    pairs = np.empty(len(found), _PAIR)
    count = 0
    for i, j, s, b in found:
        ours, theirs, pair = rover.signals[i], base.signals[j], pairs[count]
        pair.ours, pair.theirs, pair.satellite, pair.at_base = i, j, s, b
        attributes = ours.attribute * ATTRIBUTES + theirs.attribute
        pair.key = ours.carrier * ATTRIBUTES**2 + attributes
        pair.group = ours.band * ATTRIBUTES**2 + attributes
        pair.has_phase = not math.isnan(ours.phase + theirs.phase)
        count += pair.has_phase or not math.isnan(ours.pseudorange + theirs.pseudorange)
    return pairs[:count]


@subroutine
def _choose_pairs(pairs: RecordArray, old: Notes) -> RecordArray:
    """One pair for each carrier.

    Two codes of a band may be a quarter cycle apart, so each pair of codes is a group with its own
    bias. Each group costs an integer, so a carrier takes the pair that most satellites have. The
    last epoch's pair counts for a satellite and a half more, since a change is a slip.
    """
    sizes = {0: 0.0}
    for pair in pairs:
        sizes[pair.group] = sizes.get(pair.group, 0.0) + pair.has_phase
    chosen = np.empty(len(pairs), _PAIR)
    merits = np.empty(len(pairs))
    count = first = 0  # The first of the satellite in hand.
    place = NOT_FOUND
    for pair in pairs:
        place = find(old.keys, make_key(PHASE, pair.key), place + 2)
        was_used = place != NOT_FOUND and not math.isnan(old.values[place])
        is_same_code = pair.key % ATTRIBUTES == pair.key // ATTRIBUTES % ATTRIBUTES
        merit = pair.has_phase * (1 + sizes[pair.group] + 1.5 * was_used) + 0.1 * is_same_code
        if count and chosen[first].satellite != pair.satellite:
            first = count
        k = first
        while k < count and chosen[k].key // ATTRIBUTES**2 != pair.key // ATTRIBUTES**2:
            k += 1
        if k == count or merit > merits[k] or (merit == merits[k] and pair.key < chosen[k].key):
            chosen[k] = pair
            merits[k] = merit
        count = max(count, k + 1)
    return _thin_out(chosen[:count])


@subroutine
def _thin_out(pairs: RecordArray) -> RecordArray:
    """Beyond MOST_SIGNALS, each satellite keeps only its first bands."""
    ranks = np.zeros(len(pairs), np.int64)
    for k in range(1, len(pairs)):
        ranks[k] = (ranks[k - 1] + 1) * (pairs[k].satellite == pairs[k - 1].satellite)
    is_kept = np.zeros(len(pairs), np.bool_)
    count = rank = 0
    while count < min(len(pairs), MOST_SIGNALS):
        for k in range(len(pairs)):
            if ranks[k] == rank and count < MOST_SIGNALS:
                is_kept[k] = True
                count += 1
        rank += 1
    count = 0
    for k in range(len(pairs)):
        pairs[count] = pairs[k]
        count += is_kept[k]
    return pairs[:count]


@subroutine
def _judge_motions(pairs: RecordArray, rover: Receiver, base: Receiver) -> int:
    """What most of the satellites say."""
    votes = np.zeros(IN_METRES + 1)
    last = NOT_FOUND
    for pair in pairs:
        ours, theirs = rover.signals[pair.ours], base.signals[pair.theirs]
        seconds = sent_apart(rover.time_s - base.time_s, ours, theirs)
        vote = judge_motion(
            rover.satellites[pair.satellite], base.satellites[pair.at_base], seconds
        )
        if vote != UNDECIDED and pair.satellite != last:
            votes[vote] += 1
            last = pair.satellite
    votes[SOUND] = max(votes[SOUND], 1.0)  # One satellite proves nothing.
    verdict = SOUND
    for vote in range(len(votes)):
        verdict = vote if votes[vote] > votes[verdict] else verdict
    return verdict


@subroutine
def _find_gross_orbits(
    pairs: RecordArray, rover: Receiver, base: Receiver, base_fit: CodeFit
) -> BoolArray:
    """For each of the rover's satellites, whether its orbit is far off or is not the base's."""
    is_gross = np.zeros(len(rover.satellites), np.bool_)
    most = _SAME_CLOCK_S + _CLOCK_DRIFT * abs(rover.time_s - base.time_s)
    for pair in pairs:
        step = rover.satellites[pair.satellite].clock_s - base.satellites[pair.at_base].clock_s
        is_far_off = abs(base_fit.residuals[pair.at_base]) > _GROSS_ORBIT_M
        is_gross[pair.satellite] = is_far_off or abs(step) > most
    return is_gross


# The differences.


@subroutine
def _locate_rover(
    pairs: RecordArray,
    rover: Receiver,
    base: Receiver,
    base_site: Site,
    start: FloatArray,
    is_gross: BoolArray,
) -> CodeFit:
    """By the differences of the codes. A satellite with a gross code is added to `is_gross`."""
    codes = np.zeros(len(pairs), PSEUDORANGE)
    count = 0
    for pair in pairs:
        ours, theirs = rover.signals[pair.ours], base.signals[pair.theirs]
        computed = look_at(base_site, base.satellites[pair.at_base])[0]
        code = codes[count]
        code.satellite = pair.satellite
        code.clock = ours.band
        code.value = ours.pseudorange - theirs.pseudorange + computed
        count += not (math.isnan(code.value) or is_gross[pair.satellite])
    fit = fit_position(codes[:count], rover.satellites, start, _CODE_SIGMA)
    for k in range(count):
        is_gross[codes[k].satellite] |= abs(fit.residuals[k]) > _GROSS_CODE_M
    return fit


@subroutine
def _subtract(
    pairs: RecordArray,
    rover: Receiver,
    base: Receiver,
    site: Site,
    base_site: Site,
    is_gross: BoolArray,
    old: Notes,
    mask: float,
) -> RecordArray:
    """Rover less base, and observed less computed, as the filter takes them."""
    elapsed = rover.time_s - _read(old, TIME, 0)
    base_elapsed = base.time_s - _read(old, TIME, 0) + _read(old, AGE, 0)
    observations = np.zeros(len(pairs), OBSERVATION)
    groups = np.empty(len(pairs), np.int64)
    count = group_count = satellite_count = 0
    for pair in pairs:
        satellite = rover.satellites[pair.satellite]
        computed, east, north, up = look_at(site, satellite)
        if up < math.sin(mask) or is_gross[pair.satellite]:
            continue
        computed -= look_at(base_site, base.satellites[pair.at_base])[0]
        ours, theirs = rover.signals[pair.ours], base.signals[pair.theirs]
        each = observations[count]
        each.key = pair.key
        each.satellite_key = satellite.number
        satellite_count += count == 0 or observations[count - 1].satellite_key != satellite.number
        each.satellite = satellite_count - 1
        each.group = find(groups[:group_count], pair.group, NOT_FOUND)
        if each.group == NOT_FOUND:
            each.group = group_count
            groups[group_count] = pair.group
            group_count += 1
        each.phase = ours.wavelength * (ours.phase - theirs.phase) - computed
        each.code = ours.pseudorange - theirs.pseudorange - computed
        each.wavelength = ours.wavelength
        each.azimuth = math.atan2(east, north)
        each.elevation = math.asin(min(up, 1.0))
        each.cn0 = ours.cn0
        each.has_steady_clock = satellite.has_steady_clock
        each.has_slipped = _has_slipped(ours, elapsed) or _has_slipped(theirs, base_elapsed)
        count += 1
    return observations[:count]


@subroutine
def _has_slipped(signal: RecordArray, elapsed: float) -> bool:
    """A lock time says nothing of an epoch that comes after it, so going back in time is a slip."""
    needed = np.inf if elapsed < -_LOCK_ROUNDING_S else elapsed - _LOCK_ROUNDING_S
    return bool(signal.lock_s < needed)


@subroutine
def _compute_hdop(observations: RecordArray) -> float:
    """The horizontal dilution of precision, with one clock. It is NaN if there is none."""
    normal = np.zeros((AXES + 1, AXES + 1))
    count = 0
    for i, sight in enumerate(trace_sights(observations)):
        if observations[i].satellite == count:
            count += 1
            row = (sight.east, sight.north, sight.up, 1.0)
            for a in range(AXES + 1):
                for b in range(AXES + 1):
                    normal[a, b] += row[a] * row[b]
    cofactors = invert(upper_root(normal, len(normal)), len(normal))
    return math.sqrt(cofactors[0, 0] + cofactors[1, 1]) if count > AXES else np.nan
