"""A request to `track`, checked and in the kernels' terms."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ambifix import arrays
from ambifix.errors import ProblemError, brief, invalid, mismatch
from ambifix.labels import find_indices, find_named, hash_name, satellite_and_signal
from ambifix.layout import Layout, check_channels
from ambifix.numerics.geodesy import HIGHEST_RADIUS, LOWEST_RADIUS
from ambifix.numerics.known_length import KnownLength
from ambifix.numerics.observations import OBSERVATION, STEADY_SYSTEMS, Epoch, form_observations
from ambifix.policy import Policy, default_policy
from ambifix.results.answers import Notice
from ambifix.runtime.memo import memoize
from ambifix.schema import Length, TrackRequest
from ambifix.state import check_labels
from ambifix.types import FloatArray, RecordArray

# All the systems together offer a receiver about 50 satellites, on up to five bands.
MOST_SIGNALS = 256
LONGEST_BASELINE_M = 2e6
# With this many satellites, angles that are all tiny cannot be chance.
_SHOWS_THE_UNIT = 4
_NUMBERS_OR_NULL = frozenset({float, int, type(None)})
_NO_BYTES = {"base64": ""}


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
