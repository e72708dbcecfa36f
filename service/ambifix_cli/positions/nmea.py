"""A row as the sentences RMC, GGA, VTG and GST of NMEA 0183. What is not known stays empty."""

import math
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_array, as_time, geodetic_of, local_axes
from ambifix_cli.positions.rows import Row

_KNOTS = 3600 / 1852  # In one metre a second.
# In m/s. The velocity is good to a centimetre a second, so a slower rover has no course.
_SLOWEST = 0.1
# GGA's quality, and the mode of RMC and VTG.
_QUALITIES = {
    rtklib.SOLQ_FIX: (4, "R"),
    rtklib.SOLQ_FLOAT: (5, "F"),
    rtklib.SOLQ_DGPS: (2, "D"),
    rtklib.SOLQ_SINGLE: (1, "A"),
    rtklib.SOLQ_DR: (6, "E"),
}


def sentences_of(row: Row, sky: tuple[int, float | None] | None = None) -> bytes:
    """The height is above the geoid that RTKLIB has open, or above its own coarse one.

    `sky` has the count of satellites and the HDOP, for a row that has no request.
    """
    clock, date = _utc_of(row.time_s)
    place = geodetic_of(row.position.tolist())
    latitude, longitude, height = place
    where = _angle(latitude, 2, "NS") + _angle(longitude, 3, "EW")
    separation = rtklib.geoidh(as_array(place))
    quality, mode = _QUALITIES[row.quality]
    axes = local_axes(row.position.tolist())

    speed = course = None
    if row.velocity is not None:
        east, north, _ = axes @ row.velocity
        speed = math.hypot(east, north)
        course = (
            round(math.degrees(math.atan2(east, north)), 2) % 360 if speed >= _SLOWEST else None
        )
    knots, track = _number(speed, 2, _KNOTS), _number(course, 2)
    satellite_count, hdop = sky or (row.count_satellites(), row.hdop())
    count = f"{satellite_count:02}" if satellite_count else ""
    heights = f"{height - separation:.3f}", "M", f"{separation:.3f}", "M"
    age = _number(row.age_s and abs(row.age_s), 1)
    return b"".join(
        [
            _sentence("RMC", clock, "A", *where, knots, track, date, "", "", mode, "V"),
            _sentence("GGA", clock, *where, quality, count, _number(hdop, 1), *heights, age, ""),
            _sentence("VTG", track, "T", "", "M", knots, "N", _number(speed, 2, 3.6), "K", mode),
            _sentence("GST", clock, "", *_errors(row, axes)),
        ]
    )


def sentences_of_no_position(time_s: float) -> bytes:
    """Without these, a reader would go on showing the last position."""
    clock, date = _utc_of(time_s)
    rmc = _sentence("RMC", clock, "V", *[""] * 6, date, "", "", "N", "V")
    return rmc + _sentence("GGA", clock, *[""] * 4, 0, *[""] * 8)


def _utc_of(time_s: float) -> tuple[str, str]:
    utc = rtklib.gpst2utc(as_time(time_s))
    moment = datetime.fromtimestamp(utc.time, UTC) + timedelta(seconds=round(utc.sec, 2))
    return f"{moment:%H%M%S.%f}"[:9], f"{moment:%d%m%y}"


def _angle(radians: float, width: int, hemispheres: str) -> tuple[str, str]:
    degrees, minutes = divmod(round(60 * math.degrees(abs(radians)), 7), 60)
    return f"{degrees:0{width}.0f}{minutes:010.7f}", hemispheres[radians < 0]


def _errors(row: Row, axes: np.ndarray) -> list[str]:
    """The ellipse's two sigmas and its bearing, and the sigmas north, east and up."""
    if row.covariance is None:
        return [""] * 6
    local = axes @ row.covariance @ axes.T
    variances, directions = np.linalg.eigh(local[:2, :2])
    bearing = math.degrees(math.atan2(*directions[:, 1])) % 180
    minor, major, east, north, up = np.sqrt(np.maximum([*variances, *local.diagonal()], 0))
    return [
        f"{major:.3f}",
        f"{minor:.3f}",
        f"{bearing:.1f}",
        *(f"{x:.3f}" for x in (north, east, up)),
    ]


def _number(value: float | None, digits: int, factor: float = 1.0) -> str:
    return "" if value is None else f"{factor * value:.{digits}f}"


def _sentence(kind: str, *fields: object) -> bytes:
    body = ",".join([f"GN{kind}", *map(str, fields)]).encode()
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))
