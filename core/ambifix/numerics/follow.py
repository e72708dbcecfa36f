"""One epoch of a rover, from its residuals and its memory to the fix and the next memory.

`track`, `rtk` and `smooth` each make one call of `follow_epoch` for an epoch.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.blunders import NO_BLUNDER
from ambifix.numerics.combinations import Numbering, form_differences
from ambifix.numerics.conditioning import CallersTerms, FixedSubset, express_fix, stacked
from ambifix.numerics.constants import LIVELY, Tables
from ambifix.numerics.decorrelation import start
from ambifix.numerics.faults import copy_records
from ambifix.numerics.geodesy import ECEF
from ambifix.numerics.hold import BLANK_HEADER, NODE, RECALLED, PriorState
from ambifix.numerics.kalman import CONTINUED, FilterUpdate, advance
from ambifix.numerics.known_length import (
    KnownLength,
    constrain,
    list_near_length,
    make_sphere,
    search_sphere,
)
from ambifix.numerics.lattice import DONE, UNFINISHED, solve
from ambifix.numerics.likelihood import Basis
from ambifix.numerics.observations import AXES, Epoch
from ambifix.numerics.priors import SHARE_OF_SUBSETS, risk_limit
from ambifix.numerics.protection import NO_LEVELS, Levels, Place
from ambifix.numerics.resolve import Criteria, Floats, resolve
from ambifix.numerics.signals import form_signals
from ambifix.numerics.success import RateValues
from ambifix.numerics.suspects import blame_unobserved
from ambifix.runtime.borrowing import read_only
from ambifix.runtime.clock import ALLOWANCE, is_late, restrict
from ambifix.runtime.jit import NO, YES, kernel, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray

# Beside the blunders, these keep an epoch from being judged.
TOO_FEW, LOST_DIGITS = -1, -2
_CANDIDATES = 2


class Terms(NamedTuple):
    """What the caller asks of an epoch."""

    failure_rate: float
    integrity_risk: float
    work: float  # All that the time limit allows.
    question: int  # A checksum that is the same when the same epoch is sent again.
    shows_integers: bool


class Verdict(NamedTuple):
    """The decision on an epoch, and the memory of it."""

    obstacle: int  # NO_BLUNDER, or else why the floats were not judged.
    is_accepted: bool
    is_complete: bool
    is_length_wrong: bool
    size: int  # The number of the combinations that are integers,
    judged: int  # and of those that the next ones are about.
    risk: float
    least_risk: float
    limit: float
    p_value: float
    tail_mass: float
    rates: RateValues
    norms: tuple[float, float]  # Of the best two candidates. The second is NaN if unproven.
    mean: FloatArray  # Of the position, over all the hypotheses.
    covariance: FloatArray
    levels: Levels
    blamed: IntArray  # Rows (signal, cause).
    header: RecordArray
    nodes: RecordArray
    lapse: int


class Integers(NamedTuple):
    """A fix in terms of the request's signals. Without a fix, it has the floats."""

    rows: IntArray
    values: IntArray  # A row for each candidate. After a fix, the last row is the fix's.
    ambiguities: FloatArray
    left_out: IntArray  # It is empty without a fix.
    position: FloatArray
    covariance: FloatArray


class FollowedEpoch(NamedTuple):
    status: int  # Unless it is CONTINUED, the filter has started anew.
    elapsed: float
    words: IntArray  # The filter to store.
    slipped: IntArray  # The signals in which the filter found a slip.
    has_moved: bool
    is_stormy: bool  # Whether the filter has learned of a strong ionosphere.
    verdict: Verdict
    integers: Integers | None  # If they were asked for.


