"""The statistics of the named tests, the thresholds that keep a failure rate, and their rates."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri, chndtr, erf, ndtr

from ambifix.lattice import Candidates, Lattice
from ambifix.numerics.apertures import (
    BOOTSTRAP,
    DIFFERENCE,
    ELLIPSOIDAL,
    LEAST_SQUARES,
    ODDS,
    PROJECTOR,
    RATIO,
    Aperture,
    difference_failure_bound,
    ratio_failure_bound,
    score_residual,
)
from ambifix.numerics.importance import Tilt
from ambifix.numerics.sampling import SCORE, WEIGHT
from ambifix.policy import Policy
from ambifix.results.answers import Rates, Reason
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.runtime.clock import WORK
from ambifix.toolbox.calibration import Calibration
from ambifix.toolbox.estimators import short_vectors
from ambifix.toolbox.simulation import UNTILTED, draw_samples
from ambifix.types import IntArray

_KINDS = {
    "ratio": RATIO,
    "f_ratio": RATIO,
    "difference": DIFFERENCE,
    "projector": PROJECTOR,
    "ellipsoidal": ELLIPSOIDAL,
    "bootstrap": BOOTSTRAP,
    "least_squares": LEAST_SQUARES,
    "optimal": ODDS,
    "penalized": ODDS,
}
# Summing stops at these odds against the best integers. No test accepts beyond them.
LARGEST_ODDS = 1000.0
# The posterior weight that the odds may leave out, in simulation and for the caller's floats.
# The latter sum is the larger, which errs toward rejecting.
_SIMULATED_NEGLECT, OBSERVED_NEGLECT = 1e-3, 1e-8


class Statistic(NamedTuple):
    name: str
    residuals: Mapping[str, Any] | None = None

    @property
    def kind(self) -> int:
        return _KINDS[self.name]

    def kernel_test(self, n: int, neglect: float = _SIMULATED_NEGLECT) -> Aperture:
        if self.kind == ODDS:
            return Aperture(self.kind, 0.0, -2 * math.log(neglect), float(chdtri(n, neglect)))
        redundancy = (
            self.residuals["redundancy"] if self.name == "f_ratio" and self.residuals else 0
        )
        return Aperture(self.kind, float(redundancy), 0.0, 0.0)

    def ceiling(self, lattice: Lattice) -> float:
        """A threshold that accepts the whole pull-in region."""
        if self.kind in (ELLIPSOIDAL, PROJECTOR):
            return math.sqrt((0.25 / lattice.variances).sum())
        return {DIFFERENCE: 0.0, ODDS: LARGEST_ODDS}.get(self.kind, 1.0)

    def shown(self, score: float) -> float:
        """A score as the statistic or threshold of table 5.4 of Verhagen (2005)."""
        if self.kind == DIFFERENCE:
            return 0.0 - score
        return 1 + score if self.kind == ODDS else score

    def score_of(self, threshold: float) -> float:
        """The inverse of `shown`, for a caller's threshold."""
        if self.kind == RATIO:
            return 1 / threshold if threshold > 1 else threshold
        if self.kind == DIFFERENCE:
            return -threshold
        return threshold - 1 if self.kind == ODDS else threshold

    def observe(
        self, lattice: Lattice, found: Candidates, proposed: IntArray | None, budget: Budget
    ) -> tuple[float, bool]:
        """Score the best integers, or those `proposed` instead. Also say if that finished."""
        norm, rival = found.norms[:2]
        pair = found.integers[:2]
        if proposed is not None:
            pair = np.stack([proposed, pair[0]])
            norm, rival = float((lattice.whitened_residuals(pair)[0] ** 2).sum()), norm
        if self.kind == RATIO:
            offset = (
                self.residuals["squared_norm"] if self.name == "f_ratio" and self.residuals else 0
            )
            return min((offset + norm) / max(offset + rival, 1e-300), 1e12), True
        if self.kind == DIFFERENCE:
            return norm - rival, True
        if self.kind == ELLIPSOIDAL:
            return math.sqrt(norm), True

        own, other = lattice.whitened_residuals(pair)
        if self.kind == BOOTSTRAP:
            return 2 * float(np.abs(own * np.sqrt(lattice.variances)).max()), True
        length = max(float(np.linalg.norm(own - other)), 1e-300)
        projection = abs(float(own @ (own - other))) / length
        if self.kind == PROJECTOR:
            return projection, True
        # From the nearest rival alone, these two scores have a lower bound.
        if self.kind == ODDS:
            least = math.exp(min(0.5 * (norm - rival), math.log(LARGEST_ODDS)))
        else:
            least = 2 * projection / length
        if proposed is not None or not found.complete:
            return least, True
        score = self._search(lattice, pair[:1], budget)
        if math.isnan(score):
            return least, False
        return min(score, 2 * LARGEST_ODDS if self.kind == ODDS else 1.0), True

    def _search(self, lattice: Lattice, best: IntArray, budget: Budget) -> float:
        residual = lattice.floats - lattice.points(best)[0]
        fixed = (lattice.lower, lattice.variances, residual, 0.0, self.ceiling(lattice), budget)
        return score_residual(self.kernel_test(lattice.n, OBSERVED_NEGLECT), *fixed)


