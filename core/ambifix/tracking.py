"""`track`: from an engine's residuals, through the filter and the default test, to a position."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ambifix import arrays
from ambifix.checking import operation
from ambifix.decision import (
    Evidence,
    choose_fix,
    find_signals,
    form_state,
)
from ambifix.errors import ProblemError, brief, invalid, mismatch
from ambifix.labels import find_indices, find_named, hash_name, satellite_and_signal
from ambifix.lattice import Lattice, decorrelate
from ambifix.layout import Layout, check_channels, has_integers, number_layout
from ambifix.numerics import blunders, constants, kalman
from ambifix.numerics.geodesy import ECEF, HIGHEST_RADIUS, LOWEST_RADIUS
from ambifix.numerics.kalman import FilterUpdate
from ambifix.numerics.known_length import KnownLength
from ambifix.numerics.observations import (
    AXES,
    OBSERVATION,
    STEADY_SYSTEMS,
    Epoch,
    form_observations,
)
from ambifix.outcome import Fix
from ambifix.policy import Policy, default_policy
from ambifix.problem import FloatAmbiguities, FloatParameters, form_problem
from ambifix.report import (
    describe_decision,
    list_left_out,
    make_suspect,
    summarise_decision,
    unbounded_estimate,
)
from ambifix.results.answers import Notice, Parameters, SuccessRate, TrackedFix
from ambifix.runtime.blas import limit_blas
from ambifix.runtime.budget import Budget, check_dimension, expired, reserve, start_budget
from ambifix.runtime.memo import memoize
from ambifix.schema import Length, TrackRequest
from ambifix.state import (
    BLANK_MEMORY,
    Memory,
    UnusableError,
    check_labels,
    forgotten,
    read_memory,
    write_memory,
)
from ambifix.types import FloatArray, RecordArray, as_record

# All the systems together offer a receiver about 50 satellites, on up to five bands.
MOST_SIGNALS = 256
LONGEST_BASELINE_M = 2e6
# With this many satellites, angles that are all tiny cannot be chance.
_SHOWS_THE_UNIT = 4
_NUMBERS_OR_NULL = frozenset({float, int, type(None)})
_NO_BYTES = {"base64": ""}
_POSITION = np.arange(AXES)
_HOPELESS = SuccessRate(bootstrapped=0.0, failure=1.0, adop_approximation=0.0, adop_upper_bound=0.0)

_TOO_FEW = Notice(code="too_few_signals", message="The phases are too few to form an integer.")
_MOVED = Notice(
    code="rover_moved",
    message="The rover has moved, though it is said to be static. It is followed as it moves.",
)
_UNPROVEN_LENGTH = Notice(
    code="length_unconfirmed",
    message="No fix has borne out known_length yet, so it counts only as a rough one. If this "
    "lasts, check the length and its origin.",
)
_BLUNDERS = {
    blunders.OPPOSITE_SIGNS: Notice(
        code="opposite_signs",
        message="The phases and the codes seem to have opposite signs. Both must be rover minus "
        "base, observed minus computed.",
    ),
    blunders.IN_CYCLES: Notice(
        code="phases_in_cycles",
        message="The phases fit integers only if they are cycles. Send them in metres.",
    ),
    blunders.NO_AMBIGUITIES: Notice(
        code="no_ambiguities",
        message="All the phases of each group are within half a cycle of each other, so they seem "
        "to have had their ambiguities subtracted. Add each float ambiguity back, in metres.",
    ),
}


class Column(NamedTuple):
    """What a list with one number for each signal may hold."""

    low: float
    high: float
    unit: str
    may_be_missing: bool = False


_COLUMNS = {
    "phases": Column(-1e10, 1e10, "metres", True),
    "codes": Column(-1e10, 1e10, "metres", True),
    "wavelengths": Column(0.1, 0.3, "metres"),  # From the S band down to L5.
    "azimuths": Column(-360, 360, "degrees"),
    "elevations": Column(-10, 90, "degrees"),
    "cn0": Column(0, 80, "dB-Hz", True),
}
_BOUNDS = np.array([(low, high, gaps) for low, high, _, gaps in _COLUMNS.values()], np.float64)


class Residuals(NamedTuple):
    """A request to `track`, checked and in the kernels' terms."""

    epoch: Epoch
    observations: RecordArray
    labels: tuple[str, ...]
    layout: Layout  # It also excludes the signals that have no phase.
    known_length: KnownLength | None
    policy: Policy
    notices: tuple[Notice, ...]


