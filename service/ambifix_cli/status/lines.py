"""From the lines of a solution status to its epochs."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ambifix_cli.readers.complaints import FileError

_GPS_START_S = 315_964_800  # RTKLIB counts GPS time from 1970.
_WEEK_S = 604_800
_FIXED = 1
_SLIP = 1
_HALF_CYCLE = 2
_FIELDS_OF_RTKLIB_EX = 20
# Such a line shows that RTKLIB took an estimate of its own out of the residuals.
_ESTIMATED = {
    "$ION": "the ionosphere. Set pos1-ionoopt=brdc",
    "$TROP": "the troposphere. Set pos1-tropopt=saas",
    "$HWBIAS": "GLONASS's biases. Set pos2-gloarmode=off",
}
_OWN_FIXES = (
    "RTKLIB fixed this epoch itself, so its residuals are those of its own integers, right or "
    "wrong. Run it with pos2-armode=off."
)


class SignalLine(NamedTuple):
    satellite: str
    band: int  # From 1.
    azimuth: float
    elevation: float
    code: float  # The reference satellite's residual less this one's, in metres.
    phase: float
    cn0: float
    ambiguity: float  # In cycles.
    is_used: bool
    has_slipped: bool
    is_half_cycle: bool
    slip_count: int


class StatusEpoch(NamedTuple):
    time_s: float  # GPS time, in seconds since 1970.
    status: int  # As RTKLIB's SOLQ_ constants.
    position: list[float]  # The float solution.
    signals: list[SignalLine]
    has_dynamics: bool = False  # Whether RTKLIB has estimated an acceleration.


def seconds_of(week: str, seconds: str) -> float:
    return _GPS_START_S + _WEEK_S * int(week) + float(seconds)


def looks_like_status(start: bytes) -> bool:
    """A stream that is joined while it runs may start in the middle of a line."""
    return start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"$") or b"\n$" in start


def read_epochs(lines: Iterable[str | None]) -> Iterator[StatusEpoch]:
    """Among the `lines`, None says that a live stream has paused, so its epoch is complete."""
    epoch = None
    number = 0
    for line in lines:
        number += line is not None
        fields = [] if line is None else line.strip().split(",")
        if epoch is not None and (fields[0] == "$POS" if fields else epoch.signals):
            yield epoch
            epoch = None
        if not line or not line.endswith("\n"):  # A file that is still being written ends so.
            continue
        try:
            if fields[0] == "$POS":
                epoch = _epoch_of(fields)
            elif fields[0] == "$SAT" and epoch is not None:
                epoch.signals.append(_signal_of(fields))
            elif fields[0] == "$VELACC" and epoch is not None:
                epoch = epoch._replace(has_dynamics=any(map(float, fields[7:10])))
            elif fields[0] in _ESTIMATED:
                raise FileError(f"RTKLIB estimates {_ESTIMATED[fields[0]]}, since we do that.")
        except FileError as error:
            raise FileError(f"Line {number}: {error}") from None
        except (ValueError, IndexError):
            raise FileError(f"Line {number} is no whole {fields[0]} record.") from None
    if epoch is not None:
        yield epoch


def _epoch_of(fields: list[str]) -> StatusEpoch:
    _, week, seconds, status, x, y, z, *_ = fields
    if int(status) == _FIXED:
        raise FileError(_OWN_FIXES)
    time_s = seconds_of(week, seconds)
    if not math.isfinite(time_s):
        raise ValueError
    return StatusEpoch(time_s, int(status), [float(x), float(y), float(z)], [])


def _signal_of(fields: list[str]) -> SignalLine:
    if len(fields) == _FIELDS_OF_RTKLIB_EX - 3:
        raise FileError("It has no float ambiguity, as in RTKLIB 2.4.3. Only RTKLIB-EX writes one.")
    flags = int(fields[12])
    return SignalLine(
        satellite=fields[3],
        band=int(fields[4]),
        azimuth=float(fields[5]),
        elevation=float(fields[6]),
        code=float(fields[7]),
        phase=float(fields[8]),
        cn0=float(fields[10]),
        ambiguity=float(fields[17]),
        is_used=fields[9] == "1",
        has_slipped=bool(flags & _SLIP),
        is_half_cycle=bool(flags & _HALF_CYCLE),
        slip_count=int(fields[15]),
    )
