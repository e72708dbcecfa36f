"""From a case to a posterior: the error models, and all the evidence in turn."""

from dataclasses import dataclass

import numpy as np

from ambifix.decision import priors
from ambifix.decision.case import Case
from ambifix.decision.hypotheses import Posterior, conclude
from ambifix.decision.length import weigh_length
from ambifix.decision.likelihood import Lattice, Likelihood, likelihood_of
from ambifix.decision.memory.holding import Holding
from ambifix.decision.memory.past import NOT_COMPARED
from ambifix.decision.pool import NOTHING_KNOWN, Prior, points_of
from ambifix.decision.position import Place, mixture_of
from ambifix.decision.weighing import weigh
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.known_length import Sphere, search_briefly
from ambifix.estimators.subsets import Subsets, deepened
from ambifix.inputs.parameters import NO_PARAMETERS
from ambifix.inputs.problem import Problem
from ambifix.types import IntArray

_LISTED_WITH_LENGTH = 24
# Where every sigma is over a cycle, no fit may pass for evidence: this much stays unlisted.
_NOTHING_OBSERVED = 0.999


@dataclass(slots=True)
class Model:
    """What is known before any integer vector is weighed."""

    lattice: Lattice
    likelihood: Likelihood
    prior: Prior
    place: Place
    seeds: IntArray  # Decorrelated vectors to start from. The first is the best candidate.


def model_of(case: Case, found: Found, subsets: Subsets | None) -> Model:
    lattice, given = _lattice_of(case, subsets), case.problem.parameters or NO_PARAMETERS
    likelihood, prior = _likelihood_of(case, lattice), Prior(priors.SCALE_PRIORS, NOTHING_KNOWN)
    if case.past is not None and case.is_independent:
        prior = case.past.prior(lattice, likelihood)
    values, own_noise = given.values, (case.whole or case).space.fixed_covariance.copy()
    if given.metres is not None:
        values, own_noise = values * given.metres, own_noise * np.outer(given.metres, given.metres)
    integers = found.integers[:1]
    if given.known_length is not None:
        sphere = Sphere(case.space, given, given.known_length)
        near = search_briefly(sphere, _LISTED_WITH_LENGTH, case.budget)
        integers = np.vstack([integers, near.integers])
    place = Place(values, own_noise, given.position, given.frame)
    return Model(lattice, likelihood, prior, place, points_of(lattice, integers))


def _lattice_of(case: Case, subsets: Subsets | None) -> Lattice:
    """The vectors are listed in a well-reduced space, whatever the caller asked for."""
    floats = case.problem.ambiguities
    if not case.space.reduced:
        plain = Problem(floats if subsets is None else subsets.fractions, case.problem.covariance)
        space = Decorrelated(plain, case.budget, True, 0, case.signals.centring)
    elif subsets is not None:
        space = subsets.everything.space
    else:
        space = deepened(case.space, case.policy.failure_rate, case.policy.work / 8, case.budget)
    return Lattice(space.table, space.steps, floats, space.observed or space.n)


def _likelihood_of(case: Case, lattice: Lattice) -> Likelihood:
    """A subset has the noise of the whole problem, and leaves the rest of the position as float."""
    problem, given = case.problem, case.problem.parameters or NO_PARAMETERS
    whole = case.whole and _likelihood_of(case.whole, _lattice_of(case.whole, None))
    cross = given.cross_covariance
    if given.metres is not None:
        cross = cross * given.metres[:, None]
    noise = whole.noise if whole else 0.0
    likelihood = likelihood_of(
        lattice, problem.covariance, cross, given.position, case.signals, noise, priors.ERRORS
    )
    if whole:
        likelihood.explained[:] += (
            whole.explained[priors.STATED] - likelihood.explained[priors.STATED]
        )
    return likelihood


def posterior_of(case: Case, model: Model, size: int) -> tuple[Posterior, Holding]:
    """The posterior of the first `size` decorrelated ambiguities."""
    likelihood, given, past = model.likelihood, case.problem.parameters, case.past
    posterior = weigh(
        likelihood, model.seeds, size, model.prior, priors.ERRORS, priors.EFFORT, case.budget
    )
    luck = posterior.luck
    if past is not None and size == model.lattice.observed and case.is_independent:
        past.note_errors(likelihood, posterior)
    if given is not None and given.known_length is not None:
        mixture = mixture_of(likelihood, posterior, model.place, 0.0, priors.BOUNDING)
        luck *= weigh_length(posterior, mixture, given, given.known_length)
    # Luck may raise the risk until it forbids the fix, but no further than that.
    luck = min(luck, 1.2 * priors.risk_limit(case.policy.failure_rate))
    least = _NOTHING_OBSERVED if case.space.observed == 0 else max(luck, case.least_risk)
    conclude(posterior.hypotheses, least)
    if past is None or not case.is_independent:
        return posterior, NOT_COMPARED
    return posterior, past.hold(likelihood, posterior)
