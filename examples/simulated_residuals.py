"""A simulated rover, as the residuals that its engine would send to `track`.

Usage: python examples/simulated_residuals.py > run.jsonl
The errors last for a while, as multipath and the atmosphere do. G05 slips by a cycle on both its
signals at the hundredth epoch, and nothing flags that.
"""

import json
from typing import NamedTuple

import numpy as np

BASE = np.array([4027893.7, 307045.6, 4919475.0])
WAVELENGTHS = {"f1": 0.190293673, "f2": 0.244210213}
# Azimuth and elevation at the start, in degrees.
SKY = {"G02": (20, 78), "G05": (65, 35), "G07": (130, 52), "G13": (190, 31)}
SKY |= {"G15": (245, 44), "G20": (310, 28), "G24": (100, 18), "G29": (350, 40)}


class World(NamedTuple):
    """Sigmas are those of a single difference at 45°, in metres. Times are in seconds."""

    baseline_m: float = 3000.0
    speed: float = 1.0
    interval_s: float = 1.0
    phase_sigma: float = 0.003
    phase_s: float = 100.0
    code_sigma: float = 0.7
    code_s: float = 30.0
    ionosphere: float = 1e-6  # Vertical, on L1, as a share of the baseline.
    ionosphere_s: float = 1200.0
    troposphere: float = 0.2e-6
    gradient: float = 0.0  # A vertical ionosphere that all satellites share, likewise.
    wave: float = 0.0  # The amplitude of a wave that travels through the ionosphere, in metres.
    virtual: float = 0.0  # What a virtual base leaves of each satellite's ionosphere, in metres.


class Epoch(NamedTuple):
    request: dict
    true_position: np.ndarray
    true_ambiguities: np.ndarray  # Their differences within a band are integers.


class Lasting:
    """Errors of unit variance that fade with this time constant."""

    def __init__(self, rng, count, seconds, interval_s):
        self._rng = rng
        self._kept = np.exp(-interval_s / seconds)
        self._values = rng.standard_normal(count)

    def next(self):
        fresh = self._rng.standard_normal(len(self._values))
        self._values = self._kept * self._values + np.sqrt(1 - self._kept**2) * fresh
        return self._values


def local_axes(position=BASE):
    """Rows for east, north and up."""
    up = np.divide(position, [1, 1, 1 - 0.00669438])
    up /= np.linalg.norm(up)
    east = np.cross([0, 0, 1], up)
    east /= np.linalg.norm(east)
    return np.array([east, np.cross(up, east), up])


def run(epochs=120, seed=1, world=None, sky=SKY, bands=WAVELENGTHS, slips=None):
    """`slips` gives, by epoch, a satellite and the cycles by which each of its signals slips."""
    world = world or World()
    slips = {100: ("G05", 1)} if slips is None else slips
    rng = np.random.default_rng(seed)
    labels = [f"{satellite}:{band}" for band in bands for satellite in sky]
    n = len(labels)
    wavelengths = np.repeat(list(bands.values()), len(sky))
    ambiguities = rng.integers(-99, 99, n) + np.repeat(rng.uniform(0, 1, len(bands)), len(sky))
    phase_errors = Lasting(rng, n, world.phase_s, world.interval_s)
    code_errors = Lasting(rng, n, world.code_s, world.interval_s)
    ionosphere = Lasting(rng, len(sky), world.ionosphere_s, world.interval_s)
    zenith_delay = world.troposphere * world.baseline_m * rng.standard_normal()
    axes = local_axes()

    for epoch in range(epochs):
        time_s = epoch * world.interval_s
        satellite, cycles = slips.get(epoch, (None, 0))
        ambiguities = ambiguities + cycles * np.array([label[:3] == satellite for label in labels])
        angles = np.tile(np.add(list(sky.values()), (time_s / 120, time_s / 600)), (len(bands), 1))
        azimuths, elevations = np.radians(angles.T)
        level = np.cos(elevations)
        sights = np.c_[level * np.sin(azimuths), level * np.cos(azimuths), np.sin(elevations)]

        # The engine computes its ranges at a position that is about half a metre off.
        position = BASE + np.array([world.baseline_m, world.speed * time_s, 0]) @ axes
        approximate = position + 0.3 * rng.standard_normal(3)
        ranges = -sights @ axes @ (position - approximate) + zenith_delay / np.sin(elevations)
        own = np.hypot(world.ionosphere * world.baseline_m, world.virtual) * ionosphere.next()
        vertical = np.tile(own, len(bands)) + world.gradient * world.baseline_m
        # The wave is 200 km long, and runs east at 150 m/s in a shell that is 350 km high.
        pierced = 350e3 * sights[:, 0] / sights[:, 2] - 150 * time_s + 1e5 * seed / np.pi
        crests = 2 * np.pi * np.add.outer([world.baseline_m, 0], pierced) / 200e3
        vertical += world.wave * np.subtract(*np.sin(crests))
        delays = vertical / np.sqrt(1 - 0.9 * level**2) * (wavelengths / WAVELENGTHS["f1"]) ** 2
        weakness = np.sqrt((1 + np.sin(elevations) ** -2) / 3)
        white = rng.standard_normal((2, n))
        phase_noise = world.phase_sigma * weakness * (0.8 * phase_errors.next() + 0.6 * white[0])
        code_noise = world.code_sigma * weakness * (0.95 * code_errors.next() + 0.3 * white[1])
        clock = rng.normal(0, 100)

        request = {
            "time_s": time_s,
            "rover_position": approximate.tolist(),
            "base_position": BASE.tolist(),
            "labels": labels,
            "phases": (ranges + clock - delays + wavelengths * ambiguities + phase_noise).tolist(),
            "codes": (ranges + clock + delays + code_noise).tolist(),
            "wavelengths": wavelengths.tolist(),
            "azimuths": (angles[:, 0] % 360).tolist(),
            "elevations": angles[:, 1].tolist(),
        }
        yield Epoch(request, position, ambiguities)


if __name__ == "__main__":
    for each in run():
        print(json.dumps(each.request))
