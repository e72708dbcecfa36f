"""Print simulated RTK epochs for the load test, one request a line.

    python epochs.py [track | par] [--satellites 22]

A request to `/track` has two bands of each satellite, and the memory of the epoch before it. Each
`id` holds the best integers, so that the load test can check the answer.
"""

import argparse
import base64
import json

import numpy as np

import ambifix

SIGNALS = (["L1"], ["L1", "L2"], ["L1", "L2"], ["L1", "L2", "L5"])
WAVELENGTHS = {"f1": 0.190293673, "f2": 0.244210213}
BASE = [6378137.0, 0.0, 0.0]


def epoch(rng):
    sky = [
        {"azimuth": rng.uniform(0, 360), "elevation": np.degrees(np.arcsin(rng.uniform(0.2, 1)))}
        for _ in range(rng.integers(7, 21))
    ]
    plan = ambifix.plan(SIGNALS[rng.integers(4)], sky=sky, elevation_weighting={})
    n = len(plan.covariance)
    floats = rng.integers(-(10**7), 10**7, n) + np.linalg.cholesky(
        plan.covariance
    ) @ rng.standard_normal(n)
    triangle = plan.covariance[np.tril_indices(n)].astype("<f8").tobytes()
    return {
        "id": ",".join(map(str, ambifix.fix(floats, plan.covariance).ambiguities)),
        "ambiguities": floats.tolist(),
        "covariance": {"base64": base64.b64encode(triangle).decode()},
    }


def tracked_epochs(rng, satellites, count=10):
    """Successive epochs of a rover beside its base, without the first."""
    azimuths = np.tile(rng.uniform(0, 360, satellites), 2)
    elevations = np.tile(np.degrees(np.arcsin(rng.uniform(0.2, 1, satellites))), 2)
    wavelengths = np.repeat(list(WAVELENGTHS.values()), satellites)
    ambiguities = rng.integers(-99, 99, 2 * satellites)
    memory = ""
    for time_s in range(count + 1):
        noise = rng.standard_normal((2, 2 * satellites))
        request = {
            "time_s": time_s,
            "rover_position": BASE,
            "base_position": BASE,
            "labels": [f"G{k:02}:{band}" for band in WAVELENGTHS for k in range(satellites)],
            "phases": (wavelengths * ambiguities + 0.003 * noise[0]).tolist(),
            "codes": (0.5 * noise[1]).tolist(),
            "wavelengths": wavelengths.tolist(),
            "azimuths": azimuths.tolist(),
            "elevations": elevations.tolist(),
            "memory": memory,
        }
        answer = ambifix.track(**request)
        if memory:
            yield {"id": ",".join(map(str, answer.candidates[0].ambiguities)), **request}
        memory = answer.memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("route", nargs="?", choices=["track", "par"], default="track")
    parser.add_argument("--satellites", type=int, default=22)
    given = parser.parse_args()
    generator = np.random.default_rng(0)
    if given.route == "par":
        requests = [epoch(generator) for _ in range(500)]
    else:
        requests = [r for _ in range(20) for r in tracked_epochs(generator, given.satellites)]
    print(*map(json.dumps, requests), sep="\n")
