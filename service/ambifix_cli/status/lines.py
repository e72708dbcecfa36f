"""From the lines of a solution status to its epochs."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ambifix_cli.positions.clock import GPS_START_S, WEEK_S
from ambifix_cli.readers.complaints import FileError

# Over longer steps a velocity predicts nothing, and round-off makes RTKLIB's filter diverge.
LONGEST_DYNAMIC_INTERVAL_S = 5.5
_FIXED = 1
_SLIP = 1
_HALF_CYCLE = 2
_FIELDS_OF_RTKLIB_EX = 20
_SATELLITE = re.compile(r"[A-Z\d]\d\d")
_MOST_LINES = 2000  # Of one epoch. All the systems together have under 200 satellites.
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
    damage: str | None = None  # Why it cannot be used. Its time is then NaN if that is not known.


def seconds_of(week: str, seconds: str) -> float:
    return GPS_START_S + WEEK_S * int(week) + float(seconds)


def looks_like_status(start: bytes) -> bool:
    """A stream that is joined while it runs may start in the middle of a line."""
    return start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"$") or b"\n$" in start


def read_epochs(lines: Iterable[str | None]) -> Iterator[StatusEpoch]:
    """Among the `lines`, None says that a live stream has paused, so its epoch is complete."""
    epoch = None
    number = 0
    has_signals = False
    for line in lines:
        number += line is not None
        fields = [] if line is None else line.strip().split(",")
        if epoch is not None and (_starts_another(fields, epoch) if fields else epoch.signals):
            yield epoch
            epoch = None
            if fields and fields[0] != "$POS":
                damage = f"its $POS record is missing before line {number}"
                epoch = StatusEpoch(_time_of(fields), 0, [], [], damage=damage)
        if not line or not line.endswith("\n"):  # A file that is still being written ends so.
            continue
        try:
            epoch = _with_line(epoch, fields, has_signals)
        except FileError as error:
            raise FileError(f"Line {number}: {error}") from None
        except (ValueError, IndexError):
            epoch = epoch or StatusEpoch(_time_of(fields), 0, [], [])
            epoch = epoch._replace(damage=f"line {number} is no whole {fields[0]} record")
        has_signals |= epoch is not None and bool(epoch.signals)
    if epoch is not None:
        yield epoch


def _time_of(fields: list[str]) -> float:
    """NaN if the record has none."""
    try:
        time_s = seconds_of(fields[1], fields[2])
    except (ValueError, IndexError, OverflowError):
        return math.nan
    return time_s if GPS_START_S <= time_s < 1e10 else math.nan


def _starts_another(fields: list[str], epoch: StatusEpoch) -> bool:
    if fields[0] == "$SAT":
        return abs(_time_of(fields) - epoch.time_s) > 0
    return fields[0] == "$POS"


def _with_line(
    epoch: StatusEpoch | None, fields: list[str], has_signals: bool
) -> StatusEpoch | None:
    """`has_signals` says whether the stream has shown itself to be RTKLIB-EX's."""
    if fields[0] == "$POS":
        return _epoch_of(fields)
    if fields[0] in _ESTIMATED:
        raise FileError(f"RTKLIB estimates {_ESTIMATED[fields[0]]}, since we do that.")
    if fields[0] == "$VELACC" and epoch is not None:
        return epoch._replace(has_dynamics=any(map(float, fields[7:10])))
    if fields[0] == "$SAT" and epoch is not None:
        if len(fields) == _FIELDS_OF_RTKLIB_EX - 3 and not has_signals:
            raise FileError(
                "It has no float ambiguity, as in RTKLIB 2.4.3. Only RTKLIB-EX writes one."
            )
        if len(epoch.signals) >= _MOST_LINES:
            return epoch._replace(damage=f"it has over {_MOST_LINES:,} lines")
        epoch.signals.append(_signal_of(fields))
    return epoch


def _epoch_of(fields: list[str]) -> StatusEpoch:
    _, _, _, status, x, y, z, *_ = fields
    if int(status) == _FIXED:
        raise FileError(_OWN_FIXES)
    time_s = _time_of(fields)
    if math.isnan(time_s):
        raise ValueError
    return StatusEpoch(time_s, int(status), [float(x), float(y), float(z)], [])


def _signal_of(fields: list[str]) -> SignalLine:
    is_whole = len(fields) >= _FIELDS_OF_RTKLIB_EX and _SATELLITE.fullmatch(fields[3])
    if not is_whole or not 1 <= int(fields[4]) <= 9 or math.isnan(_time_of(fields)):
        raise ValueError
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