class Tracked(NamedTuple):
    """An epoch after the filter and the test. Without a `fix`, the `obstacle` says why."""

    given: FloatAmbiguities
    update: FilterUpdate
    obstacle: Notice | None = None
    fix: tuple[Lattice, Fix, Evidence] | None = None

    @property
    def memory(self) -> Memory:
        memory = self.fix and self.fix[1].decision.memory
        return memory or BLANK_MEMORY._replace(filter=self.update.words)


@operation(TrackRequest)
def track(request: TrackRequest) -> TrackedFix:
    """Filter one epoch's residuals with those before it, and fix what can be fixed.

    The position is the answer's `estimate`, in ECEF. The filter travels in `memory`.
    """
    budget = start_budget(request.time_limit_ms)
    residuals = read_residuals(request)
    memory, notices = open_memory(request.memory, residuals.labels)
    with limit_blas(len(residuals.labels)):
        tracked = follow(residuals, memory, notices, budget)
        fields = describe_epoch(tracked, residuals.policy, budget)
    return TrackedFix(**fields, memory=write_memory(*tracked.memory), id=request.id)


def open_memory(text: str | None, labels: Sequence[str]) -> tuple[Memory, tuple[Notice, ...]]:
    if not text:
        return BLANK_MEMORY, ()
    try:
        memory = read_memory(text, labels)
        if len(memory.filter) == 0:
            raise UnusableError("is from par or validate, and holds no filter")
    except UnusableError as cause:
        return BLANK_MEMORY, (forgotten("memory_ignored", str(cause)),)
    return memory, ()


def follow(
    residuals: Residuals, memory: Memory, notices: tuple[Notice, ...], budget: Budget
) -> Tracked:
    """Take an epoch into the filter, and decide on its floats."""
    epoch, observations, labels, layout, known_length, policy, _ = residuals
    n = len(labels)
    check_dimension(n, "labels")
    reserve(2 * n)  # The filter's matrices are about this wide.
    numbering = number_layout(layout, n)
    header, nodes, words = memory
    settings = as_record(constants.CONSTANTS)
    update = kalman.advance(words, header, nodes, epoch, observations, numbering, settings, budget)
    if update.status != kalman.CONTINUED:
        memory = BLANK_MEMORY
        notices = (_explain_restart(update),)
    parameters = FloatParameters(
        update.position,
        update.position_covariance,
        update.cross,
        _POSITION,
        known_length,
        None,
        True,
        ECEF,
    )
    notices += residuals.notices + ((_MOVED,) if update.has_moved else ())
    given = FloatAmbiguities(
        update.ambiguities,
        update.covariance,
        parameters,
        labels,
        layout,
        False,
        notices,
        update.delays,
        update.ionosphere == constants.LIVELY,
    )
    if not has_integers(layout, n):
        return Tracked(given, update, _TOO_FEW)
    if update.blunder != blunders.NO_BLUNDER:
        return Tracked(given, update, _explain_blunder(update, epoch))

    try:
        problem = form_problem(given)
        signals = find_signals(problem)
        lattice = decorrelate(problem, budget, True, 2, signals.centring, signals.design)
    except ProblemError as refusal:
        # The caller sent no floats, so an error about them is one of the memory.
        if refusal.field not in ("ambiguities", "covariance", "parameters") or not len(
            memory.filter
        ):
            raise
        notice = forgotten("memory_ignored", "has lost its digits")
        return follow(residuals, BLANK_MEMORY, (notice,), budget)
    priors = constants.PRIORS[update.noise][update.ionosphere]
    state = form_state(
        memory, update.restarted, epoch.time_s, given, policy.failure_rate, update.distrust
    )
    evidence = Evidence(signals, priors, state, update.words)
    lattice, fix = choose_fix(lattice, evidence, policy, budget)
    if not lattice.complete or expired(budget):
        fix = fix.with_reason("time_limit")
    if known_length is not None and _lacks_proof(lattice, fix):
        problem = lattice.problem._replace(notices=(*lattice.problem.notices, _UNPROVEN_LENGTH))
        lattice = lattice._replace(problem=problem)
    return Tracked(given, update, None, (lattice, fix, evidence))


