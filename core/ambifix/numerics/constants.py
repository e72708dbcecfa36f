"""Every constant of the filter, each with its reason.

`make bench ARGS=tracking` switches each rule off in turn, and scores each fitted constant with each
site left out.
"""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.priors import (
    EVERY_REGIME,
    PART,
    SHIFTED,
    STATED,
    STORMY,
    Choosing,
    Errors,
    Priors,
    Remembering,
    scale_priors,
)
from ambifix.types import RecordArray, as_record

# What the filter has learned of a rover: of its ionosphere, and of its noise.
NEAR, QUIET, LIVELY = range(3)
CALM, ORDINARY, NOISY, REFLECTED = range(4)


class Constants(NamedTuple):
    # In degrees: `rtk` leaves out the satellites below this.
    elevation_mask: float = 15.0
    # The least sigmas of a single difference at 45° and 45 dB-Hz, in metres.
    phase_sigma: float = 0.003
    code_sigma: float = 0.7
    # Noise grows as the signal weakens, and equals the other errors at this strength, in dB-Hz.
    weak_cn0: float = 42.0
    # Multipath lasts. These are its shares of the variance and its time constants, in seconds.
    phase_share: float = 0.7
    phase_s: float = 200.0
    code_share: float = 0.95
    code_s: float = 60.0

    # The least vertical ionosphere between the receivers, on L1, as a share of their distance.
    ionosphere: float = 0.2e-6
    ionosphere_s: float = 1200.0
    # Most of a real ionosphere is shared by the satellites. It has a gradient along the baseline,
    # and the two receivers see its whole vertical delay, in metres, at slightly other elevations.
    gradient: float = 0.5e-6
    gradient_s: float = 3 * 3600.0
    vertical_delay: float = 4.0
    vertical_delay_s: float = 10 * 3600.0
    # The decision also weighs the integers under a stronger one: that of a lively day at middle
    # latitudes, or what a network leaves at a virtual base, in metres, or so many times the one
    # learned. The largest of the three counts.
    strong_ionosphere: float = 2e-6
    virtual_ionosphere: float = 0.012
    stronger_by: float = 2.0
    # Reflections make the phases noisy, and an ionosphere does not. So if quiet phases leave this
    # misfit even under the stronger one, the next epoch tries one `probed_by` times as large.
    probed_rest: float = 3.0**2
    probed_by: float = 3.0
    quiet_scale: float = 2.0
    # The stronger one has this prior, or a lower one where only a virtual base would explain it.
    # But wrong integers can make a strong ionosphere look small, so once twice the least sigma has
    # been learned, a still stronger one is likelier than not.
    quiet_prior: float = 0.2
    near_prior: float = 0.02
    lively_prior: float = 0.6
    lively_scale: float = 2.0**2
    # The prior that all errors are larger than the filter says. It also stands for an ionosphere
    # beyond the stronger one, as in the tropics. On a long, quiet baseline that one is ample.
    larger_prior: float = 0.15
    quiet_larger_prior: float = 0.035
    # The same under the stronger ionosphere, for as long as the filter has learned of none.
    larger_strong_share: float = 0.3
    # The filter takes on a stronger one at this Bayes factor. However many epochs are tested,
    # chance reaches it in about one run of so many (Ville's inequality). Near the base it
    # needs the same posterior, and so a larger factor, since it costs fixes to take on too much.
    ionosphere_evidence: float = 9.0
    # Its variance is the one that the integers show, from the one assumed up to this many times
    # that. It is never less, since wrong integers show too small a one.
    most_step: float = 4.0
    # Near the base, multipath is as large as that. It counts as an ionosphere only if the misfit
    # that it leaves has at most this scale, or one that many times below its own, in at least so
    # many degrees of freedom.
    most_rest: float = 1.5
    fewest_degrees: float = 3.0
    # Far from the base no integers may fit, but the phases' steps still show how fast the
    # ionosphere changes. The log of its variance climbs their likelihood at this rate.
    step_rate: float = 0.5
    # If they show more than a proof of integers assumed, its risk grows with this power of the
    # variance. So does the chance of a lucky fit, if only four satellites are spare.
    distrust_power: float = 2.0
    # The wet zenith delay between them, as a share of their distance and of their difference in
    # height. It is about 0.15 m, with a scale height of 2 km.
    troposphere: float = 0.2e-6
    troposphere_by_height: float = 4e-5
    troposphere_s: float = 3600.0
    # The wet layer is also tilted, by this share of the distance at 45°.
    tilt: float = 0.02e-6
    # An old base epoch misses what has changed since. In m²/s: a satellite's clock wanders by about
    # 25 mm in 30 s, and a steady one by under half of that.
    ageing: float = 2e-5
    steady_ageing: float = 4e-6
    # In m/s on L1 at the zenith: the ionosphere over the base changes too, and keeps its trend.
    ionosphere_rate: float = 0.5e-3
    ionosphere_rate_s: float = 300.0
    # Up to this age in seconds, the trend is under the noise and the wander is taken as white.
    fresh_s: float = 2.0

    # The scales of all the phases and of all the codes follow the innovations over about
    # 1 / `learning_rate` epochs.
    learning_rate: float = 0.1
    # A code that is further off than this many sigmas is given less weight.
    code_outlier: float = 3.0
    # The prior that the codes' errors have moved all the floats along the position, and by how many
    # times their variance. Many satellites show such a move, but five or six cannot, and wrong
    # integers then fit well. About the true integers of real open skies, it stays below that.
    shifted_prior: float = 0.1
    open_shift: float = 10.0
    # Whatever spoils floats for minutes also shows a little in the innovations. The scales are
    # means of about a hundred squares, so chance keeps those of a sound model under `calm_scale`. A
    # shift, luck and a strong ionosphere are then `noise_odds` times rarer.
    calm_scale: float = 1.25
    noise_odds: float = 3.0
    # Over this scale of the phases, that ionosphere is as many times likelier. With the prior
    # `noisy_prior`, floats then miss their true integers by `noisy_misfit` times their variance.
    noisy_scale: float = 1.75
    noisy_prior: float = 0.45
    noisy_misfit: float = 10.0
    # Under an open sky, codes are better than `code_sigma`. Those with so many times its variance
    # are reflected, which biases them for minutes. The floats are then nearly always shifted, and
    # the other models keep only a small share. The same holds if both scales are over
    # `noisy_scale`, since an ionosphere does not show in the codes.
    reflected_scale: float = 3.0
    reflected_shift: float = 50.0
    unshifted_share: float = 0.02
    # The phases' lasting errors are then several times the filter's too, since its innovations do
    # not show them. A prior on smaller ones would favour wrong integers that fit by luck. Only a
    # rover on the move averages them out, and this share stands for that.
    reflected_misfit: float = 4.0
    moving_share: float = 0.05

    # The prior probability of an unflagged slip of one satellite since the last epoch, and its
    # sigma in cycles. The probability grows by the same amount again in each `slip_s` between the
    # epochs. An ambiguity starts again once a slip has the posterior probability `slip_doubt`.
    slip: float = 1e-3
    slip_s: float = 20.0
    slip_sigma: float = 3.0
    slip_doubt: float = 0.01
    # After slips, the other phases are believed only with this many spare satellites for each.
    spare_for_a_slip: float = 1.0
    # Weak geometry can hide a slip. The ambiguities start again once the probability that any of
    # them has slipped unseen adds up to this.
    hidden_doubt: float = 0.005

    # The prior, at each epoch, that a static rover is off its mark, and by how many metres. An
    # epoch that is more likely off than not gets a position of its own.
    stray: float = 0.01
    stray_sigma: float = 0.03
    # The other states absorb most of a slow creep, and leave each epoch off the mark by about this
    # many metres. Once the epochs of `phase_s` show that together, the mark rests for as long.
    creep_sigma: float = 0.005
    # The rover has moved once it has strayed for so many epochs, and is further off than multipath
    # can take it, in metres, or has been off for longer than multipath lasts.
    move_epochs: float = 3.0
    move: float = 0.1
    move_s: float = 600.0