@kernel
def follow_epoch(
    words: IntArray,
    header: RecordArray,
    nodes: RecordArray,
    epoch: Epoch,
    observations: RecordArray,
    numbering: Numbering,
    ends: RecordArray,
    known: KnownLength,
    terms: Terms,
    tables: Tables,
    budget: FloatArray,
) -> FollowedEpoch:
    """The first three are the memory. `numbering` and `ends` follow from the signals' names."""
    # The filter (docs/tracking.md).
    update = advance(words, header, nodes, epoch, observations, numbering, tables.filter, budget)
    if update.status != CONTINUED:
        header = copy_records(BLANK_HEADER)
        nodes = nodes[:0]

    # The differences that are integers, and the signals that each holds (model.md, section 1).
    rows, own, fractions, whole_cycles, covariance, cross, _, _ = form_differences(
        update.ambiguities, update.covariance, update.cross, numbering
    )
    n = len(rows)
    if n == 0 or update.blunder != NO_BLUNDER:
        return _leave_float(update, TOO_FEW if n == 0 else update.blunder, terms)
    signals = form_signals(ends, NO, NO, rows, update.covariance, covariance, update.delays)

    # Their decorrelation.
    no_rows = np.empty((0, 0), np.int64)
    table = np.empty((n + 4, n))
    gain = np.empty((AXES, n))
    own_noise = np.empty((AXES, AXES))
    status, is_consistent, _, steps, (_, observed) = start(
        fractions,
        covariance,
        update.position_covariance,
        cross,
        YES,
        signals.centring,
        table,
        gain,
        own_noise,
        no_rows,
        np.empty(0),
        budget,
    )
    if status > UNFINISHED or not is_consistent:
        return _leave_float(update, LOST_DIGITS, terms)
    floats = np.empty(n)
    for k in range(n):
        floats[k] = fractions[k] + whole_cycles[k]
    basis = Basis(table, steps, floats, observed or n)
    place = Place(update.position, own_noise, np.arange(AXES), ECEF)

    # The decision (model.md). It is made again without a known length that the floats overrule.
    state = PriorState(
        header, nodes, update.restarted, epoch.time_s, terms.question, update.distrust
    )
    is_length_wrong = False
    while True:
        candidates, norms, seeds = _search(basis, gain, place, known, terms.work / 4, budget)
        resolution = resolve(
            Floats(fractions, covariance, cross, update.position_covariance, known),
            basis,
            signals,
            place,
            seeds,
            norms[0],
            no_rows,
            state,
            _set_criteria(terms, status == DONE, len(norms) > 1),
            tables.scales[update.noise, update.ionosphere],
            tables.settings[update.noise, update.ionosphere],
            budget,
        )
        if not (resolution.is_complete and resolution.length_doubt > 0.5):
            break
        is_length_wrong = True
        known = KnownLength(0.0, 0.0, known.origin)
    is_complete = resolution.is_complete and (len(norms) > 1 or resolution.is_accepted)
    is_complete &= not is_late(budget)
    is_accepted = resolution.is_accepted and is_complete

    subset = no_rows
    part = resolution.part
    if part is not None:
        subset, table, steps = part.rows, part.table, part.steps
        candidates, norms = part.integers, part.norms
    verdict = Verdict(
        NO_BLUNDER,
        is_accepted,
        is_complete,
        is_length_wrong,
        n,
        table.shape[1],
        resolution.risk,
        resolution.least_risk,
        resolution.limit,
        resolution.p_value,
        resolution.tail_mass,
        resolution.strength[0],
        (norms[0], norms[1] if len(norms) > 1 else math.nan),
        read_only(resolution.mean),
        read_only(resolution.covariance),
        resolution.levels,
        blame_unobserved(resolution.blamed, resolution.observed_rows, own),
        resolution.header,
        resolution.nodes,
        resolution.lapse,
    )
    if not terms.shows_integers:
        return _conclude(update, verdict, _show_floats(update), terms)

    # The fix, in terms of the request's signals.
    fixed = candidates[:1] if is_accepted else no_rows
    no_values = np.empty(0, np.int64)
    _, rows, values, _, ambiguities, left_out, _, position, fixed_covariance = express_fix(
        FixedSubset(subset, table, steps, candidates, fixed, False),
        CallersTerms(
            update.ambiguities, update.covariance, numbering, rows, whole_cycles, no_rows, no_values
        ),
        update.position,
        update.position_covariance,
        cross,
    )
    if is_accepted and known.length > 0:
        position, fixed_covariance = constrain(position, fixed_covariance, place.axes, known)
    integers = _show(rows, values, ambiguities, left_out, position, fixed_covariance)
    return _conclude(update, verdict, integers, terms)


