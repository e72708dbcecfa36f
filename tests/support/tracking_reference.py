"""The filter of `track`, written again from docs/tracking.md as one batch of least squares.

It is the filter without learning, slips or gaps. There is no recursion: the lasting errors of all
the epochs have one covariance, and the positions and clocks of all the epochs are free.
"""

import numpy as np

from ambifix.numerics.constants import CONSTANTS as C
from examples.simulated_residuals import local_axes

L1_M = 0.190293673


def last_floats(requests):
    """The position and the ambiguities after the last request, and their covariance."""
    n = len(requests[0]["labels"])
    count = len(requests)

    def column(name):
        return np.concatenate([request[name] for request in requests])

    azimuth = np.radians(column("azimuths"))
    elevation = np.radians(column("elevations"))
    wavelength = column("wavelengths")
    labels = column("labels")
    times = np.repeat([request["time_s"] for request in requests], n)
    offsets = [np.subtract(r["rover_position"], r["base_position"]) for r in requests]
    baseline = np.repeat(np.linalg.norm(offsets, axis=1), n)
    slant = 1 / np.sin(elevation)
    obliquity = 1 / np.sqrt(1 - (6371 / 6721 * np.cos(elevation)) ** 2)

    def lasting(sigmas, seconds, names):
        fading = np.exp(-np.abs(times[:, None] - times) / seconds)
        return np.outer(sigmas, sigmas) * fading * np.equal.outer(names, names)

    def multipath(sigma, *parts):
        sigmas = sigma * np.sqrt((1 + slant**2) / 3)
        white = np.diag(sigmas**2) * (1 - sum(share for share, _ in parts))
        return white + sum(share * lasting(sigmas, seconds, labels) for share, seconds in parts)

    satellites = np.array([label[:3] for label in labels])
    delay = C.ionosphere * baseline * obliquity * (wavelength / L1_M) ** 2
    ionosphere = lasting(delay, C.ionosphere_s, satellites)
    troposphere = lasting(C.troposphere * baseline * slant, C.troposphere_s, np.zeros(len(times)))
    shared = np.zeros(len(times))
    dispersion = (wavelength / L1_M) ** 2
    ionosphere += lasting(C.gradient * baseline * obliquity * dispersion, C.gradient_s, shared)
    # The obliquity at the rover less that at the base, where the satellite stands a little lower.
    east, north, _ = np.repeat(offsets @ local_axes().T, n, axis=0).T
    lower = elevation - (east * np.sin(azimuth) + north * np.cos(azimuth)) / 6371e3
    change = obliquity - 1 / np.sqrt(1 - (6371 / 6721 * np.cos(lower)) ** 2)
    ionosphere += lasting(C.vertical_delay * change * dispersion, C.vertical_delay_s, shared)
    for toward in (np.sin(azimuth), np.cos(azimuth)):
        tilt = C.tilt * baseline * slant**2 * np.cos(elevation) * toward
        troposphere += lasting(tilt, C.troposphere_s, shared)
    phase = multipath(C.phase_sigma, (C.phase_share, C.phase_s))
    rho = np.exp(-(times[n] - times[0]) / C.code_s)
    inflation = np.where(times > times[0], 1 + 2 * C.code_share * rho / (1 - rho), 1)
    code = multipath(C.code_sigma) * inflation
    atmosphere = np.kron([[1, -1], [-1, 1]], ionosphere) + np.kron(np.ones((2, 2)), troposphere)
    covariance = atmosphere + np.block([[phase, 0 * phase], [0 * code, code]])

    level = np.cos(elevation)
    sights = np.c_[level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)]
    sights[:, 2] += 2.3 / 8400 * slant
    epochs = np.repeat(np.eye(count), n, axis=0)
    axes = np.repeat([local_axes(request["rover_position"]) for request in requests], n, axis=0)
    toward = np.einsum("si,sij->sj", sights, axes)
    geometry = (epochs[:, :, None] * -toward[:, None]).reshape(len(times), -1)
    bands = np.equal.outer(wavelength, np.unique(wavelength))
    clocks = (epochs[:, :, None] * bands[:, None]).reshape(len(times), -1)
    ambiguities = np.tile(np.eye(n), (count, 1)) * wavelength[:, None]
    design = np.hstack(
        [
            np.kron([[1], [1]], geometry),
            np.kron([[1], [0]], ambiguities),
            np.kron(np.eye(2), clocks),
        ]
    )

    weighted = np.linalg.solve(covariance, design).T
    # A band's ambiguities share an offset with its clocks. A prior on its first one settles that.
    normal = weighted @ design
    firsts = 3 * count + np.unique(wavelength, return_index=True)[1]
    normal[firsts, firsts] += 1.0
    inverse = np.linalg.inv(normal)
    solution = inverse @ (weighted @ np.r_[column("phases"), column("codes")])
    last = slice(3 * count - 3, 3 * count + n)
    return solution[last] + np.r_[requests[-1]["rover_position"], np.zeros(n)], inverse[last, last]
