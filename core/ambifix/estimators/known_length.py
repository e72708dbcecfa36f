"""Candidates, and the fixed position, when the position's distance from a point is known."""

import math

import numpy as np

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.kernels.geodesy import local_axes
from ambifix.kernels.search.constrained import nearest_with_length, onto_sphere
from ambifix.problem.parameters import FloatParameters, KnownLength
from ambifix.results.answers import BaselineVector, Parameters
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import FloatArray, IntArray


def _principal(covariance: FloatArray, known: KnownLength) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues in order, and their axes as rows. Round-off may have made one negative."""
    eigenvalues, axes = np.linalg.eigh(covariance)
    least = max(1e-6 * eigenvalues[-1], (1e-9 * known.length) ** 2)
    return np.maximum(eigenvalues, least), np.ascontiguousarray(axes.T)


class Sphere:
    """A problem's position, about the centre of its sphere and along its fixed principal axes."""

    def __init__(self, lattice: Lattice, parameters: FloatParameters, known: KnownLength) -> None:
        self.lattice, self.known, chosen = lattice, known, parameters.position
        self.eigenvalues, axes = _principal(lattice.fixed_covariance[chosen][:, chosen], known)
        self.position: FloatArray = axes @ (parameters.values[chosen] - known.origin)
        self.gain: FloatArray = axes @ lattice.gain[chosen]

    def cost_of(self, integers: IntArray) -> list[float]:
        costs, nearest = [], np.empty(len(self.position))
        for residual in self.lattice.whitened_residuals(integers):
            position, known = self.position - self.gain @ residual, self.known
            extra = onto_sphere(position, self.eigenvalues, known.length, known.sigma**2, nearest)
            costs.append(float(residual @ residual) + extra)
        return costs

    def search(self, count: int, budget: Budget) -> Found:
        """The `count` vectors that cost least, by search and expansion."""
        lattice, known = self.lattice, self.known
        later = np.cumsum((self.gain**2).sum(axis=0)[::-1])[::-1]
        spreads = self.eigenvalues[-1] + np.append(later[1:], 0.0)
        points, costs = np.empty((count, lattice.n)), np.empty(count)
        radius, found, finished = lattice.n / 8, 0, True
        while finished and found < count:
            # Each round lists a few times as many vectors as the one before.
            radius *= max(4 ** (2 / lattice.n), 1.5)
            found, finished = nearest_with_length(
                lattice.lower,
                lattice.variances,
                lattice.floats,
                self.position,
                self.gain,
                self.eigenvalues,
                spreads,
                known.length,
                known.sigma**2,
                radius,
                points,
                costs,
                budget,
            )
        return Found(lattice.restore(points[:found]), costs[:found].tolist(), finished)


def completed(sphere: Sphere, found: Found, unconstrained: Found) -> Found:
    """Fill up the candidates of a search that was cut short with the `unconstrained` ones."""
    listed = {tuple(row) for row in found.integers.tolist()}
    more = unconstrained.integers[[tuple(r) not in listed for r in unconstrained.integers.tolist()]]
    costs = np.array(found.norms + sphere.cost_of(more))
    order = costs.argsort()[: len(unconstrained.norms)]
    return Found(np.vstack([found.integers, more])[order], costs[order].tolist(), False)


def search_briefly(sphere: Sphere, count: int, budget: Budget) -> Found:
    with allowance(budget, 100_000 + 300 * sphere.lattice.n**2):
        return sphere.search(count, budget)


def with_length(
    fixed: Parameters, given: FloatParameters
) -> tuple[Parameters, BaselineVector | None]:
    """The parameters given the length as well, and the baseline that they make."""
    known, chosen = given.known_length, given.position
    if known is None:
        return fixed, None
    eigenvalues, axes = _principal(fixed.covariance[chosen][:, chosen], known)
    position, nearest = axes @ (fixed.values[chosen] - known.origin), np.empty(len(axes))
    onto_sphere(position, eigenvalues, known.length, known.sigma**2, nearest)
    length = max(float(np.linalg.norm(nearest)), 1e-300)
    direction = nearest @ axes / length

    # About that point, the length is one more linear observation, along the direction.
    along = fixed.covariance[:, chosen] @ direction
    own = float(eigenvalues @ (nearest / length) ** 2)
    along[chosen] = (eigenvalues * nearest / length) @ axes
    values = fixed.values + along * float((nearest - position) @ nearest) / length / own
    values[chosen] = known.origin + nearest @ axes
    covariance = fixed.covariance - np.outer(along, along) / (own + known.sigma**2)
    block = covariance[chosen][:, chosen]
    across = max(float(block.trace() - direction @ block @ direction), 0.0)
    heading = pitch = None
    if len(local := local_axes(given.frame, given.values, chosen)):
        east, north, up = (local @ direction).tolist()
        heading = math.degrees(math.atan2(east, north)) % 360
        pitch = math.degrees(math.atan2(up, math.hypot(east, north)))
    baseline = BaselineVector(
        length=length,
        direction=direction,
        direction_sigma=min(math.sqrt(across) / length, math.pi),
        heading=heading,
        pitch=pitch,
    )
    return Parameters(values=values, covariance=covariance), baseline
