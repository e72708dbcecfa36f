"""The threshold for a failure rate, by adaptive importance sampling.

The stages depend on the covariance, the rate and the seed, never on the floats. Each brackets the
threshold, so most decisions end after the first (compare Verhagen 2005, section 5.7.3).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ambifix.lattice import Lattice
from ambifix.numerics.apertures import Aperture
from ambifix.numerics.importance import Tilt
from ambifix.numerics.sampling import SCORE, WEIGHT, bracket, next_tilt
from ambifix.runtime.budget import Budget
from ambifix.runtime.clock import WORK
from ambifix.toolbox.simulation import UNTILTED, draw_samples
from ambifix.types import FloatArray, IntArray

_FIRST_STAGE, _GROWTH, _LAST_STAGE = 16, 4, 500_000
# The margins, in standard errors. An early stage must be very sure, since a later one could
# overrule it. The last keeps the failure rate under the one asked for with 90% confidence.
_EARLY_SIGMAS, _FINAL_SIGMAS = 3.0, 1.3
_USABLE_ERROR = 0.15
_MOST_WORK_A_SAMPLE = 200_000.0


class Stage(NamedTuple):
    """Scores up to `safe` meet the failure rate, and those from `unsafe` on do not."""

    safe: float
    unsafe: float
    final: bool = False
    # Whether the work allowed gave a threshold that is not needlessly strict.
    resolved: bool = False


def _first_tilt(lattice: Lattice, rate: float) -> Tilt:
    """A first guess of the tilt. It only sets how soon the samples are well aimed.

    A strong model fails halfway to a neighbouring integer, which is t = ½. A weak one fails
    anywhere, so its samples must be narrowed by some factor 1 + x. That lowers the logarithm of
    their probability by about n x² / 4(1 + x), and x is chosen so that it comes down to `rate`.
    """
    weakness, variance = lattice.bootstrapped_failure, lattice.adop**2
    cost = 2 * weakness * math.log(max(weakness / rate, 1.0)) / lattice.n
    x = cost + math.sqrt(cost * cost + 2 * cost)
    # Floats that are uniform over a pull-in region have a variance of 1/12 at each level.
    tau = x / min(variance, 1 / 12) + max(12 - 1 / variance, 0.0)
    return Tilt(0.6 - 0.5 * weakness, 0.0, tau)


class Calibration:
    """Ever larger samples of wrong fixes, each aimed by the one before."""

    def __init__(
        self, lattice: Lattice, test: Aperture, work: float, seed: int, budget: Budget
    ) -> None:
        self.lattice, self.test, self.seed, self.budget = lattice, test, seed, budget
        self.tilt = UNTILTED
        self._count, self._drawn = _FIRST_STAGE, 0
        self._work_left, self._last_work, self._lightest = work, 0.0, 0.0

    def stages(self, rate: float, precision: float, ceiling: float) -> Iterator[Stage]:
        """Yield ever narrower brackets of the threshold for the failure `rate`.

        The final one has the relative error `precision`. If the time runs out, no stage is final.
        """
        self.tilt = _first_tilt(self.lattice, rate)
        while (drawn := self._draw(ceiling)) is not None:
            safe, unsafe, error, below = bracket(*drawn, rate, _EARLY_SIGMAS, ceiling)
            if not self._grow(error / precision):
                safe, unsafe, _, _ = bracket(*drawn, rate, _FINAL_SIGMAS, ceiling)
                yield Stage(safe, unsafe, True, error <= _USABLE_ERROR)
                return
            yield Stage(safe, unsafe)
            self._aim(*drawn, below + below // 4)

    def failure_rate(self, threshold: float, precision: float) -> float | None:
        """The failure rate of the test at `threshold`, or None if the time runs out."""
        self.tilt = _first_tilt(self.lattice, 0.01)
        while (drawn := self._draw(threshold)) is not None:
            samples = drawn[0]
            weights = samples[samples[:, SCORE] <= threshold, WEIGHT]
            total, error = float(weights.sum()), math.inf
            if total > 0:
                error = math.sqrt(((weights / total) ** 2).sum())
            if not self._grow(error / precision):
                return total / len(samples)
            self._aim(*drawn, len(weights))
        return None

    def _draw(self, cap: float) -> tuple[FloatArray, IntArray] | None:
        """The next stage's samples, and the order of their scores."""
        before = self.budget[WORK]
        samples = draw_samples(
            self.lattice,
            self.test,
            self._count,
            self.seed,
            self._drawn,
            self.budget,
            tilt=self.tilt,
            wrong=True,
            cap=cap,
            lightest=self._lightest,
            most_work=_MOST_WORK_A_SAMPLE,
        )
        self._drawn += self._count
        self._last_work = float(self.budget[WORK] - before)
        self._work_left -= self._last_work
        return None if samples is None else (samples, samples[:, SCORE].argsort())

    def _grow(self, shortfall: float) -> bool:
        """Size the next stage for an error `shortfall` times too large. False if there is none."""
        count = self._count
        affordable = count * self._work_left / self._last_work
        needed = count * max(1.2 * min(shortfall, 10) ** 2, 1.5)
        self._count = int(min(_GROWTH * count, needed, affordable, _LAST_STAGE))
        return shortfall > 1 and self._count > count

    def _aim(self, samples: FloatArray, order: IntArray, accepted: int) -> None:
        state = self.tilt, self._lightest, self.lattice.variances
        self.tilt, self._lightest = next_tilt(*state, samples, order, accepted)
