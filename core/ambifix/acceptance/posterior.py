"""How probable each integer vector is, over the family of error models."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.error_models import (
    FAULT_PRIOR,
    MEANINGLESS_PRIOR,
    SATELLITE_PRIOR,
    ErrorModels,
)
from ambifix.acceptance.length_evidence import weigh_with_length
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.found import Found
from ambifix.estimators.known_length import sphere_of
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior import hypotheses
from ambifix.kernels.posterior.hypotheses import TOTAL, UNLISTED, VECTOR
from ambifix.kernels.posterior.satellites import MOST_ROWS, is_explained, weigh_satellites
from ambifix.kernels.posterior.scales import posterior_scales
from ambifix.kernels.posterior.weighing import ROWS_A_MODEL, weigh_model
from ambifix.runtime.budget import Budget
from ambifix.types import FloatArray, IntArray

# Searching again without each satellite costs more than all else together. It is done only where
# the best integers are this doubtful, and fit this much worse than the stated covariance expects.
_DOUBTFUL, _POOR_FIT = 0.2, 1.5
# Whatever the true scale, wrong integers fit within an ellipsoid about as often as its volume. A
# fix may have ten times the failure rate as its risk. So a risk of at least ten times that volume
# keeps the rate even where the priors are far off. A little is added: two models are two chances.
_LUCK_FACTOR = 12.0
# Meaningless floats have a density of 1. Vectors far below that are covered by their expected mass.
_LEAST_DENSITY = 0.02
# From this size on, a deeper reduction shortens the walk by more than it costs.
_NETWORK_FROM = 100
_NO_SUMS = np.array(
    [math.log(MEANINGLESS_PRIOR), math.log(MEANINGLESS_PRIOR), -math.inf, -math.inf, 0, 0]
)


def risk_limit(failure_rate: float) -> float:
    """The highest probability of being wrong that a single fix may have.

    Most accepted fixes lie decades below the limit, so their mean risk is under a tenth of it.
    Above 0.001 there are fewer decades to spread over, and the limit rises more slowly.
    """
    return min(10 * failure_rate, 0.01 * math.pow(failure_rate / 0.001, 2 / 3), 0.5)


class Evidence(NamedTuple):
    """The hypotheses with log weights, before they are made probabilities."""

    rows: FloatArray
    sums: FloatArray
    luck_factor: float
    most_luck: float

    def posterior(self, models: ErrorModels) -> "Posterior":
        return Posterior(models, *hypotheses.normalise(*self), self)


class Posterior(NamedTuple):
    """Weighted hypotheses about a problem's integers, or about combinations of them."""

    models: ErrorModels
    rows: FloatArray  # As `kernels.posterior.hypotheses` describes them.
    unlisted: float  # The probability of all the vectors that have no row.
    evidence: Evidence

    def risk_of(self, integers: IntArray) -> float:
        return hypotheses.risk_of(self.rows, self.unlisted, integers)

    def weight_against(self, combinations: IntArray, values: IntArray) -> float:
        """The probability of the listed vectors whose combinations have other values."""
        differs = (self.rows[:, VECTOR:] @ combinations.T != values).any(axis=1)
        return float(self.rows[:, hypotheses.WEIGHT] @ differs)

    def likeliest(self, with_faults: bool = False) -> IntArray:
        return hypotheses.likeliest(self.rows, with_faults)

    def scales(self) -> FloatArray:
        return posterior_scales(self.rows, self.models.priors)


def posterior_of(
    space: Decorrelated,
    floats: FloatArray,
    found: Found,
    models: ErrorModels,
    failure_rate: float,
    budget: Budget,
    steady: bool = False,
) -> Posterior:
    """`floats` are those of `space`, with whatever whole cycles `found` has.

    `steady` says that a memory will all but rule out large errors, so that lighter vectors matter.
    """
    n, seeds, cutoff = space.n, found.integers[:2], min(failure_rate / 10, 1e-4)
    covariances, priors, faults, sources = models[:4]
    rows = np.empty((len(covariances) * ROWS_A_MODEL + MOST_ROWS, VECTOR + n))
    sums, count, each = _NO_SUMS.copy(), 0, space
    parameters = space.parameters
    constrained = parameters if parameters is not None and parameters.known_length else None
    with_length, length_sums = [], sums.copy() if constrained else sums
    for model in range(len(covariances)):
        if model > 0 or not space.reduced:
            each = Decorrelated(Problem(floats, covariances[model], constrained), budget)
        if constrained and (sphere := sphere_of(each)):
            with_length.append(
                weigh_with_length(sphere, model, priors[model], seeds, cutoff, length_sums, budget)
            )
        if n >= _NETWORK_FROM and model == 0 and each.bootstrapped_failure > failure_rate:
            each = each.deeply_reduced(budget)
        count = weigh_model(
            each.table,
            each.steps,
            model,
            priors[model],
            seeds,
            faults,
            sources,
            FAULT_PRIOR,
            SATELLITE_PRIOR,
            cutoff,
            _LEAST_DENSITY / 50 if steady else _LEAST_DENSITY,
            sums,
            rows,
            count,
            budget,
        )
    if constrained:
        # A fault moves the position by an unknown amount, so the length says nothing about one.
        faulty = rows[:count][rows[:count, hypotheses.KIND] != hypotheses.SOUND]
        kept, sums = np.vstack([*with_length, faulty]), length_sums
        rows, count = np.vstack([kept, rows[-MOST_ROWS:]]), len(kept)
    # A few ambiguities can never rule out luck. They pass if the stated model is strong, and fits.
    plainly_strong = space.bootstrapped_failure <= 0.01 and found.norms[0] <= n
    # The allowance for luck stops once it forbids the fix, so that a low probability stays true.
    luck = 0.0 if plainly_strong else _LUCK_FACTOR, 1.2 * risk_limit(failure_rate)
    posterior = Evidence(rows[:count], sums, *luck).posterior(models)
    if (
        found.norms[0] < _POOR_FIT * n
        or posterior.risk_of(seeds[0]) < _DOUBTFUL
        or is_explained(posterior.rows, _POOR_FIT)
    ):
        return posterior
    count += weigh_satellites(
        floats,
        covariances[0],
        space.variances.max(),
        priors[0],
        faults,
        sources,
        SATELLITE_PRIOR,
        max(sums[UNLISTED], sums[TOTAL] + math.log(cutoff)),
        rows[count:],
        budget,
    )
    return Evidence(rows[:count], sums, *luck).posterior(models)
