"""Small conversions between Python's values and pyrtklib5's."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyrtklib5 as rtklib

from ambifix.types import FloatArray
from ambifix_cli.readers.complaints import FileError

_NEAR_THE_SURFACE_M = (6.33e6, 6.43e6)


def as_array(values: Sequence[float]) -> Any:
    """It holds only until the next call, since pyrtklib5 never frees an array."""
    array = _make_array("argument", len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


@cache
def _make_array(role: str, size: int) -> Any:
    return rtklib.Arr1Ddouble(size)


def as_time(seconds: float) -> Any:
    time = rtklib.gtime_t()
    time.time = math.floor(seconds)
    time.sec = seconds % 1
    return time


def as_seconds(time: Any) -> float:
    return float(time.time + time.sec)


def as_date(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s"))


def is_on_earth(position: Sequence[float]) -> bool:
    return _NEAR_THE_SURFACE_M[0] < math.hypot(*position) < _NEAR_THE_SURFACE_M[1]


def geodetic_of(position: Sequence[float]) -> list[float]:
    """Latitude and longitude in radians, and the height."""
    place = _make_array("result", 3)
    rtklib.ecef2pos(as_array(position), place)
    return list(place)


def local_axes(position: Sequence[float]) -> FloatArray:
    """Rows for east, north and up."""
    rotation = _make_array("result", 9)
    rtklib.xyz2enu(as_array(geodetic_of(position)), rotation)
    return np.reshape(list(rotation), (3, 3)).T  # RTKLIB's is column-major.


def base_position_of(given: Sequence[float]) -> list[float]:
    """The value of --base-position, in ECEF."""
    if abs(given[0]) <= 90 and abs(given[1]) <= 360:
        position = _make_array("result", 3)
        rtklib.pos2ecef(as_array([*map(math.radians, given[:2]), given[2]]), position)
        given = list(position)
    if not is_on_earth(given):
        raise FileError("--base-position is not near the Earth's surface.")
    return list(given)
