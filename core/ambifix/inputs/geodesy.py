"""What the position's axes are: the caller's `frame`, or what the numbers suggest."""

import math
from typing import Literal

import numpy as np

from ambifix.errors import invalid
from ambifix.kernels import geodesy
from ambifix.kernels.geodesy import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS
from ambifix.types import FloatArray, IntArray

Frame = Literal["ecef", "enu", "ned", "geodetic_rad", "geodetic_deg"]
_CODES = {"ecef": geodesy.ECEF, "enu": geodesy.ENU, "ned": geodesy.NED}


def read_frame(frame: str, values: FloatArray, axes: IntArray) -> tuple[int, FloatArray | None]:
    """The frame's code, and for a geodetic one the metres in a unit of each parameter."""
    if len(axes) != 3:
        raise invalid("frame", f"needs a position of three parameters, but it has {len(axes)}.")
    if frame in _CODES:
        return _CODES[frame], None
    radians = 1.0 if frame == "geodetic_rad" else math.pi / 180
    latitude, height = values[axes[0]] * radians, values[axes[2]]
    if not (abs(latitude) <= math.pi / 2 and abs(height) < 1e6):
        given = f"{values[axes[0]]:.9g} and {height:.9g}"
        raise invalid("frame", f"is {frame}, but {given} are no such latitude and height.")
    w_squared = 1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across = SEMI_MAJOR_AXIS / math.sqrt(w_squared)
    meridian = across * (1 - ECCENTRICITY_SQUARED) / w_squared
    metres = np.ones(len(values))
    metres[axes[:2]] = (
        radians * (meridian + height),
        radians * (across + height) * math.cos(latitude),
    )
    return geodesy.GEODETIC, metres
