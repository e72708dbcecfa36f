"""Small conversions between Python's values and pyrtklib5's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyrtklib5 as rtklib

from ambifix.types import FloatArray
from ambifix_cli.readers.complaints import FileError

_NEAR_THE_SURFACE_M = (6.33e6, 6.43e6)


def as_array(values: Sequence[float]) -> Any:
    array = rtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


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


def geodetic_of(position: Sequence[float]) -> Any:
    """Latitude and longitude in radians, and the height."""
    place = rtklib.Arr1Ddouble(3)
    rtklib.ecef2pos(as_array(position), place)
    return place


def local_axes(position: Sequence[float]) -> FloatArray:
    """Rows for east, north and up."""
    rotation = rtklib.Arr1Ddouble(9)
    rtklib.xyz2enu(geodetic_of(position), rotation)
    return np.reshape(list(rotation), (3, 3)).T  # RTKLIB's is column-major.


def base_position_of(given: Sequence[float]) -> list[float]:
    """The value of --base-position, in ECEF."""
    if abs(given[0]) <= 90 and abs(given[1]) <= 360:
        position = rtklib.Arr1Ddouble(3)
        rtklib.pos2ecef(as_array([*map(math.radians, given[:2]), given[2]]), position)
        given = list(position)
    if not is_on_earth(given):
        raise FileError("--base-position is not near the Earth's surface.")
    return list(given)
