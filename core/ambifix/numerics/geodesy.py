"""East, north and up at a position, on the WGS 84 ellipsoid."""

import math

import numpy as np

from ambifix.runtime.jit import kernel, subroutine
from ambifix.types import FloatArray, IntArray

# Latitude, longitude and height are north, east and up, once they are scaled to metres.
UNSTATED, ECEF, ENU, NED, GEODETIC = range(5)
SEMI_MAJOR_AXIS, ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
# From below the poles' radius up to the highest balloons.
LOWEST_RADIUS, HIGHEST_RADIUS = 6.33e6, 6.43e6


@kernel
def is_near_surface(x: float, y: float, z: float) -> bool:
    return LOWEST_RADIUS**2 < x * x + y * y + z * z < HIGHEST_RADIUS**2


@subroutine
def geodetic_of(x: float, y: float, z: float) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and the height. Near the surface this is good to 0.1 mm.

    The formula is that of Bowring (1976).
    """
    flat = math.sqrt(1 - ECCENTRICITY_SQUARED)
    across = math.sqrt(x * x + y * y)
    reduced = math.atan2(z, flat * across)
    bulge = ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS
    latitude = math.atan2(
        z + bulge / flat * math.sin(reduced) ** 3, across - bulge * math.cos(reduced) ** 3
    )
    sine = math.sin(latitude)
    surface = SEMI_MAJOR_AXIS * math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    return latitude, math.atan2(y, x), across * math.cos(latitude) + z * sine - surface


@kernel
def local_axes(frame: int, values: FloatArray, axes: IntArray) -> FloatArray:
    """Rows for east, north and up along the position's `axes`. There are none if unknown."""
    local = np.zeros((3, 3))
    if len(axes) != 3:
        return local[:0]
    x, y, z = values[axes[0]], values[axes[1]], values[axes[2]]
    if frame >= ENU:
        east = 0 if frame == ENU else 1
        local[0, east], local[1, 1 - east], local[2, 2] = 1.0, 1.0, -1.0 if frame == NED else 1.0
        return local
    if not is_near_surface(x, y, z):
        return local[:0]
    # This latitude is exact on the ellipsoid, and within 0.002° at any such height.
    latitude = math.atan2(z, (1 - ECCENTRICITY_SQUARED) * math.sqrt(x * x + y * y))
    longitude, sine, cosine = math.atan2(y, x), math.sin(latitude), math.cos(latitude)
    outward = math.cos(longitude), math.sin(longitude)
    local[0, 0], local[0, 1] = -outward[1], outward[0]
    local[1, 0], local[1, 1], local[1, 2] = -sine * outward[0], -sine * outward[1], cosine
    local[2, 0], local[2, 1], local[2, 2] = cosine * outward[0], cosine * outward[1], sine
    return local


@kernel
def describe_point(
    position: FloatArray, covariance: FloatArray
) -> tuple[float, float, float, FloatArray]:
    """Latitude and longitude in degrees, the height, and the covariance in east, north and up."""
    latitude, longitude, height = geodetic_of(position[0], position[1], position[2])
    axes = local_axes(ECEF, position.copy(), np.arange(3))
    local = np.zeros((3, 3))
    for a in range(len(axes)):
        for b in range(a + 1):
            for i in range(3):
                for j in range(3):
                    local[a, b] += axes[a, i] * covariance[i, j] * axes[b, j]
            local[b, a] = local[a, b]
    return math.degrees(latitude), math.degrees(longitude), height, local
