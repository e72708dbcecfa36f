"""Every constant of the filter, each with its reason.

`make bench ARGS=tracking` switches each rule off in turn, and scores each fitted constant with each
site left out.
"""

from typing import NamedTuple

from ambifix.numerics.priors import (
    SHIFTED,
    SOUND_FILTER,
    STATED,
    STORMY,
    USUAL,
    Errors,
    Priors,
    scale_priors,
)


class Constants(NamedTuple):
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
    # The decision also weighs the integers under a stronger one: that of a lively day at middle
    # latitudes, or so many times the one learned. Eight satellites cannot resolve a finer step.
    strong_ionosphere: float = 2e-6
    stronger_by: float = 3.0
    # The stronger one has this prior. But wrong integers can make a strong ionosphere look small,
    # so once twice the least sigma has been learned, a still stronger one is likelier than not.
    quiet_prior: float = 0.1
    lively_prior: float = 0.6
    lively_scale: float = 2.0**2
    # The filter takes on the stronger one at this Bayes factor. However many epochs are tested,
    # chance reaches it in about one run of so many (Ville's inequality).
    ionosphere_evidence: float = 80.0
    # The wet zenith delay between them, as a share of their distance and of their difference in
    # height. It is about 0.15 m, with a scale height of 2 km.
    troposphere: float = 0.2e-6
    troposphere_by_height: float = 4e-5
    troposphere_s: float = 3600.0
    # In m²/s: a satellite's clock wanders by about 2 mm in a second, unseen by an old base epoch.
    ageing: float = 4e-6

    # The scales of all the phases and of all the codes follow the innovations over about
    # 1 / `learning_rate` epochs.
    learning_rate: float = 0.1
    # A code that is further off than this many sigmas is given less weight.
    code_outlier: float = 3.0

    # The prior probability of an unflagged slip of one satellite since the last epoch, and its
    # sigma in cycles. The probability grows by the same amount again in each `slip_s` between the
    # epochs. An ambiguity starts again once a slip has the posterior probability `slip_doubt`.
    slip: float = 1e-3
    slip_s: float = 20.0
    slip_sigma: float = 3.0
    slip_doubt: float = 0.01
    # After slips, the other phases are believed only with this many spare satellites for each.
    spare_for_a_slip: float = 1.0
    # The same prior and sigma, in metres, for a move of a rover that is said to be static.
    move: float = 1e-6
    move_sigma: float = 1.0


CONSTANTS = Constants()
LIFETIME_S = 600.0  # After a longer gap, no receiver's slip flags can be relied on.


def priors_with(strong: float) -> Priors:
    """`strong` is the weight of the stronger ionosphere. It takes the place of the floor."""
    stated = 0.97 - strong
    # The filter's covariance is nearly honest, so the prior on its scale is narrow.
    parts = (
        (STATED, 0.954 * stated, 3, 0.7, 0.0),  # The errors are as modelled,
        (STATED, 0.046 * stated, 2, 4.2, 0.0),  # or at twice their sigma.
        (STORMY, strong, 3, 0.7, 0.0),
        (SHIFTED, 0.03, 1, 0.7, 0.0),  # The codes are reflected.
    )
    scales = scale_priors(*[(regime, *part) for regime in (USUAL, SOUND_FILTER) for part in parts])
    # The filter has tested its phases for slips, and the scale is known within a factor of a few.
    # So meaningless floats are rarer than an engine's, and luck needs a smaller allowance.
    return Priors(scales, Errors(floor=0.0, meaningless=1e-3, chance_fit=3.0))


QUIET_PRIORS = priors_with(CONSTANTS.quiet_prior)
LIVELY_PRIORS = priors_with(CONSTANTS.lively_prior)