# Exact rates of the ellipsoidal and bootstrapped apertures (Verhagen 2005, 5.12 and 5.28).
#
# The failure rate is a sum over the integers. Where it has too many terms, or the ellipsoids
# overlap, there is no closed form to use, and the caller simulates.

_MOST_TERMS, _MOST_WORK = 1000, 100_000
_NEGLECTED = 1e-10


class ClosedForm(NamedTuple):
    success: Callable[[float], float]
    failure: Callable[[float], float]
    widest: float  # The largest aperture for which both hold.

    def aperture(self, rate: float) -> float | None:
        """The largest aperture within `rate`, by bisection. None if that is past `widest`."""
        if self.failure(self.widest) <= rate:
            return None
        low, high = 0.0, self.widest
        while high - low > 1e-6 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.failure(middle) <= rate else (low, middle)
        return low


def closed_form(name: str, lattice: Lattice, budget: Budget) -> ClosedForm | None:
    if name not in ("ellipsoidal", "bootstrap"):
        return None
    n, sigmas = lattice.n, np.sqrt(lattice.variances)
    with allowance(budget, _MOST_WORK):
        reach = math.sqrt((0.25 / lattice.variances).sum())
        if name == "ellipsoidal":
            _, shortest, finished = short_vectors(lattice, 1, budget)
            if not finished:
                return None
            reach = math.sqrt(shortest[0]) / 2
        # The apertures are disjoint, so those beyond this radius hold less than the χ² tail.
        radius = (reach + math.sqrt(chdtri(n, _NEGLECTED))) ** 2
        vectors, norms, finished = short_vectors(lattice, _MOST_TERMS, budget, radius)
    if not finished or len(norms) == _MOST_TERMS:
        return None
    if name == "ellipsoidal":
        return ClosedForm(
            lambda mu: float(chdtr(n, mu**2)),
            lambda mu: 2 * float(chndtr(mu**2, n, norms).sum()),
            reach,
        )
    distances = np.abs(lattice.whiten(vectors)) if len(vectors) else vectors

    def failure(mu: float) -> float:
        half = mu / 2 / sigmas
        return 2 * float((ndtr(half - distances) - ndtr(-half - distances)).prod(axis=1).sum())

    return ClosedForm(lambda mu: float(erf(mu / math.sqrt(8) / sigmas).prod()), failure, 1.0)


# The threshold that a failure rate sets, by the cheapest way that settles the decision.

_DEEP_REDUCTION_FROM = 20
# The relative error allowed in a simulated failure rate.
_PRECISION = 0.01


class Ruling(NamedTuple):
    reason: Reason
    threshold: float | None = None  # As a score.


def compare(score: float, threshold: float) -> Ruling:
    return Ruling("passed" if score <= threshold else "threshold_not_met", threshold)


def _failure_bound(statistic: Statistic, lattice: Lattice, score: float) -> float:
    """An upper bound on the failure rate that a threshold at `score` has."""
    if statistic.kind == DIFFERENCE:
        return difference_failure_bound(lattice.variances, -score)
    if statistic.kind == RATIO:  # The F-ratio accepts no more than the ratio.
        return ratio_failure_bound(lattice.variances, min(score, 1.0))
    if statistic.kind == ODDS:  # The failure rate is the mean odds of the right fixes.
        return score + OBSERVED_NEGLECT
    return 1.0


def _proven_threshold(statistic: Statistic, lattice: Lattice, rate: float) -> float:
    """The widest threshold that the bound allows, by bisection. At worst it accepts nothing."""
    low, high = (-1e3, 0.0) if statistic.kind == DIFFERENCE else (0.0, 1.0)
    for _ in range(32):
        middle = (low + high) / 2
        safe = _failure_bound(statistic, lattice, middle) <= rate
        low, high = (middle, high) if safe else (low, middle)
    return low


