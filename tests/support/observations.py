"""A simulated rover and base, as requests to `rtk`.

The signals travel in an inertial frame, and the air is that of Hopfield (1969). So nothing here is
computed as the front end computes it.
"""

import math
from typing import NamedTuple

import numpy as np

from examples.simulated_residuals import local_axes
from tests.support.mistakes import EARTH_RATE, LIGHT, wavelength_of

START_S = 1316327400.0
CODES = {
    "G": ("1C", "2W", "5Q"),
    "R": ("1C", "2C", "3Q"),
    "E": ("1C", "5Q", "6C", "7Q", "8Q"),
    "C": ("2I", "6I", "1P", "5P", "7D"),
    "J": ("1C", "2L", "5Q", "6L"),
}
_RADII = {"G": 26560e3, "R": 25510e3, "E": 29600e3, "C": 27900e3, "J": 42164e3}
_GRAVITY = 3.986005e14


def ecef_of(latitude, longitude, height):
    latitude, longitude = math.radians(latitude), math.radians(longitude)
    normal = 6378137 / math.sqrt(1 - 0.00669437999014 * math.sin(latitude) ** 2)
    across = (normal + height) * math.cos(latitude)
    z = (normal * (1 - 0.00669437999014) + height) * math.sin(latitude)
    return np.array([across * math.cos(longitude), across * math.sin(longitude), z])


class Scene(NamedTuple):
    base: tuple = (35.0, 139.0, 50.0)  # Latitude, longitude and height.
    rover: tuple = (35.01, 139.02, 80.0)
    codes: dict = {"G": ("1C", "2W"), "E": ("1C", "5Q")}  # noqa: RUF012
    speed: float = 1.0  # Of the rover toward the east,
    base_speed: float = 0.0  # and of the base.
    interval_s: float = 1.0
    satellites: int = 31  # Of each system.


def _turned(vector, angle):
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array(
        [cosine * vector[0] - sine * vector[1], sine * vector[0] + cosine * vector[1], vector[2]]
    )


def _inertial(system, number, seconds):
    radius = _RADII[system]
    angle = math.sqrt(_GRAVITY / radius**3) * seconds + 2.39996 * number + ord(system)
    in_plane = radius * np.array([math.cos(angle), *(math.sin(angle) * np.array([0.57, 0.8216]))])
    return _turned(in_plane, 1.0472 * number + 0.9 * ord(system))


def _air(height, elevation):
    def mapped(zenith, bend):
        return zenith / math.sin(math.hypot(elevation, math.radians(bend)))

    return mapped(2.3 * (1 - height / 42e3) ** 5, 2.5) + mapped(
        0.12 * (1 - height / 11e3) ** 5, 1.5
    )


def _observe(place, height, seconds, clock_s, scene, rng, start):
    """`start` seeds the receiver's ambiguities. It has a bias of its own on each code."""
    satellites = []
    up = local_axes(place)[2]
    received = seconds - clock_s
    here = _turned(place, EARTH_RATE * received)
    for system, codes in scene.codes.items():
        for number in range(1, scene.satellites + 1):
            flight = 0.075
            for _ in range(3):
                there = _inertial(system, number, received - flight)
                flight = math.dist(there, here) / LIGHT
            position = _turned(there, -EARTH_RATE * (received - flight))
            elevation = math.asin((position - place) @ up / math.dist(position, place))
            if elevation < 0.1:
                continue
            satellite = {"id": f"{system}{number:02}", "position": position.tolist()}
            satellite |= {"clock_s": 1e-5 * number, "signals": []}
            if system == "R":
                satellite["channel"] = number % 14 - 7
            metres = LIGHT * (flight + clock_s - satellite["clock_s"]) + _air(height, elevation)
            for code in codes:
                cycle = wavelength_of(satellite, code)
                delay = 3 * (cycle / 0.19) ** 2 / math.sqrt(1 - 0.9 * math.cos(elevation) ** 2)
                bias = (start * 0.37 + 0.25 * ord(code[1]) + 0.13 * int(code[0])) % 1
                cycles = (start * number * 7 + int(code[0])) % 41 + bias
                signal = {"code": code, "cn0": 45.0, "lock_s": 100 + seconds}
                signal["pseudorange"] = metres + delay + rng.normal(0, 0.3)
                signal["phase"] = (metres - delay + rng.normal(0, 0.0015)) / cycle + cycles
                satellite["signals"].append(signal)
            satellites.append(satellite)
    return {"time_s": START_S + seconds, "satellites": satellites}


def run(count=10, scene=None, seed=0):
    """The requests, and the rover's true position at each."""
    scene = scene or Scene()
    rng = np.random.default_rng(seed)
    requests, truths = [], []
    for seconds in np.arange(count) * scene.interval_s:
        rover, base = ecef_of(*scene.rover), ecef_of(*scene.base)
        rover += scene.speed * seconds * local_axes(rover)[0]
        base += scene.base_speed * seconds * local_axes(base)[0]
        ours = _observe(rover, scene.rover[2], seconds, 4e-4, scene, rng, 1)
        theirs = _observe(base, scene.base[2], seconds, -2e-4, scene, rng, 2 + seed)
        requests.append({"rover": ours, "base": theirs | {"position": base.tolist()}})
        truths.append(rover)
    return requests, truths