def _lacks_proof(lattice: Lattice, fix: Fix) -> bool:
    """Whether a rover waits for a fix, with a known length that it can hardly use yet."""
    known = lattice.problem.parameters and lattice.problem.parameters.known_length
    memory = fix.decision.memory
    if known is None or memory is None or fix.decision.accepted:
        return False
    return bool(memory.header["proven_length"][0] != known.length)


def _explain_restart(update: FilterUpdate) -> Notice:
    if update.status == kalman.OTHER_RESIDUALS:
        complaint = "is that of the memory's last epoch, but the residuals differ from those."
        raise invalid("time_s", complaint)
    if update.status == kalman.LAPSED:
        return forgotten("memory_lapsed", f"is {update.elapsed:,.0f} s old")
    if update.status == kalman.OTHER_BASE:
        return forgotten("base_changed", "is from another base")
    return forgotten("memory_ignored", "holds impossible values")


def _explain_blunder(update: FilterUpdate, epoch: Epoch) -> Notice:
    if update.blunder != blunders.FAR_OFF:
        return _BLUNDERS[update.blunder]
    offset = math.dist(update.position.tolist(), epoch.position.tolist())
    message = (
        f"The residuals put the rover {offset:,.0f} m from rover_position, which is too far "
        "for a fix. Compute them again at this answer's estimate."
    )
    return Notice(code="position_far_off", message=message)


def describe_epoch(tracked: Tracked, policy: Policy, budget: Budget) -> dict[str, Any]:
    """The fields of the answer."""
    given, update, obstacle, decided = tracked
    if decided is not None:
        fields = describe_decision(*decided, policy, budget, is_partial=True)
    else:
        assert obstacle is not None
        fields = _describe_obstacle(given, update, obstacle)
    if len(update.slipped):
        labels = given.labels or ()
        suspects = {each.index: each for each in fields["suspects"]}
        suspects |= {i: make_suspect(i, labels[i], "slipped") for i in update.slipped.tolist()}
        fields["suspects"] = tuple(suspects[i] for i in sorted(suspects))
    return fields


def summarise_epoch(tracked: Tracked, policy: Policy, budget: Budget) -> dict[str, Any]:
    """At least the fields that are about the position."""
    if tracked.fix is None:
        return describe_epoch(tracked, policy, budget)
    return summarise_decision(*tracked.fix, policy, budget)


def _describe_obstacle(
    given: FloatAmbiguities, update: FilterUpdate, obstacle: Notice
) -> dict[str, Any]:
    n = len(given.ambiguities)
    return {
        "complete": True,
        "warnings": (*given.notices, obstacle),
        "ambiguities": given.ambiguities,
        "candidates": (),
        "ratio": None,
        "success_rate": _HOPELESS,
        "adop": 0.0,
        "parameters": Parameters(values=update.position, covariance=update.position_covariance),
        "accepted": False,
        "reason": "weak_model" if obstacle is _TOO_FEW else "model_mismatch",
        "test": "auto",
        "statistic": None,
        "statistic_of": None,
        "threshold": None,
        "model_check": None,
        "probability": 0.0,
        "protection_level": None,
        "estimate": unbounded_estimate(update.position, update.position_covariance),
        "explanation": f"Nothing is fixed. {obstacle.message}",
        "suspects": (),
        "n_fixed": 0,
        "combinations": np.empty((0, n), np.int64),
        "values": np.empty(0, np.int64),
        "left_out": list_left_out(range(n), given.labels),
    }


