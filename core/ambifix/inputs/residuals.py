"""Reading one epoch of `track`: an engine's residuals, checked and in arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import ProblemError, brief, invalid, mismatch
from ambifix.inputs import arrays
from ambifix.inputs.names import indices_named, indices_of
from ambifix.kernels.geodesy import is_near_surface
from ambifix.kernels.screening import first_outside
from ambifix.problem.glonass import check_channels
from ambifix.problem.labels import satellite_and_signal
from ambifix.problem.layout import Layout
from ambifix.problem.parameters import KnownLength
from ambifix.results.answers import Notice
from ambifix.runtime.memo import memoize
from ambifix.types import FloatArray

# All the systems together offer a receiver about 50 satellites, on up to five bands.
MOST_SIGNALS = 256
_NUMBERS_OR_NULL = frozenset({float, int, type(None)})
_LONGEST_BASELINE_M = 2e6
# With this many satellites, angles that are all tiny cannot be chance.
_SHOWS_THE_UNIT = 4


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


class Residuals(NamedTuple):
    """The signature of `track` describes the fields. What is missing is NaN."""

    time_s: float
    rover_position: FloatArray
    base_position: FloatArray
    labels: tuple[str, ...]
    phases: FloatArray
    codes: FloatArray
    wavelengths: FloatArray
    azimuths: FloatArray
    elevations: FloatArray
    cn0: FloatArray
    layout: Layout  # It also excludes the signals that have no phase.
    slipped: tuple[int, ...]
    is_static: bool
    base_id: str
    age_s: float
    known_length: KnownLength | None
    notices: tuple[Notice, ...]


def read_residuals(request: Mapping[str, Any]) -> Residuals:
    """`request` has the arguments of `track`, each of which has been checked by itself."""
    labels = tuple(request["labels"])
    n = len(labels)
    if n > MOST_SIGNALS:
        detail = f"labels has {n} signals, and the limit for one rover is {MOST_SIGNALS}."
        raise ProblemError("too_large", "labels", detail)
    rover = _position(request["rover_position"], "rover_position")
    base = _position(request["base_position"], "base_position")
    if (distance := math.dist(rover.tolist(), base.tolist())) > _LONGEST_BASELINE_M:
        raise invalid("base_position", f"is {distance / 1000:,.0f} km from rover_position.")
    columns = {field: _column(request.get(field), field, n) for field in _COLUMNS}
    _check_degrees(columns["azimuths"], "azimuths", 2 * math.pi, labels)
    _check_degrees(columns["elevations"], "elevations", math.pi / 2, labels)

    groups = _groups_of(labels, request.get("groups"))
    channels = request.get("channels")
    _check_bands(labels, groups, channels, tuple(columns["wavelengths"].tolist()))
    slipped, notices = indices_named(request.get("slipped"), "slipped", labels, n)
    excluded, more_notices = indices_named(request.get("exclude"), "exclude", labels, n)
    halves = indices_of(request.get("half_cycle") or (), "half_cycle", labels, n)
    excluded = sorted({*excluded, *np.isnan(columns["phases"]).nonzero()[0].tolist()})
    return Residuals(
        request["time_s"],
        rover,
        base,
        labels,
        **columns,
        layout=Layout(groups, channels, tuple(excluded) or None, tuple(halves) or None),
        slipped=tuple(slipped),
        is_static=bool(request.get("static")),
        base_id=str(request.get("base_id") or ""),
        age_s=request.get("age_s") or 0.0,
        known_length=_known_length(request.get("known_length"), base),
        notices=notices + more_notices,
    )


def _position(value: Any, field: str) -> FloatArray:
    position = arrays.finite(arrays.vector(value, field, 3), field)
    if not is_near_surface(*position.tolist()):
        complaint = (
            f"is {np.linalg.norm(position) / 1000:,.0f} km from the Earth's centre. "
            "Give x, y and z in ECEF, in metres."
        )
        raise invalid(field, complaint)
    return position


def _column(value: Any, field: str, n: int) -> FloatArray:
    column = _COLUMNS[field]
    if value is None and column.may_be_missing:
        return np.full(n, np.nan)
    values = _numbers_or_nan(value, field)
    if len(values) != n:
        raise mismatch(field, f"has {len(values)} values, but there are {n} labels.")
    if (i := first_outside(values, column.low, column.high, column.may_be_missing)) >= 0:
        given = "missing" if math.isnan(values[i]) else f"{values[i]:.9g}"
        span = f"from {column.low:g} to {column.high:g}"
        detail = f"{field}[{i}] is {given}, but must be in {column.unit}, {span}."
        raise ProblemError("invalid_field", field, detail)
    return values


def _numbers_or_nan(value: Any, field: str) -> FloatArray:
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if _NUMBERS_OR_NULL.issuperset(map(type, value)):
            try:
                return np.array(value, np.float64)
            except OverflowError:
                raise ProblemError("not_finite", field, f"{field} has a huge number.") from None
        value = [math.nan if item is None else item for item in value]
    is_empty = getattr(value, "size", None) == 0 or (type(value) is dict and value == _NO_BYTES)
    return np.empty(0) if is_empty else arrays.vector(value, field)


_NO_BYTES = {"base64": ""}


def _check_degrees(angles: FloatArray, field: str, most: float, labels: Sequence[str]) -> None:
    """`most` is the largest that such an angle would be in radians."""
    if first_outside(angles, -most, most, False) >= 0:
        return
    if len({satellite_and_signal(label)[0] for label in labels}) >= _SHOWS_THE_UNIT:
        raise invalid(field, f"are all within {most:.2f}, so they seem to be radians, not degrees.")


@memoize
def _groups_of(
    labels: tuple[str, ...], given: tuple[str | int | None, ...] | None
) -> tuple[str | int | None, ...]:
    """A signal with no group is with those of its system and band, as its label names them."""
    if given is not None and len(given) != len(labels):
        raise mismatch("groups", f"has {len(given)} names, but there are {len(labels)} labels.")
    groups: list[str | int | None] = []
    for label, group in zip(labels, given or [None] * len(labels), strict=True):
        satellite, signal = satellite_and_signal(label)
        groups.append(f"{satellite.rstrip('0123456789')}:{signal}" if group is None else group)
    return tuple(groups)


@memoize
def _check_bands(
    labels: tuple[str, ...],
    groups: tuple[str | int | None, ...],
    channels: tuple[int | None, ...] | None,
    wavelengths: tuple[float, ...],
) -> None:
    """A group's clock cancels from its integers only if its signals share a wavelength."""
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


def _known_length(given: Mapping[str, Any] | None, base: FloatArray) -> KnownLength | None:
    if given is None:
        return None
    origin = base if given["origin"] is None else _position(given["origin"], "known_length.origin")
    return KnownLength(given["length"], given["sigma"], origin)