CONSTANTS = Constants()
LIFETIME_S = 600.0  # After a longer gap, no receiver's slip flags can be relied on.


class ScalePrior(NamedTuple):
    """An inverse gamma distribution of the factor on an error model's covariance."""

    shape: int
    typical: float


# An error model, its weight, and the prior on its scale.
Share = tuple[int, float, ScalePrior]
# The filter's covariance is nearly honest under an open sky, so the prior on its scale is narrow.
_AS_MODELLED = ScalePrior(3, 0.7)
_TWICE_THE_SIGMA = ScalePrior(2, 4.2)
_AVERAGED_OUT = ScalePrior(3, 1.0)
# A misfit among reflections is known within a factor of two. Under an ionosphere it is less sure.
_REFLECTED_SHAPE = 6
# The filter has tested its phases, and the scale is known within a factor of a few. So luck needs a
# smaller allowance than with an engine's floats.
_CHANCE_FIT = 3.0


def _choose_open_priors(noise: int, ionosphere: int, constants: Constants) -> Priors:
    """The stronger ionosphere takes the place of the floor."""
    strong = (constants.near_prior, constants.quiet_prior, constants.lively_prior)[ionosphere]
    larger = constants.quiet_larger_prior if ionosphere == QUIET else constants.larger_prior
    misfit = _TWICE_THE_SIGMA
    shifted = constants.shifted_prior
    chance_fit = _CHANCE_FIT
    both = constants.larger_strong_share
    if ionosphere == LIVELY:  # The filter has put the errors down to that, whatever their size.
        both = 0.0
    elif noise == CALM:
        shifted /= constants.noise_odds
        chance_fit /= constants.noise_odds
        if ionosphere == QUIET:  # What a virtual base leaves may stand still, and so not show.
            strong /= constants.noise_odds
    elif noise == NOISY:
        strong *= constants.noise_odds
        larger = constants.noisy_prior
        misfit = misfit._replace(typical=constants.noisy_misfit)
    larger = min(larger, 1 - shifted - strong)
    shares = [
        (STATED, 1 - shifted - strong - larger, _AS_MODELLED),
        (STATED, larger, misfit),
        (STORMY, strong * (1 - both), _AS_MODELLED),
        (STORMY, strong * both, _TWICE_THE_SIGMA),
        (SHIFTED, shifted, _AS_MODELLED),
    ]
    return _form_priors(shares, constants.open_shift, chance_fit)