@subroutine
def _search(
    basis: Basis,
    gain: FloatArray,
    place: Place,
    known: KnownLength,
    work: float,
    budget: FloatArray,
) -> tuple[IntArray, FloatArray, IntArray]:
    """The best two candidates with their norms, and the vectors that the posterior starts from.

    If the `work` does not suffice to prove them, there is only one.
    """
    table, steps = basis.table, basis.steps
    plain = np.empty((_CANDIDATES, table.shape[1]), np.int64)
    if known.length > 0:
        sphere = make_sphere(place.values, gain, place.own_noise, place.axes, known)
        outer = restrict(budget, work)
        candidates, norms, is_proven = search_sphere(table, steps, sphere, len(plain), budget)
        budget[ALLOWANCE] = outer
        if len(norms):
            count = len(norms) if is_proven else 1
            seeds = stacked(candidates[:1], list_near_length(table, steps, sphere, budget))
            return candidates[:count], norms[:count], seeds

    norms = np.empty(_CANDIDATES)
    is_proven = solve(table, steps, work, plain, norms, budget) == DONE
    count = _CANDIDATES if is_proven and known.length == 0 else 1
    return plain[:count], norms[:count], plain[:1]


@subroutine
def _set_criteria(terms: Terms, is_complete: bool, is_proven: bool) -> Criteria:
    return Criteria(
        limit=risk_limit(terms.failure_rate),
        aim=terms.failure_rate * SHARE_OF_SUBSETS,
        integrity_risk=terms.integrity_risk,
        least_risk=0.0,
        may_split=True,
        is_independent=True,
        is_complete=is_complete,
        is_proven=is_proven,
        candidates=_CANDIDATES,
        work=terms.work / 16,
        whole_noise=0.0,
    )


@subroutine
def _leave_float(update: FilterUpdate, obstacle: int, terms: Terms) -> FollowedEpoch:
    """The filter goes on, but no integers are judged, and none that were proven are kept."""
    position, covariance = update.position, update.position_covariance
    verdict = Verdict(
        obstacle=obstacle,
        is_accepted=False,
        is_complete=True,
        is_length_wrong=False,
        size=0,
        judged=0,
        risk=1.0,
        least_risk=1.0,
        limit=0.0,
        p_value=0.0,
        tail_mass=0.0,
        rates=(0.0, 1.0, 0.0, 0.0, 0.0),
        norms=(math.nan, math.nan),
        mean=read_only(position),
        covariance=read_only(covariance),
        levels=NO_LEVELS,
        blamed=np.empty((0, 2), np.int64),
        header=copy_records(BLANK_HEADER),
        nodes=np.empty(0, NODE),
        lapse=RECALLED,
    )
    return _conclude(update, verdict, _show_floats(update), terms)


@subroutine
def _show_floats(update: FilterUpdate) -> Integers:
    none = np.empty((0, len(update.ambiguities)), np.int64)
    position, covariance = update.position, update.position_covariance
    return _show(none, none, update.ambiguities, update.slipped[:0], position, covariance)


@subroutine
def _show(
    rows: IntArray,
    values: IntArray,
    ambiguities: FloatArray,
    left_out: IntArray,
    position: FloatArray,
    covariance: FloatArray,
) -> Integers:
    """The answer can then keep these arrays without a copy."""
    return Integers(
        read_only(rows),
        read_only(values),
        read_only(ambiguities),
        left_out,
        read_only(position),
        read_only(covariance),
    )


@subroutine
def _conclude(
    update: FilterUpdate, verdict: Verdict, integers: Integers, terms: Terms
) -> FollowedEpoch:
    is_stormy = update.ionosphere == LIVELY
    return FollowedEpoch(
        update.status,
        update.elapsed,
        update.words,
        update.slipped,
        update.has_moved,
        is_stormy,
        verdict,
        integers if terms.shows_integers else None,
    )
