"""Integer least squares by search and shrink."""

import math

import numpy as np

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.known_length import Sphere, completed
from ambifix.estimators.relaxation import prove
from ambifix.kernels.lattice.table import DONE, INEXACT, solve
from ambifix.kernels.start import first_search_work
from ambifix.problem.diagnosis import inexact
from ambifix.runtime.budget import Budget, spent

# Below this size the slack in a search is small, and the lower bound gains too little.
_RELAXATION_FROM = 40


def _plain_search(lattice: Lattice, count: int, most_work: float, budget: Budget) -> Found:
    integers, norms = np.empty((count, lattice.n), np.int64), np.empty(count)
    status = solve(lattice.table, lattice.steps, most_work, integers, norms, budget)
    if status == INEXACT:
        raise inexact()
    return Found(integers, norms.tolist(), status == DONE)


def _search_with_length(sphere: Sphere, count: int, budget: Budget) -> Found:
    found = sphere.search(count, budget)
    if found.complete:
        return found
    return completed(sphere, found, _plain_search(sphere.lattice, count, 0.0, budget))


def search(lattice: Lattice, count: int, budget: Budget) -> Found:
    """The `count` integer vectors with the smallest squared norms, or costs if a length is known.

    Each way of searching gets about the work that it takes to set up the next, stronger one.
    """
    parameters = lattice.problem.parameters
    if parameters is not None and parameters.known_length is not None:
        sphere = Sphere(lattice, parameters, parameters.known_length)
        return _search_with_length(sphere, count, budget)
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
