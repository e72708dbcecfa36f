"""The threshold for a failure rate, by adaptive importance sampling.

The stages depend on the covariance, the rate and the seed, never on the floats. Each brackets the
threshold, so most decisions end after the first (compare Verhagen 2005, section 5.7.3).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ambifix import simulation
from ambifix.budget import Budget
from ambifix.decorrelation import Decorrelated
from ambifix.kernels.aperture import Test
from ambifix.kernels.clock import WORK
from ambifix.kernels.jit import FloatArray
from ambifix.kernels.sampling import FEATURES, SCORE, WEIGHT
from ambifix.kernels.tilt import Tilt, tune

_FIRST_STAGE, _GROWTH, _LAST_STAGE = 48, 4, 200_000
# Standard errors. An early stage must be very sure, since a later one would overrule it. The last
# keeps the failure rate under the one asked for with 95% confidence.
_EARLY_SIGMAS, _FINAL_SIGMAS = 3.5, 1.645
# Below this many effective samples a standard error is itself unreliable.
_FEWEST_EFFECTIVE = 30
_TUNING_SAMPLES = 192
_MOST_WORK_A_SAMPLE = 200_000.0


class Curve:
    """The estimated failure rate as a function of the threshold."""

    def __init__(self, samples: FloatArray, rate: float) -> None:
        # A sample that could not be scored counts as an accepted wrong fix.
        scores = np.fmax(samples[:, SCORE], -np.inf)
        self.samples, self.count = samples, len(samples)
        self.order = scores.argsort(kind="stable")[: np.count_nonzero(scores < np.inf)]
        self.scores = scores[self.order]
        self.weights = samples[self.order, WEIGHT] / self.count
        self.rates = self.weights.cumsum()
        self.errors = np.sqrt((self.weights**2).cumsum())
        # With few failures in hand, allow for one more that is as heavy as any of them.
        self.unseen = max(self.weights[: self.rates.searchsorted(rate) + 1].max(initial=0.0), 0.0)

    def highest_safe(self, rate: float, sigmas: float, ceiling: float) -> float:
        """The highest threshold whose failure rate is below `rate` by this many errors."""
        bounds = self.rates + sigmas * (self.errors + self.unseen)
        safe = int(bounds.searchsorted(rate, "right"))
        if safe < _FEWEST_EFFECTIVE:
            return -math.inf
        return ceiling if safe == len(bounds) else float(self.scores[safe - 1])

    def lowest_unsafe(self, rate: float, sigmas: float) -> float:
        unsafe = self.rates - sigmas * self.errors > rate
        return float(self.scores[unsafe.argmax()]) if unsafe.any() else math.inf

    def at(self, threshold: float) -> tuple[float, float]:
        """The failure rate and its standard error."""
        last = int(self.scores.searchsorted(threshold, "right")) - 1
        return (float(self.rates[last]), float(self.errors[last])) if last >= 0 else (0.0, 0.0)

    def retune(self, tilt: Tilt, space: Decorrelated, accepted: int) -> Tilt:
        """Aim the next stage at the `accepted` lowest scores, or as near as these samples allow."""
        unscored = int(self.scores.searchsorted(-np.inf, "right"))
        stop = min(max(accepted, unscored + 12), len(self.order))
        if stop - unscored < 4:  # Nearly every sample left the pull-in region: narrow them.
            return tilt[0], tilt[1], 2 * tilt[2] + 4
        chosen = slice(unscored, stop, 1 + (stop - unscored) // _TUNING_SAMPLES)
        features = self.samples[self.order[chosen], FEATURES:]
        return tune(tilt, space.variances, features, self.weights[chosen].copy())


class Stage(NamedTuple):
    """Scores up to `safe` meet the failure rate, and those from `unsafe` on do not."""

    safe: float
    unsafe: float
    final: bool
    resolved: bool  # False if the work allowed left the threshold needlessly strict.
    curve: Curve
    tilt: Tilt


def stages(
    space: Decorrelated,
    test: Test,
    rate: float,
    precision: float,
    ceiling: float,
    work: float,
    seed: int,
    budget: Budget,
    threshold: float | None = None,
) -> Iterator[Stage]:
    """Ever larger samples, until the rate's relative error is `precision` or `work` is spent.

    With a `threshold`, its failure rate is estimated instead, and `rate` is a first guess. The
    stages end without a final one if the time runs out.
    """
    # A strong model fails halfway to a neighbour (t = ½). A weak one fails anywhere in the pull-in
    # region, whose variance is 1/12 a level (τ = 12).
    weakness = space.bootstrapped_failure
    tilt: Tilt = (0.55 - 0.45 * weakness, 0.0, 40 * weakness)
    count, drawn, cap = _FIRST_STAGE, 0, ceiling
    work_limit = budget[WORK] + work
    while True:
        before = budget[WORK]
        samples = simulation.draw(
            space,
            test,
            count,
            seed,
            drawn,
            budget,
            tilt=tilt,
            wrong=True,
            cap=cap,
            negligible=1e-3 * rate if threshold is None else -1.0,
            most_work=_MOST_WORK_A_SAMPLE,
        )
        if samples is None:
            return
        drawn += count
        curve = Curve(samples, rate)
        if threshold is None:
            accepted = int(curve.rates.searchsorted(1.5 * rate)) + 1
            level = min(int(curve.rates.searchsorted(rate)), len(curve.rates) - 1)
            error = (curve.errors[level] + curve.unseen) / rate if level >= 0 else math.inf
        else:
            accepted = int(curve.scores.searchsorted(threshold, "right"))
            estimate, error = curve.at(threshold)
            error = error / estimate if estimate else math.inf
        if len(curve.rates) < _FEWEST_EFFECTIVE:
            error = math.inf

        affordable = count * (work_limit - budget[WORK]) / (budget[WORK] - before)
        needed = 1.3 * count * (error / precision) ** 2
        following = int(min(_GROWTH * count, max(needed, 1.5 * count), affordable, _LAST_STAGE))
        if error <= precision or following <= count:
            safe = curve.highest_safe(rate, _FINAL_SIGMAS, cap)
            unsafe = curve.lowest_unsafe(rate, _FINAL_SIGMAS)
            yield Stage(safe, unsafe, True, error <= 0.1 or safe == ceiling, curve, tilt)
            return
        unsafe = curve.lowest_unsafe(rate, _EARLY_SIGMAS)
        yield Stage(curve.highest_safe(rate, _EARLY_SIGMAS, cap), unsafe, False, False, curve, tilt)
        if threshold is None:
            cap = min(cap, curve.lowest_unsafe(2 * rate, _EARLY_SIGMAS))
        tilt, count = curve.retune(tilt, space, accepted), following