# Reading the request.


def read_residuals(request: TrackRequest) -> Residuals:
    labels = tuple(request.labels)
    n = len(labels)
    if n > MOST_SIGNALS:
        detail = f"labels has {n} signals, and the limit for one rover is {MOST_SIGNALS}."
        raise ProblemError("too_large", "labels", detail)
    rover = read_position(request.rover_position, "rover_position")
    base = read_position(request.base_position, "base_position")
    if (distance := math.dist(rover.tolist(), base.tolist())) > LONGEST_BASELINE_M:
        raise invalid("base_position", f"is {distance / 1000:,.0f} km from rover_position.")

    columns = _read_columns(request, n)
    groups, named = _name_observations(
        labels, None if request.groups is None else tuple(request.groups)
    )
    observations, column, i, widest, highest, lacks_phase = form_observations(
        named, columns, _BOUNDS
    )
    if column >= 0:
        raise _refuse_value(list(_COLUMNS)[column], i, columns[column, i])
    if widest <= 2 * math.pi:
        _refuse_radians("azimuths", 2 * math.pi, labels)
    if highest <= math.pi / 2:
        _refuse_radians("elevations", math.pi / 2, labels)
    channels = None if request.channels is None else tuple(request.channels)
    _check_bands(labels, groups, channels, columns[2].tobytes())

    notices: tuple[Notice, ...] = ()
    excluded: list[int] = []
    halves: list[int] = []
    if request.slipped:
        slipped, notices = find_named(request.slipped, "slipped", labels, n)
        observations["has_slipped"][slipped] = True
    if request.exclude:
        excluded, unmatched = find_named(request.exclude, "exclude", labels, n)
        notices += unmatched
    if request.half_cycle:
        halves = find_indices(request.half_cycle, "half_cycle", labels, n)
        observations["is_half_cycle"][halves] = True
    if lacks_phase:
        excluded = sorted({*excluded, *np.isnan(columns[0]).nonzero()[0].tolist()})
    layout = Layout(groups, channels, tuple(excluded) or None, tuple(halves) or None)

    known_length = read_known_length(request.known_length, base)
    base_key = hash_base(str(request.base_id or ""))
    epoch = Epoch(request.time_s, request.age_s or 0.0, rover, base, base_key, bool(request.static))
    policy = make_policy(
        request.failure_rate, request.integrity_risk, request.alert_limit, request.time_limit_ms
    )
    return Residuals(epoch, observations, labels, layout, known_length, policy, notices)


hash_base = memoize(hash_name)
make_policy = memoize(default_policy)


def read_known_length(length: Length | None, base: FloatArray) -> KnownLength | None:
    if length is None:
        return None
    given = length["origin"]
    origin = base if given is None else read_position(given, "known_length.origin")
    return KnownLength(length["length"], length["sigma"], origin)


def read_position(value: Any, field: str) -> FloatArray:
    position = arrays.vector(value, field, 3)
    radius = math.hypot(*position.tolist())
    if not LOWEST_RADIUS < radius < HIGHEST_RADIUS:
        arrays.finite(position, field)
        where = f"is {radius / 1000:,.0f} km from the Earth's centre."
        raise invalid(field, f"{where} Give x, y and z in ECEF, in metres.")
    return position


