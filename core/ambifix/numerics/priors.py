"""The priors of the default test and the constants that benchmarks vary, each with its origin.

`make bench ARGS=priors` fits the scales again with each site left out, and `make bench ARGS=rules`
switches each rule off in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.runtime.jit import subroutine
from ambifix.types import RecordArray, as_record, record_type

# The error models. The second adds a floor of lasting errors to each signal. In the third, the
# floats have all moved together along the position, as reflected code makes them.
STATED, FLOORED, SHIFTED = range(3)
MODELS = 3
# In `track`, the second model adds a stronger ionosphere in place of a floor.
STORMY = FLOORED
# What is believed of a rover's errors: nothing, that its filter is sound, or that they are as they
# were at its earlier epochs, closely or loosely.
USUAL, SOUND_FILTER, STEADY, LOOSE = range(4)
REGIMES = 4
EVERY_REGIME = -1  # Of a part that holds whatever is believed.

# One part of the prior on a model's unknown scale s, which is inverse gamma with a whole shape
# `alpha`. Its typical s is `scale` · (typical_noise / stated noise) ^ `pull`.
PART = record_type(regime=int, model=int, weight=float, alpha=int, scale=float, pull=float)


def scale_priors(*parts: tuple[int, int, float, int, float, float]) -> RecordArray:
    return np.array(list(parts), PART)


_SCALES_OF_AN_ENGINE = scale_priors(
    # Round numbers near the maximum likelihood fit to residuals about the corpus's true integers.
    # The second part is that of forests and streets.
    (USUAL, STATED, 0.3, 2, 0.3, 0.9),
    (USUAL, STATED, 0.08, 2, 6.5, 0.85),
    (USUAL, FLOORED, 0.36, 2, 0.18, 0.85),
    (USUAL, SHIFTED, 0.06, 1, 1.8, 0.45),
    # The stated noise may be about right, however unusual. This keeps the rate for honest callers.
    (USUAL, STATED, 0.2, 2, 0.8, 0.0),
    # The same, for the epochs at which a filter's steps were sound.
    (SOUND_FILTER, STATED, 0.39, 2, 0.4, 0.85),
    (SOUND_FILTER, FLOORED, 0.41, 2, 0.17, 0.75),
    (SOUND_FILTER, STATED, 0.2, 2, 0.8, 0.0),
)


class Errors(NamedTuple):
    """What floats are like."""

    # In cycles². Real carrier phases are about this good, whatever an engine states.
    typical_noise: float = 0.03**2
    # The floor's variance over the stated noise, and the share of it that a satellite's signals
    # have in common, as they do an orbit's error. Both are near the best fit, which is flat.
    floor: float = 9.0
    common_share: float = 0.9
    # In the shifted model the position's errors are ten times their sigma, near the best fit too.
    shift: float = 100.0
    # The odds that the floats mean nothing, as after many undetected slips or in the wrong unit.
    meaningless: float = 0.01

    # The prior of each fault, for each signal. With 30 signals, one epoch in 100 has one.
    bias: float = 1e-4
    half_cycle: float = 1e-4
    quarter_cycle: float = 1e-4
    # In cycles: the most that multipath shifts a phase by. A filter that missed a slip drifts
    # through every fraction, so a bias beyond half a cycle must not be rare.
    bias_sigma: float = 0.25
    # For each satellite, that all its signals are biased, each by any amount.
    satellite: float = 1e-5
    # For each band, that several signals are a quarter cycle off, as where codes are mixed. The
    # sets share it evenly, but none is likelier than a quarter cycle on one signal.
    band: float = 0.01

    # The prior that a known length is wrong, and then by about how many metres. A tape or an
    # antenna's offset is off by centimetres to decimetres, and Cauchy's tails cover a typing error.
    wrong_length: float = 0.1
    length_error: float = 0.1
    # Until a fix has borne it out, a length weighs integers only as if it were off by about this
    # share of itself. At 0, it counts in full at once.
    unproven_length: float = 0.0

    # Whatever the scale, wrong integers fit within an ellipsoid about as often as its volume. A fix
    # may have ten times the failure rate as its risk, so this keeps the rate where priors are off.
    chance_fit: float = 12.0
    # A few ambiguities can never rule luck out. They are exempt if bootstrapping fails at most this
    # often and they fit, or if even 30 times their largest variance reaches no other integer.
    strong_failure: float = 0.01
    very_precise: float = 0.04**2


class Effort(NamedTuple):
    """How much of the sum over all integers is listed. The rest is taken at its expected weight."""

    # A vector is passed over below this share of the total, or below this density. Floats that
    # mean nothing have a density of 1.
    cutoff: float = 1e-5
    least_density: float = 0.02
    # Another model than the stated one gets no search and no faults below this share of the total.
    outdone: float = 1e-3
    most_listed: int = 16  # For each model.
    # Above this size one fault hardly moves the integers, so no search is made for it.
    searched_up_to: int = 96


class Choosing(NamedTuple):
    """What is fixed."""

    # A subset serves as well as a whole fix while the position's variance is at most this many
    # times as large. Only then is it worth the risk that a whole fix may take.
    as_good_as_whole: float = 2.5
    # A subset that leaves the position poor is worth this many times less risk.
    poor_position: float = 10.0
    # The bootstrapped failure rates of the precise parts to try. At the first, a list holds nearly
    # all the probability. The others leave room for a scale that was underestimated.
    weaknesses: tuple[float, ...] = (0.3, 0.02, 1e-4)
    # A part whose true integers are expected below this log density cannot pass.
    hopeless: float = 5.0
    # A signal is left out of a subset once a bias on it has this probability, even if its integer
    # is known. The stated covariance, by which the subset is searched, does not allow for the bias.
    probable_bias: float = 0.1


class Remembering(NamedTuple):
    """What earlier epochs are worth."""

    # Without times, epochs are taken to be this far apart. After a gap of an hour, all has lapsed.
    usual_interval_s: float = 30.0
    lifetime_s: float = 3600.0
    # Proven integers grow riskier at this rate, and are let go at this risk unless proven again.
    risk_a_second: float = 1e-6
    most_risk: float = 0.01
    # They also grow riskier at this rate times the risk that the floats alone give them. So without
    # any support from the floats, they stop helping a fix after 0.005 / `doubt_a_second` seconds.
    doubt_a_second: float = 0.0
    # The proven integers share one risk. So while at least `enough` of them remain, new ones join
    # only if that leaves the risk as it was, or within `joining_risk`.
    joining_risk: float = 5e-4
    enough: int = 6
    # They count as this many times riskier than they seemed: the best of many epochs flatters.
    caution: float = 2.0
    # The odds of an unflagged slip of one satellite. They are far above those of a good receiver,
    # so that floats overturn a proven value once they favour another by 50 to 1.
    slip: float = 0.02
    # The odds of any other integers than those proven.
    disagreement: float = 0.003
    # The odds of the unlisted vectors, if the proven one is among them. An engine may have reset
    # its ambiguities without a flag, so this is no higher.
    unlisted: float = 0.003

    # A step is a filter's if the variances fell by this share, which no change of geometry does, or
    # if it is under this share of the last fit. Independent floats step by twice their fit.
    filters_fall: float = 0.3
    novel_step: float = 0.5
    # Geometry alone changes the variances by this share, so a smaller fall cannot be measured.
    least_fall: float = 0.05
    # The steps' scale is averaged over about this many epochs. A filter is sound while they are no
    # larger than it says, and has gone wrong at 30 times their sigma.
    step_epochs: float = 5.0
    sound_steps: float = 1.0
    wrong_steps: float = 1000.0
    # A sound filter is given this probability of having the errors that such filters have.
    sound_trust: float = 0.9
    # A signal has jumped if its step is five times the others' sigma, and a tenth of a cycle.
    jump: float = 25.0
    least_jump: float = 0.1

    # The chances, at each independent epoch, that the errors start or stop being as learned.
    settling: float = 0.1
    upset: float = 0.003
    # What was learned rests on the last so many epochs.
    most_experience: float = 30.0
    # The shapes of the learned priors: a scale known to 15%, or to a factor of two.
    steady_shape: int = 50
    loose_shape: int = 3


class Bounding(NamedTuple):
    """The protection levels."""

    # The residuals show the scale of the errors that the integers can check. The position's include
    # lasting ones that they cannot, so its scale is less sure, by this variance of ln s.
    scale_doubt: float = 0.25
    # Without a fix, there is no level while the unlisted vectors have this share of the risk.
    most_tail_mass: float = 1.0


class Priors(NamedTuple):
    """All that the default test assumes of a caller's floats."""

    scales: RecordArray
    errors: Errors = Errors()
    effort: Effort = Effort()
    choosing: Choosing = Choosing()
    remembering: Remembering = Remembering()
    bounding: Bounding = Bounding()

    @property
    def settings(self) -> RecordArray:
        """All but the scales, as kernels take them."""
        return as_record(*self[1:])


OF_AN_ENGINE = Priors(_SCALES_OF_AN_ENGINE)


@subroutine
def risk_limit(failure_rate: float) -> float:
    """The highest probability of being wrong that a single fix may have.

    Most accepted fixes lie decades below the limit, so their mean risk is under a tenth of it.
    Above 0.001 there are fewer decades to spread over, and the limit rises more slowly.
    """
    return min(10 * failure_rate, 0.01 * math.pow(failure_rate / 0.001, 2 / 3), 0.5)


# Every subset is cut down to this share of the failure rate as its risk, which is then also their
# failure rate. Whole fixes get the other half.
SHARE_OF_SUBSETS = 0.5
