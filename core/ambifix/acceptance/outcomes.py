"""The success, failure and undecided rates of a test at a threshold."""

from ambifix.acceptance.calibration import Calibration
from ambifix.acceptance.closed_form import closed_form
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import Statistic
from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.sampling.draws import SCORE, WEIGHT
from ambifix.kernels.sampling.tilt import Tilt
from ambifix.rates import simulation
from ambifix.results.answers import Rates
from ambifix.runtime.budget import Budget
from ambifix.runtime.clock import WORK

_PRECISION, _PILOT, _MOST_SAMPLES = 0.01, 32, 200_000


def outcome_rates(
    statistic: Statistic, threshold: float, lattice: Lattice, policy: Policy, budget: Budget
) -> Rates | None:
    """The rates at `threshold`, in closed form or by simulation. None if the time runs out."""
    form = closed_form(statistic.name, lattice, budget)
    if form is not None and threshold <= form.widest:
        return rates_of(form.success(threshold), form.failure(threshold))
    test, work, seed = statistic.kernel_test(lattice.n), policy.work / 4, policy.seed
    threshold = min(threshold, statistic.ceiling(lattice))
    calibration = Calibration(lattice, test, work, seed, budget)
    failure = calibration.failure_rate(threshold, _PRECISION)
    if failure is None:
        return None

    # A narrow aperture is rarely hit by plain samples, so narrow them as for the failures.
    narrowed = Tilt(0.0, calibration.tilt.kappa / 2, calibration.tilt.tau / 2)
    tilt, count = simulation.UNTILTED, _PILOT
    for last in (False, True):
        before = budget[WORK]
        samples = simulation.draw(lattice, test, count, seed, 0, budget, tilt=tilt, cap=threshold)
        if samples is None:
            return None
        accepted = samples[:, SCORE] <= threshold
        if not last:
            count = int(min(max(count * work / (budget[WORK] - before), count), _MOST_SAMPLES))
            tilt = narrowed if accepted.mean() < 0.25 else tilt
    assert samples is not None
    success = float((samples[:, WEIGHT] * accepted).mean())
    return rates_of(success, min(failure, lattice.bootstrapped_failure))


def rates_of(success: float, failure: float) -> Rates:
    success = min(success, 1 - failure)
    return Rates(
        success=success,
        failure=failure,
        undecided=max(1 - success - failure, 0.0),
        success_given_fix=success / (success + failure) if success + failure else None,
    )
