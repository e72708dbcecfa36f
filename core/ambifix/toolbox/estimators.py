"""The estimators beside search and shrink: rounding, bootstrapping, blocks and enumeration."""

import math
from collections.abc import Sequence

import numpy as np

from ambifix.errors import invalid, mismatch
from ambifix.lattice import Candidates, Lattice
from ambifix.least_squares import search
from ambifix.numerics.lattice import whiten
from ambifix.numerics.search import bootstrapped_norms, nearest
from ambifix.numerics.success import log_volume
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.schema import FixRequest
from ambifix.types import FloatArray


def found_at(lattice: Lattice, points: FloatArray, complete: bool) -> Candidates:
    norms = (lattice.whiten(lattice.floats - points) ** 2).sum(axis=1)
    return Candidates(lattice.restore(points), norms.tolist(), complete)


def round_each(lattice: Lattice) -> Candidates:
    return found_at(lattice, np.rint(lattice.floats)[None], True)


def bootstrap(lattice: Lattice, budget: Budget) -> Candidates:
    """Round each ambiguity given those before it (Teunissen 1998)."""
    point, norm = np.empty((1, lattice.n)), np.empty(1)
    # A search starts at the bootstrapped vector. With no allowance it ends there too.
    with allowance(budget, 0):
        nearest(lattice.lower, lattice.variances, lattice.floats, np.inf, True, point, norm, budget)
    return Candidates(lattice.restore(point), norm.tolist(), True)


def vectorial(lattice: Lattice, block_sizes: Sequence[int], budget: Budget) -> Candidates:
    """Search each block given those before it (Teunissen, Massarweh and Verhagen 2021)."""
    point, residuals, norm = np.empty((1, lattice.n)), np.empty(lattice.n), np.empty(1)
    complete, start = True, 0
    for size in block_sizes:
        block = slice(start, start + size)
        lower, variances = lattice.lower[block, block].copy(), lattice.variances[block]
        floats = lattice.floats[block] - lattice.lower[block, :start] @ residuals[:start]
        fixed = np.empty((1, size))
        complete &= nearest(lower, variances, floats, np.inf, True, fixed, norm, budget)[1]
        point[:, block] = fixed
        residuals[block] = whiten(lower, np.ones(size), floats - fixed)[0]
        start += size
    return found_at(lattice, point, complete)


# Integer least squares by listing an ellipsoid of fixed size (de Jonge and Tiberius 1996).


def initial_radius(lattice: Lattice, count: int, budget: Budget) -> float:
    """The χ² of an ellipsoid that holds `count` candidates (Verhagen and Li 2012).

    It comes from bootstrapping for up to n + 1 of them, and otherwise from the volume.
    """
    if count > lattice.n + 1:
        unit = log_volume(lattice.n, lattice.log_determinant, 1.0)
        return math.exp(2 / lattice.n * (math.log(1.5 * count) - unit))
    norms = np.sort(bootstrapped_norms(lattice.lower, lattice.variances, lattice.floats, budget))
    # The vector that sets the radius has to fall inside it, also when its norm is zero.
    return float(norms[count - 1] * (1 + 1e-9) + 1e-9 / lattice.variances.max())


def enumerate_ellipsoid(lattice: Lattice, count: int, budget: Budget) -> Candidates:
    points, norms = np.empty((count, lattice.n)), np.empty(count)
    radius = initial_radius(lattice, count, budget)
    while not expired(budget):
        found, finished = nearest(
            lattice.lower, lattice.variances, lattice.floats, radius, False, points, norms, budget
        )
        if not finished:
            break
        if found == count:
            return Candidates(lattice.restore(points), norms.tolist(), True)
        radius *= 2 ** (2 / lattice.n)  # The volume only estimates the count, so double it.
    # Out of time, and perhaps with nothing in hand. A shrinking search starts with candidates.
    return search(lattice, count, budget)._replace(complete=False)


# The integer vectors nearest to zero in the metric of Q. They bound the pull-in region.


def short_vectors(
    lattice: Lattice, count: int, budget: Budget, radius: float = np.inf
) -> tuple[FloatArray, FloatArray, bool]:
    """Up to `count` pairs ±u inside `radius`, shortest first, as one decorrelated u of each.

    Also returns their squared norms, and whether the search finished.
    """
    points, norms = np.empty((2 * count + 1, lattice.n)), np.empty(2 * count + 1)
    found, finished = nearest(
        lattice.lower, lattice.variances, np.zeros(lattice.n), radius, True, points, norms, budget
    )
    points, norms = points[1:found], norms[1:found]
    # Where the list ends in a tie, it may hold −u without u.
    points *= np.sign(points[np.arange(len(points)), (points != 0).argmax(axis=1)])[:, None]
    first = np.sort(np.unique(points + 0.0, axis=0, return_index=True)[1])[:count]
    return points[first], norms[first], finished


# The estimator that a request to `fix` names.


def check_method(request: FixRequest) -> None:
    if request.known_length is not None and request.method != "ils":
        raise invalid("known_length", f"needs the method ils, not {request.method}.")
    if (request.method == "vectorial") != (request.block_sizes is not None):
        raise invalid("block_sizes", "and method 'vectorial' go together. Give both or neither.")


def estimate_integers(request: FixRequest, lattice: Lattice, budget: Budget) -> Candidates:
    if (block_sizes := request.block_sizes) is not None:
        if sum(block_sizes) != lattice.n:
            complaint = f"add up to {sum(block_sizes)}, but there are {lattice.n} ambiguities."
            raise mismatch("block_sizes", complaint)
        return vectorial(lattice, block_sizes, budget)
    if request.method == "enumeration":
        return enumerate_ellipsoid(lattice, request.candidates, budget)
    if request.method == "bootstrap":
        return bootstrap(lattice, budget)
    if request.method == "round":
        return round_each(lattice.size_reduced())
    return search(lattice, request.candidates, budget)
