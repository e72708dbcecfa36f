"""A simulated rover and its RTK filter, whose state holds single-differenced ambiguities.

Usage: python examples/simulated_rover.py > run.jsonl
G24 rises at 40 s. G13 is half a cycle off on L1 from 70 to 85 s. G05 slips on both signals at
100 s, and the receiver says so.
"""

import json
from typing import NamedTuple

import numpy as np

WAVELENGTHS = {"L1": 0.190293673, "L2": 0.244210213}
# Azimuth and elevation, in degrees.
SKY = {"G02": (20, 78), "G05": (65, 35), "G07": (130, 52), "G13": (190, 31), "G15": (245, 44)}
SKY |= {"G20": (310, 28), "G24": (100, 15)}
CODE_SIGMA, PHASE_SIGMA, START_SIGMA = 2.5, 0.008, 30.0


class Epoch(NamedTuple):
    time_s: float
    state: np.ndarray  # East, north and up in metres, and then the ambiguities in cycles.
    covariance: np.ndarray
    labels: list  # Of the ambiguities, such as G05:L1.
    slipped: list
    true_position: np.ndarray


def line_of_sight(satellite, time_s):
    azimuth, elevation = np.radians(np.add(SKY[satellite], (time_s / 120, time_s / 300)))
    level = np.cos(elevation)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def run(epochs=120, seed=3):
    rng = np.random.default_rng(seed)
    labels = [f"{satellite}:{signal}" for signal in WAVELENGTHS for satellite in SKY]
    # Each signal's ambiguities share the receivers' phase bias, so only differences are integers.
    truth = rng.integers(-99, 99, len(labels)) + np.repeat(rng.uniform(0, 1, 2), len(SKY))
    state = np.r_[np.zeros(3), truth + rng.normal(0, 10, len(labels))]
    covariance, multipath = START_SIGMA**2 * np.eye(len(state)), np.zeros(len(labels))
    for time_s in range(epochs):
        position = np.array([0.8 * time_s, 5 * np.sin(time_s / 15), 0.0])
        slipped = ["G05:L1", "G05:L2"] if time_s == 100 else []
        truth += 7 * np.isin(labels, slipped)
        half = np.array(labels) == "G13:L1"
        truth += 0.5 * half * ((time_s == 70) - (time_s == 85))
        # A moving rover's position starts afresh at each epoch, and so does a slipped ambiguity.
        fresh = np.r_[[True] * 3, np.isin(labels, slipped) | half * (time_s in (70, 85))]
        covariance[fresh], covariance[:, fresh] = 0, 0
        covariance[fresh, fresh] = START_SIGMA**2
        # This error lasts for about 20 s, which the filter does not know.
        multipath = 0.95 * multipath + rng.normal(0, 0.001, len(labels))

        seen = [i for i, label in enumerate(labels) if time_s >= 40 or "G24" not in label]
        for signal, wavelength in WAVELENGTHS.items():
            own = [i for i in seen if labels[i].endswith(signal)]
            code = np.zeros((len(own), len(state)))
            code[:, :3] = [-line_of_sight(labels[i][:3], time_s) for i in own]
            phase = code + wavelength * np.eye(len(state))[np.add(own, 3)]
            difference = np.c_[-np.ones(len(own) - 1), np.eye(len(own) - 1)]
            for design, sigma, lasting in ((code, CODE_SIGMA, 0), (phase, PHASE_SIGMA, 1)):
                errors = rng.normal(0, sigma, len(own)) + lasting * multipath[own]
                innovation = difference @ (design @ (np.r_[position, truth] - state) + errors)
                design, noise = difference @ design, sigma**2 * difference @ difference.T
                gain = np.linalg.solve(
                    design @ covariance @ design.T + noise, design @ covariance
                ).T
                keep = np.eye(len(state)) - gain @ design
                state = state + gain @ innovation
                covariance = keep @ covariance @ keep.T + gain @ noise @ gain.T
        used = np.r_[0:3, np.add(seen, 3)]
        names = [labels[i] for i in seen]
        yield Epoch(time_s, state[used], covariance[np.ix_(used, used)], names, slipped, position)


def request_of(epoch):
    return {
        "ambiguities": epoch.state[3:],
        "covariance": epoch.covariance[3:, 3:],
        "labels": epoch.labels,
        "groups": [label[-2:] for label in epoch.labels],
        "parameters": {
            "values": epoch.state[:3],
            "covariance": epoch.covariance[:3, :3],
            "cross_covariance": epoch.covariance[:3, 3:],
        },
        "time_s": epoch.time_s,
        "slipped": epoch.slipped,
    }


if __name__ == "__main__":
    for each in run():
        print(json.dumps(request_of(each), default=np.ndarray.tolist))