def _bases(statistic: Statistic, lattice: Lattice, budget: Budget) -> Iterator[Lattice]:
    """The decorrelations to try in turn. A better one tightens the bounds.

    The bootstrap test's region depends on the decorrelation, so it keeps its own.
    """
    yield lattice
    if lattice.n >= _DEEP_REDUCTION_FROM and statistic.kind != BOOTSTRAP:
        deep = lattice.deeply_reduced(budget)
        if not expired(budget):
            yield deep


def judge(
    statistic: Statistic,
    score: float,
    original: Lattice,
    policy: Policy,
    budget: Budget,
) -> Ruling:
    """Accept `score` or not. The threshold is worked out only if needed, or asked for."""
    ceiling = statistic.ceiling(original)
    if policy.threshold is not None:
        fixed = statistic.score_of(policy.threshold)
        saturated = statistic.kind == ODDS and score > ceiling
        return Ruling("threshold_not_met", fixed) if saturated else compare(score, fixed)
    rate, ruling_only = policy.failure_rate, not policy.with_rates
    for lattice in _bases(statistic, original, budget):
        if lattice.bootstrapped_failure <= rate:
            # The search fails no more often than bootstrapping does (Teunissen 1999).
            return Ruling("strong_model", None if ruling_only else ceiling)
        if ruling_only and _failure_bound(statistic, lattice, score) <= rate:
            return Ruling("passed")
    form = closed_form(statistic.name, lattice, budget)
    if form is not None and (exact := form.aperture(rate)) is not None:
        return compare(score, exact)

    test = statistic.kernel_test(lattice.n)
    calibration = Calibration(lattice, test, 2 * policy.work, policy.seed, budget)
    for stage in calibration.stages(rate, _PRECISION, ceiling):
        if expired(budget):  # A step before may have been cut, and a rerun might then differ.
            break
        if stage.final:
            threshold = max(stage.safe, _proven_threshold(statistic, lattice, rate))
            if not stage.resolved and threshold < score < stage.unsafe:
                return Ruling("rate_unresolved", threshold)
            return compare(score, threshold)
        if ruling_only and not stage.safe < score < stage.unsafe:
            return Ruling("passed" if score <= stage.safe else "threshold_not_met")
    return Ruling(
        "rate_unresolved", None if ruling_only else _proven_threshold(statistic, lattice, rate)
    )


# The success, failure and undecided rates of a test at a threshold.

_PILOT, _MOST_SAMPLES = 32, 200_000


def outcome_rates(
    statistic: Statistic, threshold: float, lattice: Lattice, policy: Policy, budget: Budget
) -> Rates | None:
    """The rates at `threshold`, in closed form or by simulation. None if the time runs out."""
    form = closed_form(statistic.name, lattice, budget)
    if form is not None and threshold <= form.widest:
        return outcome_probabilities(form.success(threshold), form.failure(threshold))
    test, work, seed = statistic.kernel_test(lattice.n), policy.work / 4, policy.seed
    threshold = min(threshold, statistic.ceiling(lattice))
    calibration = Calibration(lattice, test, work, seed, budget)
    failure = calibration.failure_rate(threshold, _PRECISION)
    if failure is None:
        return None

    # A narrow aperture is rarely hit by plain samples, so narrow them as for the failures.
    narrowed = Tilt(0.0, calibration.tilt.kappa / 2, calibration.tilt.tau / 2)
    tilt, count = UNTILTED, _PILOT
    for last in (False, True):
        before = budget[WORK]
        samples = draw_samples(lattice, test, count, seed, 0, budget, tilt=tilt, cap=threshold)
        if samples is None:
            return None
        accepted = samples[:, SCORE] <= threshold
        if not last:
            count = int(min(max(count * work / (budget[WORK] - before), count), _MOST_SAMPLES))
            tilt = narrowed if accepted.mean() < 0.25 else tilt
    assert samples is not None
    success = float((samples[:, WEIGHT] * accepted).mean())
    return outcome_probabilities(success, min(failure, lattice.bootstrapped_failure))


def outcome_probabilities(success: float, failure: float) -> Rates:
    success = min(success, 1 - failure)
    return Rates(
        success=success,
        failure=failure,
        undecided=max(1 - success - failure, 0.0),
        success_given_fix=success / (success + failure) if success + failure else None,
    )