def _choose_reflected_priors(ionosphere: int, constants: Constants) -> Priors:
    strong = (constants.near_prior, constants.quiet_prior, constants.lively_prior)[ionosphere]
    unshifted = constants.unshifted_share
    misfit = ScalePrior(_REFLECTED_SHAPE, constants.reflected_misfit)
    half_of_it = ScalePrior(misfit.shape // 2, misfit.typical / 2)
    shares = [
        (STATED, unshifted * (1 - strong), misfit),
        (STORMY, unshifted * strong, half_of_it),
        (SHIFTED, 1 - unshifted - constants.moving_share, misfit),
        (SHIFTED, constants.moving_share, _AVERAGED_OUT),
    ]
    return _form_priors(shares, constants.reflected_shift, _CHANCE_FIT)


def _form_priors(shares: list[Share], shift: float, chance_fit: float) -> Priors:
    parts = [(EVERY_REGIME, model, weight, *scale, 0.0) for model, weight, scale in shares]
    # The filter has tested its phases for slips, so meaningless floats are rarer than an engine's.
    # A quarter cycle lasts, and no engine has thrown its signal out, so it is commoner.
    # A wrong length is wrong at every epoch, and sooner or later some wrong integers have it. So at
    # first it only says roughly how far off the rover is, which still helps on a short baseline.
    errors = Errors(
        floor=0.0,
        shift=shift,
        meaningless=1e-3,
        quarter_cycle=1e-3,
        unproven_length=0.02,
        chance_fit=chance_fit,
    )
    # No subset is tried on the most precise ambiguities alone. Among reflections those can fit
    # wrong integers which the others contradict, and elsewhere they gain nothing here.
    choosing = Choosing(hopeless=math.inf)
    # Proven integers outlast their evidence by half the time for which multipath lasts.
    # One that is too doubtful to help a fix still stands against other integers for a few epochs.
    # Our filter flags each ambiguity that it resets, so floats far from them have only drifted.
    # A filter's floats are never independent of the last ones, however far they move. So the fit of
    # earlier integers teaches no scale.
    remembering = Remembering(doubt_a_second=5e-5, most_risk=0.04, unlisted=1.0, upset=1.0)
    return Priors(scale_priors(*parts), errors, choosing=choosing, remembering=remembering)


def list_priors(constants: Constants) -> list[list[Priors]]:
    """For each kind of noise, those for each kind of ionosphere."""
    kinds = NEAR, QUIET, LIVELY
    open_sky = [
        [_choose_open_priors(noise, each, constants) for each in kinds]
        for noise in (CALM, ORDINARY, NOISY)
    ]
    return [*open_sky, [_choose_reflected_priors(each, constants) for each in kinds]]


class Tables(NamedTuple):
    """All the constants as kernels take them. The priors' are by noise and by ionosphere."""

    filter: RecordArray
    settings: RecordArray
    scales: RecordArray  # Parts without weight fill up each list.


def tabulate(constants: Constants, priors: list[list[Priors]] | None = None) -> Tables:
    priors = priors or list_priors(constants)
    records = [[each.settings for each in row] for row in priors]
    settings = np.array(records, records[0][0].dtype)
    longest = max(len(each.scales) for row in priors for each in row)
    scales = np.zeros((*settings.shape[:2], longest), PART)
    for noise, row in enumerate(priors):
        for ionosphere, each in enumerate(row):
            scales[noise, ionosphere, : len(each.scales)] = each.scales
    return Tables(as_record(constants), settings, scales)


TABLES = tabulate(CONSTANTS)