def _read_columns(request: TrackRequest, n: int) -> FloatArray:
    """A row for each of _COLUMNS, with NaN for a gap."""
    columns = np.empty((len(_COLUMNS), n))
    for row, (field, column) in enumerate(_COLUMNS.items()):
        value = getattr(request, field)
        if value is None and column.may_be_missing:
            columns[row] = math.nan
            continue
        if type(value) is not list or not _NUMBERS_OR_NULL.issuperset(map(type, value)):
            value = _read_with_gaps(value, field)
        if len(value) != n:
            raise mismatch(field, f"has {len(value)} values, but there are {n} labels.")
        try:
            columns[row] = value
        except OverflowError:
            raise ProblemError("not_finite", field, f"{field} has a huge number.") from None
    return columns


def _read_with_gaps(value: Any, field: str) -> FloatArray:
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        value = [math.nan if item is None else item for item in value]
    is_empty = getattr(value, "size", None) == 0 or (
        type(value) in (dict, list) and value in ([], _NO_BYTES)
    )
    return np.empty(0) if is_empty else arrays.vector(value, field)


def _refuse_value(field: str, index: int, value: float) -> ProblemError:
    column = _COLUMNS[field]
    given = "missing" if math.isnan(value) else f"{value:.9g}"
    span = f"from {column.low:g} to {column.high:g}"
    detail = f"{field}[{index}] is {given}, but must be in {column.unit}, {span}."
    return ProblemError("invalid_field", field, detail)


def _refuse_radians(field: str, most: float, labels: Sequence[str]) -> None:
    """All the angles are within `most`, the largest that they would be in radians."""
    if len({satellite_and_signal(label)[0] for label in labels}) >= _SHOWS_THE_UNIT:
        raise invalid(field, f"are all within {most:.2f}, so they seem to be radians, not degrees.")


@memoize
def _name_observations(
    labels: tuple[str, ...], given: tuple[str | int | None, ...] | None
) -> tuple[tuple[str | int | None, ...], RecordArray]:
    """Each signal's group, and its OBSERVATION with only the names filled in.

    A signal with no group is with those of its system and band, as its label names them.
    """
    if given is not None and len(given) != len(labels):
        raise mismatch("groups", f"has {len(given)} names, but there are {len(labels)} labels.")
    check_labels(labels)
    groups: list[str | int | None] = []
    satellites: dict[str, int] = {}
    numbers: dict[str | int | None, int] = {}
    rows = []
    for label, group in zip(labels, given or [None] * len(labels), strict=True):
        satellite, signal = satellite_and_signal(label)
        groups.append(f"{satellite.rstrip('0123456789')}:{signal}" if group is None else group)
        number = satellites.setdefault(satellite, len(satellites))
        group_number = numbers.setdefault(groups[-1], len(numbers))
        is_steady = satellite[1:].isdigit() and satellite[0] in STEADY_SYSTEMS
        rows.append((hash_name(label), hash_name(satellite), number, group_number, is_steady))
    named = np.zeros(len(labels), OBSERVATION)
    named[["key", "satellite_key", "satellite", "group", "has_steady_clock"]] = rows
    return tuple(groups), named


@memoize
def _check_bands(
    labels: tuple[str, ...],
    groups: tuple[str | int | None, ...],
    channels: tuple[int | None, ...] | None,
    packed_wavelengths: bytes,
) -> None:
    """A group's clock cancels from its integers only if its signals share a wavelength."""
    wavelengths = np.frombuffer(packed_wavelengths).tolist()
    if channels is not None:
        check_channels(channels, groups)
    first: dict[tuple[str | int | None, int | None], int] = {}
    for i, key in enumerate(zip(groups, channels or [None] * len(groups), strict=True)):
        other = first.setdefault(key, i)
        if not math.isclose(wavelengths[i], wavelengths[other], rel_tol=1e-5):
            complaint = (
                f"differ between {brief(labels[other])} and {brief(labels[i])}, which are in one "
                "group. Give each band a group of its own, and give GLONASS its channels."
            )
            raise invalid("wavelengths", complaint)
