"""docs/model.md in plain NumPy, by brute force. It shares no code with the product.

The integers are those of a box, each fault is a grid of shifts, and what lies outside the box is
found by sampling. It is for about six ambiguities with labels, as in G01-G02:f1.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np
from scipy import stats

TYPICAL, FLOOR, COMMON, SHIFT, MEANINGLESS = 0.03**2, 9, 0.9, 100, 0.01
# Model, weight, shape, scale and pull.
USUAL = [(0, 0.3, 2, 0.3, 0.9), (0, 0.08, 2, 6.5, 0.85), (0, 0.2, 2, 0.8, 0)]
USUAL += [(1, 0.36, 2, 0.18, 0.85), (2, 0.06, 1, 1.8, 0.45)]
SOUND_FILTER = [(0, 0.39, 2, 0.4, 0.85), (1, 0.41, 2, 0.17, 0.75), (0, 0.2, 2, 0.8, 0)]


class Belief(NamedTuple):
    risk: float  # That the integers that were asked about are not all true.
    position: np.ndarray


def signals_of(labels):
    """B, and each signal's satellite and band."""
    ends = [re.fullmatch(r"(\w+)-(\w+):(\w+)", label).groups() for label in labels]
    signals = sorted({(satellite, band) for *pair, band in ends for satellite in pair})
    design = [[((a, band) == s) - ((b, band) == s) for s in signals] for a, b, band in ends]
    return np.array(design, float), *np.transpose(signals)


def faults_of(design, satellites, bands, bias):
    """Rows of shifts, their priors, and whether the integers still stand under each."""
    grid, cycle = np.arange(-1.2, 1.21, 0.02), np.arange(-0.5, 0.5, 0.05)
    faults = [(0 * design[:, 0], 1.0, True)]
    for c in design.T:
        faults += zip(
            np.outer(grid, c), 0.02 * bias * stats.norm.pdf(grid, 0, 0.25), itertools.repeat(True)
        )
        faults += [(c / 2, 1e-4, False), (c / 4, 5e-5, True), (-c / 4, 5e-5, True)]
    for satellite in set(satellites):
        own = design[:, satellites == satellite]
        biases = list(itertools.product(cycle, repeat=own.shape[1]))
        faults += [(own @ b, 1e-5 / len(biases), False) for b in biases]
    for band in set(bands):
        own = design[:, bands == band]
        sets = itertools.product((0, 0.25), repeat=(m := own.shape[1]))
        faults += [
            (own @ s, min(0.01 / 2**m, 5e-5), True) for s in sets if 1 < np.count_nonzero(s) < m - 1
        ]
    return map(np.array, zip(*faults, strict=True))


def judge_step(step, q, design):
    """Its squared norm for each degree of freedom, and which signal, if any, has jumped."""
    norm, products = step @ np.linalg.solve(q, step), step @ np.linalg.solve(q, design)
    lengths = np.diag(design.T @ np.linalg.solve(q, design))
    tests, n = products**2 / lengths, len(step)
    others = (norm - tests.max()) / (n - 1)
    if tests.max() > 25 * others:
        return others, (tests == tests.max()) & (np.abs(products / lengths) > 0.1)
    return norm / n, np.zeros(len(tests), bool)


def holding_factors(differences, design, satellites, jumped):
    """1 for the held integers, 0.02 for those that one satellite's slips explain, else 0.003."""

    def explained_by(signals):
        own = design * (signals | jumped)
        return np.abs(differences - differences @ own @ np.linalg.pinv(own)).max(axis=1) < 1e-9

    factors = np.full(len(differences), 0.003)
    for satellite in set(satellites):
        factors[explained_by(satellites == satellite)] = 0.02
    factors[explained_by(jumped)] = 1
    return factors


def believe(request, integers, before=None, bias=1e-4):
    """`before` is the last epoch of a filter: its request, its fixed integers and their risk."""
    floats, q, cross = (
        request["ambiguities"],
        request["covariance"],
        request["parameters"]["cross_covariance"],
    )
    (design, satellites, bands), n = signals_of(request["labels"]), len(floats)
    variances = 1 / np.diag(design.T @ np.linalg.solve(q, design))
    noise = np.sort(variances)[len(variances) // 2]
    alike = np.where(np.equal.outer(satellites, satellites), COMMON, 0) + (1 - COMMON) * np.eye(
        len(bands)
    )
    along = cross.T @ np.linalg.solve(cross @ np.linalg.solve(q, cross.T), cross)
    covariances = q, q + FLOOR * noise * design @ alike @ design.T, q + SHIFT * along
    crosses = cross, cross, (1 + SHIFT) * cross

    trust = 0.0
    if before is not None:
        step, fall = floats - before[0]["ambiguities"], before[0]["covariance"][0, 0] / q[0, 0] - 1
        size, jumped = judge_step(step, q, design)
        trust = 0.9 / 5 if size / fall < 1 else 0.0
    parts = [(m, w * (1 - trust), *rest) for m, w, *rest in USUAL]
    parts += [(m, w * trust, *rest) for m, w, *rest in SOUND_FILTER]

    vectors = np.rint(floats) + np.array(list(itertools.product((-1, 0, 1), repeat=n)))
    shifts, priors, stands = faults_of(design, satellites, bands, bias)
    errors = (floats - vectors)[:, None] - shifts
    weights, moves, outside = (
        np.zeros(errors.shape[:2]),
        np.zeros((len(vectors), 3)),
        MEANINGLESS * (1 - trust),
    )
    for model, weight, shape, scale, pull in parts:
        spread = scale * (TYPICAL / noise) ** pull * covariances[model]
        student = stats.multivariate_t(shape=spread, df=2 * shape, seed=0)
        own = weight * priors * student.pdf(errors).reshape(weights.shape)
        weights += own
        gain = np.linalg.solve(covariances[model], crosses[model].T)
        moves -= np.einsum("vf,vfi->vi", own, errors) @ gain
        drawn = floats - np.rint(floats) - student.rvs(100_000)
        outside += weight * (np.abs(drawn).max(axis=1) > 1.5).mean()

    if before is not None:
        factors = holding_factors(vectors - before[1], design, satellites, jumped)
        alone = weights.sum(axis=1)
        best = factors[(alone * factors).argmax()]
        opposed = (alone[factors < best].sum() + outside) / (alone.sum() + outside)
        least = best * min(2 * before[2] * (1 - opposed) / opposed, 1)
        weights, moves = (each * np.maximum(factors, least)[:, None] for each in (weights, moves))
        outside *= max(0.003, least)
    total = weights.sum() + outside
    true = weights[(vectors == integers).all(axis=1)][:, stands].sum()
    return Belief(1 - true / total, request["parameters"]["values"] + moves.sum(axis=0) / total)
