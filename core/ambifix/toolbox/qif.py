"""The quasi-ionosphere-free strategy (Li and Teunissen 2011, sections 3.1 and 3.2).

A pair's ionosphere-free bias, in narrow-lane cycles, is N1 + β (N1 − N2) with β = f2 / (f1 − f2).
The difference of two pairs is a pair too: the same satellite against another reference.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import TypeAdapter

from ambifix.errors import invalid
from ambifix.lattice import Lattice, Subset, form_subset
from ambifix.problem import Problem
from ambifix.runtime.budget import Budget, expired
from ambifix.schema import ParRequest, QifLimits
from ambifix.types import FloatArray, IntArray

_DEFAULT_LIMITS = TypeAdapter(QifLimits).validate_python({})


def _read_pairs(pairs: Sequence[Sequence[int]], problem: Problem) -> IntArray:
    """The pairs in the problem's indices. A pair counts only if both are unknown whole cycles."""
    n = problem.n_given
    indices = np.array(pairs, np.int64)
    if indices.max() >= n:
        raise invalid("pairs", f"has the index {indices.max()}, but they run from 0 to {n - 1}.")
    if (uses := np.bincount(indices.ravel())).max() > 1:
        raise invalid("pairs", f"has the index {uses.argmax()} twice. Use each once.")
    if problem.differences is None:
        return indices
    places = np.full(n, -1)
    rows = problem.differences.rows
    is_plain = (np.abs(rows).max(axis=1) == 1) & (np.count_nonzero(rows, axis=1) <= 2)
    places[problem.differences.own] = np.where(is_plain, np.arange(len(rows)), -1)
    return np.asarray(places[indices][(places[indices] >= 0).all(axis=1)])


def _difference_variances(covariance: FloatArray) -> FloatArray:
    return np.asarray(np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance)


def _best_integers(
    biases: FloatArray, lanes: FloatArray, beta: float, width: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The least distance to the integers' bias, with the L1 and wide-lane integers that give it."""
    reach = math.ceil(width)
    lane = np.rint(lanes) + np.arange(-reach, reach + 1)[:, None]
    first = biases - beta * lane
    distances = np.where(np.abs(lane - lanes) <= width, np.abs(first - np.rint(first)), np.inf)
    best = distances.argmin(axis=0), np.arange(len(lanes))
    return distances[best], np.rint(first[best]), lane[best]


def _fix_in_turn(
    floats: FloatArray, covariance: FloatArray, beta: float, limits: QifLimits
) -> Iterator[tuple[int, int, float, float]]:
    """Yield (i, j, N1, wide lane) for pair i minus pair j.

    `floats` alternate between bias and wide lane. Pair 0 is the reference against itself: zero.
    """
    left = np.arange(len(floats) // 2)
    while len(left) > 1:
        variances = _difference_variances(covariance[::2, ::2])
        precise = variances <= limits["max_sigma"] ** 2
        precise &= (
            _difference_variances(covariance[1::2, 1::2]) <= limits["max_wide_lane_sigma"] ** 2
        )
        rows, columns = np.nonzero(np.tril(precise, -1))
        if len(rows) == 0:
            return
        variances = variances[rows, columns]
        # The most precise one nearly always fits, so the rest are looked at only if it does not.
        for tried in (variances.argmin(0, keepdims=True), np.arange(len(rows))):
            i, j = 2 * rows[tried], 2 * columns[tried]
            differences = floats[i] - floats[j], floats[i + 1] - floats[j + 1]
            distances, first, lane = _best_integers(*differences, beta, limits["search_width"])
            fitting = np.flatnonzero(distances <= limits["max_difference"])
            if len(fitting):
                break
        else:
            return
        k = fitting[variances[tried][fitting].argmin()]
        yield left[i[k] // 2], left[j[k] // 2], first[k], lane[k]

        own, other = slice(i[k], i[k] + 2), slice(j[k], j[k] + 2)
        cross = covariance[own] - covariance[other]
        gain = np.linalg.lstsq(cross[:, own] - cross[:, other], cross, rcond=None)[0].T
        floats = floats - gain @ (
            floats[own] - floats[other] - [first[k] + beta * lane[k], lane[k]]
        )
        covariance -= gain @ cross
        floats, left = np.delete(floats, own), np.delete(left, i[k] // 2)
        covariance = np.delete(np.delete(covariance, own, axis=0), own, axis=1)


def _as_biases(rows: FloatArray, indices: IntArray, beta: float) -> FloatArray:
    """In each row, the bias and the wide lane of every pair, after two zeros for the reference."""
    to_biases = np.array([[1 + beta, 1], [-beta, -1]])
    biases = (rows[:, indices] @ to_biases).reshape(len(rows), indices.size)
    return np.pad(biases, ((0, 0), (2, 0)))


def propose_by_qif(
    request: ParRequest, lattice: Lattice, budget: Budget
) -> tuple[Subset | None, IntArray | None]:
    """QIF proposes the combinations and their integers. An acceptance test then judges them."""
    problem = lattice.problem
    indices = _read_pairs(request.pairs or (), problem)
    f1, f2 = request.frequencies or (0.0, 0.0)
    if abs(f1 - f2) < 1e-3 * f1:
        raise invalid("frequencies", "must be those of two different carriers, in Hz.")
    beta = f2 / (f1 - f2)
    floats = _as_biases(problem.floats[None], indices, beta)[0]
    half = _as_biases(problem.symmetric_covariance(), indices, beta)
    covariance = _as_biases(half.T, indices, beta)
    limits = request.limits or _DEFAULT_LIMITS

    combinations = []
    values = []
    for i, j, first, lane in _fix_in_turn(floats, covariance, beta, limits):
        if expired(budget):
            break
        rows = np.zeros((2, lattice.n), np.int64)
        rows[(0, 1), indices[i - 1]] = 1
        if j > 0:
            rows[(0, 1), indices[j - 1]] = -1
        combinations.append(rows)
        values += [first, first - lane]
    if not combinations:
        return None, None
    subset = form_subset(problem, np.vstack(combinations), budget)
    return subset, np.array(values).astype(np.int64)
