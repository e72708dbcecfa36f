"""How probable each integer vector is, over the family of error models."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ambifix.acceptance.error_models import (
    FAULT_PRIOR,
    MEANINGLESS_PRIOR,
    SATELLITE_PRIOR,
    ErrorModels,
)
from ambifix.acceptance.length_evidence import ROWS_WITH_LENGTH, weigh_with_length
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior.family import weigh_family
from ambifix.kernels.posterior.hypotheses import RADIUS, VECTOR
from ambifix.kernels.posterior.satellites import MOST_ROWS, is_unexplained, weigh_satellites
from ambifix.kernels.posterior.scales import conclude
from ambifix.kernels.posterior.weighing import ROWS_A_MODEL
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray

# Searching again without each satellite costs more than all else together. It is done only where
# the best integers are this doubtful, and fit this much worse than the stated covariance expects.
_DOUBTFUL, _POOR_FIT = 0.2, 1.5
# Nor is it done in a model that fails this often even with all its satellites.
_TOO_WEAK = 0.1
# Meaningless floats have a density of 1. Vectors far below that are covered by their expected mass.
_LEAST_DENSITY = 0.02
# From this size on, a deeper reduction shortens the walk by more than it costs.
_NETWORK_FROM = 100

_MOST_HYPOTHESES = 2 * ROWS_A_MODEL + ROWS_WITH_LENGTH + MOST_ROWS


@lru_cache(maxsize=64)
def risk_limit(failure_rate: float) -> float:
    """The highest probability of being wrong that a single fix may have.

    Most accepted fixes lie decades below the limit, so their mean risk is under a tenth of it.
    Above 0.001 there are fewer decades to spread over, and the limit rises more slowly.
    """
    return min(10 * failure_rate, 0.01 * math.pow(failure_rate / 0.001, 2 / 3), 0.5)


@dataclass(slots=True)
class Posterior:
    """Weighted hypotheses about a problem's integers, or about combinations of them.

    Only kernels look into the arrays, which `kernels.posterior.hypotheses` describes. More
    evidence, such as a memory, changes them in place.
    """

    models: ErrorModels
    rows: FloatArray  # One for each hypothesis.
    room: FloatArray  # `rows`, and then unused ones.
    sums: FloatArray
    scales: FloatArray  # What the hypotheses say of each model's scale.
    unlisted: float  # The probability of all the vectors that have no row.

    def conclude(self, count: int) -> None:
        """Work out the probabilities again, now that `count` rows are in use."""
        self.rows = self.room[:count]
        self.unlisted = conclude(self.rows, self.sums, self.models.priors, self.scales)


def posterior_of(
    space: Decorrelated,
    floats: FloatArray,
    found: Found,
    models: ErrorModels,
    failure_rate: float,
    budget: Budget,
    steady: bool = False,
) -> Posterior:
    """Weigh the integer vectors near the `floats`, under all the error `models`.

    `floats` are those of `space`, with whatever whole cycles `found` has.

    `steady` says that a memory will all but rule out large errors, so that lighter vectors matter.
    """
    n, cutoff, stated = space.n, min(failure_rate / 10, 1e-4), space
    if not space.reduced:
        stated = Decorrelated(Problem(floats, models.covariances[0]), budget)
    if n >= _NETWORK_FROM and stated.bootstrapped_failure > failure_rate:
        stated = stated.deeply_reduced(budget)
    sums, scales = np.empty(RADIUS + 2), np.empty((2, 3))
    room = np.empty((_MOST_HYPOTHESES, VECTOR + n))
    count, unlisted = weigh_family(
        stated.table,
        stated.steps,
        floats,
        models.covariances,
        models.priors,
        found.integers,
        models.faults,
        models.sources,
        FAULT_PRIOR,
        SATELLITE_PRIOR,
        MEANINGLESS_PRIOR,
        cutoff,
        _LEAST_DENSITY / 50 if steady else _LEAST_DENSITY,
        found.norms[0],
        space.bootstrapped_failure,
        space.largest_variance,
        # Luck may raise the risk until it forbids the fix, but no further than that.
        1.2 * risk_limit(failure_rate),
        sums,
        room,
        scales,
        budget,
    )
    posterior = Posterior(models, room[:count], room, sums, scales, unlisted)
    if space.parameters is not None and space.parameters.known_length is not None:
        problem = Problem(floats, models.covariances[0], space.parameters)
        count = weigh_with_length(problem, found, models, cutoff, sums, room, count, budget)
        posterior.conclude(count)
    return posterior


def add_satellite_searches(
    posterior: Posterior, space: Decorrelated, floats: FloatArray, found: Found, budget: Budget
) -> None:
    """Search again without each satellite, if that may explain why nothing fits.

    It can show what to leave out, but it never makes a whole fix pass, so only `par` asks for it.
    """
    if found.norms[0] < _POOR_FIT * space.n or space.bootstrapped_failure > _TOO_WEAK:
        return
    if not is_unexplained(posterior.rows, posterior.unlisted, found.integers, _DOUBTFUL, _POOR_FIT):
        return
    models, count = posterior.models, len(posterior.rows)
    added = weigh_satellites(
        floats,
        models.covariances,
        space.largest_variance,
        models.priors,
        models.faults,
        models.sources,
        SATELLITE_PRIOR,
        posterior.sums,
        posterior.room[count : count + MOST_ROWS],
        budget,
    )
    if added:
        posterior.conclude(count + added)
