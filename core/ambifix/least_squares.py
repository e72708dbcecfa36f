"""Integer least squares by search and shrink, with stronger means as a search grows long."""

import math

import numpy as np

from ambifix.lattice import Candidates, Lattice
from ambifix.numerics.decorrelation import first_search_work
from ambifix.numerics.known_length import (
    Sphere,
    list_near_length,
    make_sphere,
    onto_sphere,
    search_sphere,
)
from ambifix.numerics.lattice import DONE, INEXACT, solve
from ambifix.problem import inexact
from ambifix.relaxation import prove
from ambifix.runtime.budget import Budget, spent
from ambifix.types import IntArray

# Below this size the slack in a search is small, and the lower bound gains too little.
_RELAXATION_FROM = 40


def _plain_search(lattice: Lattice, count: int, most_work: float, budget: Budget) -> Candidates:
    integers, norms = np.empty((count, lattice.n), np.int64), np.empty(count)
    status = solve(lattice.table, lattice.steps, most_work, integers, norms, budget)
    if status == INEXACT:
        raise inexact()
    return Candidates(integers, norms.tolist(), status == DONE)


def _make_sphere(lattice: Lattice) -> Sphere:
    parameters = lattice.problem.parameters
    assert parameters is not None
    assert parameters.known_length is not None
    fixed = lattice.fixed_covariance
    axes = parameters.position
    return make_sphere(parameters.values, lattice.gain, fixed, axes, parameters.known_length)


def seed_with_length(lattice: Lattice, budget: Budget) -> IntArray:
    """Vectors that agree with the known length, for the posterior to start from."""
    return list_near_length(lattice.table, lattice.steps, _make_sphere(lattice), budget)


def _search_with_length(lattice: Lattice, count: int, budget: Budget) -> Candidates:
    """If the search is cut short, the unconstrained candidates fill up the list."""
    sphere = _make_sphere(lattice)
    integers, norms, finished = search_sphere(lattice.table, lattice.steps, sphere, count, budget)
    if finished:
        return Candidates(integers, norms.tolist(), True)
    listed = {tuple(row) for row in integers.tolist()}
    plain = _plain_search(lattice, count, 0.0, budget).integers
    more = plain[[tuple(row) not in listed for row in plain.tolist()]]
    costs = norms.tolist()
    nearest = np.empty(len(sphere.position))
    for residual in lattice.whitened_residuals(more):
        position = sphere.position - sphere.gain @ residual
        extra = onto_sphere(position, sphere.eigenvalues, sphere.length, sphere.variance, nearest)
        costs.append(float(residual @ residual) + extra)
    order = np.argsort(costs)[:count]
    return Candidates(np.vstack([integers, more])[order], [costs[i] for i in order], False)


def search(lattice: Lattice, count: int, budget: Budget) -> Candidates:
    """The `count` integer vectors with the smallest squared norms, or costs if a length is known.

    Each way of searching gets about the work that it takes to set up the next, stronger one.
    """
    parameters = lattice.problem.parameters
    if parameters is not None and parameters.known_length is not None:
        return _search_with_length(lattice, count, budget)
    n, found = lattice.n, lattice.first_search
    if found is None or len(found.norms) != count:
        found = _plain_search(lattice, count, first_search_work(n, lattice.reduced), budget)
    if found.complete or spent(budget):
        return found
    lattice = lattice.deeply_reduced(budget)
    if spent(budget):
        return found
    most_work = 2e6 + 5 * n * n if n >= _RELAXATION_FROM else math.inf
    again = _plain_search(lattice, count, most_work, budget)
    found = again if again.complete or again.norms < found.norms else found
    return found if found.complete or spent(budget) else prove(lattice, found, budget)
