"""Seeded problems, and answers by brute force."""

import base64
import itertools

import numpy as np

# Verhagen (2005), 3.54, decorrelated.
THESIS_COVARIANCE = np.array([[0.0865, -0.0364], [-0.0364, 0.0847]])
# The 2-D example of Sanz, Juan and Rovira-García.
LECTURE = {"ambiguities": [1.05, 1.3], "covariance": [[53.4, 38.4], [38.4, 28.0]]}
STRONG = {"ambiguities": [3.02, -7.01], "covariance": [[0.004, 0.001], [0.001, 0.003]]}


def random_covariance(rng, n, adop=0.2):
    root = np.tril(rng.normal(0, 0.5, (n, n)), -1) + np.diag(rng.uniform(0.5, 1.5, n))
    return root @ root.T * (adop / np.exp(np.log(root.diagonal()).mean())) ** 2


def rtk_covariance(rng, n, adop=0.1):
    """As in single-epoch RTK: three poorly known directions, and double-differenced noise."""
    geometry = rng.normal(0, 8, (n, 3))
    covariance = geometry @ geometry.T + np.eye(n) + 1
    return covariance * adop**2 / np.exp(np.linalg.slogdet(covariance)[1] / n)


def draw_floats(rng, covariance, count=None):
    """About the true integers 0."""
    shape = len(covariance) if count is None else (count, len(covariance))
    return rng.standard_normal(shape) @ np.linalg.cholesky(covariance).T


def unimodular(rng, n):
    matrix = np.eye(n, dtype=np.int64)
    for _ in range(3 * n if n > 1 else 0):
        i, j = rng.choice(n, 2, replace=False)
        matrix[i] += rng.integers(-2, 3) * matrix[j]
    return matrix[rng.permutation(n)]


def hopeless(n=150, seed=0):
    """A search that no time limit lets finish."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, 2 * n))
    return {"ambiguities": rng.uniform(-9, 9, n).tolist(), "covariance": packed(root @ root.T / n)}


def packed(array):
    return {"base64": base64.b64encode(np.asarray(array, "<f8").tobytes()).decode()}


def squared_norms(floats, covariance, integers):
    residuals = floats - integers
    return np.einsum("...i,ij,...j->...", residuals, np.linalg.inv(covariance), residuals)


def brute_force(floats, covariance, radius):
    """All integer vectors inside the ellipsoid's bounding box, nearest first, with their norms."""
    reach = np.sqrt(radius * covariance.diagonal())
    axes = [
        range(int(np.floor(x - r)), int(np.ceil(x + r)) + 1)
        for x, r in zip(floats, reach, strict=True)
    ]
    integers = np.array(list(itertools.product(*axes)))
    norms = squared_norms(floats, covariance, integers)
    order = norms.argsort()
    return integers[order], norms[order]


def integers_of(answer):
    return np.array([candidate.ambiguities for candidate in answer.candidates])


def norms_of(answer):
    return np.array([candidate.squared_norm for candidate in answer.candidates])


def sky_epoch(rng, satellites=9, scale=1.0, signals=("f1", "f2")):
    """A request for one epoch of GPS RTK with a position, whose true integers and position are 0.

    The errors are √scale times as large as the covariance says.
    """
    k = np.arange(satellites)
    azimuth, elevation = np.radians(67.0 * k), np.radians(85 - 65 * k / satellites)
    east, north = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth)
    lines = np.c_[east, north, np.sin(elevation)]
    geometry, m = np.tile(lines[0] - lines[1:], (len(signals), 1)), satellites - 1
    wavelengths = np.repeat([0.190293673, 0.244210213, 0.254828049][: len(signals)], m)
    noise = 2 * np.kron(np.eye(len(signals)), np.eye(m) + 1)
    position = np.linalg.inv(geometry.T @ np.linalg.solve(0.3**2 * noise, geometry))
    # The code gives the position, and the phase then gives the ambiguities.
    to_cycles = -geometry / wavelengths[:, None]
    phase = 0.003**2 * noise / np.outer(wavelengths, wavelengths)
    values = np.sqrt(scale) * draw_floats(rng, position)
    return {
        "ambiguities": to_cycles @ values + np.sqrt(scale) * draw_floats(rng, phase),
        "covariance": to_cycles @ position @ to_cycles.T + phase,
        "labels": [f"G01-G{i:02}:{signal}" for signal in signals for i in range(2, m + 2)],
        "parameters": {
            "values": values,
            "covariance": position,
            "cross_covariance": position @ to_cycles.T,
        },
    }


def network_epoch(rng, stations=3, satellites=7):
    """Baselines from one master station, whose positions are known and whose ionosphere is not."""
    m, wavelengths = satellites - 1, np.array([0.190293673, 0.244210213])
    delays = wavelengths / wavelengths[0] ** 2  # In cycles, for a metre of ionosphere on L1.
    signals = 0.02**2 * np.eye(2) + 0.05**2 * np.outer(delays, delays)
    covariance = np.kron(np.eye(stations) + 1, np.kron(signals, np.eye(m) + 1)) / 2
    covariance += np.diag(rng.uniform(0, 1e-4, len(covariance)))
    names = [f"G01-G{i:02}:{signal}" for signal in ("f1", "f2") for i in range(2, m + 2)]
    return {
        "ambiguities": draw_floats(rng, covariance),
        "covariance": covariance,
        "labels": [f"S{station}:{name}" for station in range(stations) for name in names],
    }


def glonass_epoch(rng, channels=(5, 6, 1, -2, -7, 0, 3), gps=6, bands=1, scale=0.5):
    """Single differences of GPS and GLONASS, and their truth, with biases between the receivers.

    The true position is 0. The bias of 0.13 cycles a channel is more than real receivers have.
    """
    m = gps + len(channels)
    k = np.arange(m)
    azimuth, elevation = np.radians(67.0 * k), np.radians(85 - 65 * (5 * k % m) / m)
    lines = np.cos(elevation) * [np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]
    own, is_gps = np.r_[np.zeros(gps), channels], np.tile(k < gps, bands)
    frequencies = np.where(k < gps, 1575.42e6, 1602e6 + 562_500 * own)
    wavelengths = 299_792_458 / np.kron([1, 7 / 9][:bands], frequencies)
    groups = [f"{'G' if i < gps else 'R'}{band}" for band in range(bands) for i in k]
    common = np.equal.outer(groups, groups)
    to_cycles = -np.tile(lines.T, (bands, 1)) / wavelengths[:, None]
    position, phase = 0.5**2 * np.eye(3), np.diag((0.004 / wavelengths) ** 2)
    values = np.sqrt(scale) * draw_floats(rng, position)
    truth = rng.integers(-999, 999, m * bands) + np.where(is_gps, 0.37, 0.13 * np.tile(own, bands))
    return {
        "ambiguities": truth + to_cycles @ values + np.sqrt(scale) * draw_floats(rng, phase),
        "covariance": to_cycles @ position @ to_cycles.T + phase + 900 * common,
        "labels": [f"{g[0]}{i % m + 1:02}:f{i // m + 1}" for i, g in enumerate(groups)],
        "groups": groups,
        "channels": ([None] * gps + list(channels)) * bands,
        "parameters": {
            "values": values,
            "covariance": position,
            "cross_covariance": position @ to_cycles.T,
        },
    }, truth
