"""From a case to a posterior: the error models, and all the evidence in turn."""

from typing import NamedTuple

import numpy as np

from ambifix.decision.case import Case
from ambifix.decision.memory.epoch import Anticipation, anticipate
from ambifix.decision.memory.holding import NOT_COMPARED, Comparison, weigh_proven
from ambifix.decision.position import Place, mixture_of
from ambifix.decision.posterior.hypotheses import Posterior, concluded
from ambifix.decision.posterior.length import weigh_length
from ambifix.decision.posterior.likelihood import Basis, Likelihood, likelihood_of
from ambifix.decision.posterior.pool import NOTHING_KNOWN, Prior, points_of
from ambifix.decision.posterior.weighing import weigh
from ambifix.decision.priors import STATED, risk_limit
from ambifix.estimators.decorrelation import Found
from ambifix.estimators.known_length import Sphere, search_briefly
from ambifix.problem.parameters import NO_PARAMETERS
from ambifix.types import IntArray

_LISTED_WITH_LENGTH = 24
# Where every sigma is over a cycle, no fit may pass for evidence: this much stays unlisted.
_NOTHING_OBSERVED = 0.999


class Model(NamedTuple):
    """What is known before any integer vector is weighed."""

    basis: Basis
    likelihood: Likelihood
    prior: Prior
    place: Place
    seeds: IntArray  # Decorrelated vectors to start from. The first is the best candidate.
    anticipation: Anticipation | None  # What the memory expects, if it is used.


class Belief(NamedTuple):
    posterior: Posterior
    by_fit: Posterior  # Before a known length, luck and the proven integers were added.
    comparison: Comparison  # Of this epoch with the proven integers.


def model_of(case: Case, found: Found) -> Model:
    priors = case.setting.priors
    basis = _basis_of(case)
    likelihood = _likelihood_of(case, basis)
    anticipation = None
    if case.past is not None and case.setting.is_independent:
        anticipation = anticipate(
            basis,
            case.signals.design,
            likelihood.whitened,
            likelihood.variances,
            case.past.header,
            case.past.nodes,
            case.past.elapsed,
            priors.scales,
            priors.remembering,
        )
    prior = Prior(priors.scales, NOTHING_KNOWN) if anticipation is None else anticipation.prior
    seeds = points_of(basis.table, basis.steps, _seeds_of(case, found))
    return Model(basis, likelihood, prior, _place_of(case), seeds, anticipation)


def _basis_of(case: Case) -> Basis:
    reduced = case.reduced
    floats = case.problem.with_whole_cycles()
    return Basis(reduced.table, reduced.steps, floats, reduced.observed or reduced.n)


def _place_of(case: Case) -> Place:
    parameters = case.problem.parameters or NO_PARAMETERS
    values = parameters.values
    own_noise = (case.whole or case).lattice.fixed_covariance
    if parameters.metres is not None:
        values = values * parameters.metres
        own_noise = own_noise * np.outer(parameters.metres, parameters.metres)
    return Place(values, own_noise, parameters.position, parameters.frame)


def _seeds_of(case: Case, found: Found) -> IntArray:
    parameters = case.problem.parameters
    if parameters is None or parameters.known_length is None:
        return found.integers[:1]
    sphere = Sphere(case.lattice, parameters, parameters.known_length)
    near = search_briefly(sphere, _LISTED_WITH_LENGTH, case.setting.budget)
    return np.vstack([found.integers[:1], near.integers])


def _likelihood_of(case: Case, basis: Basis) -> Likelihood:
    """A subset has the noise of the whole problem, and leaves the rest of the position as float."""
    parameters = case.problem.parameters or NO_PARAMETERS
    whole = case.whole and _likelihood_of(case.whole, _basis_of(case.whole))
    cross = parameters.cross_covariance
    if parameters.metres is not None:
        cross = cross * parameters.metres[:, None]
    likelihood = likelihood_of(
        basis.table,
        basis.steps,
        case.problem.covariance,
        cross,
        parameters.position,
        case.signals.design,
        case.signals.signals,
        whole.noise if whole else 0.0,
        case.setting.priors.errors,
    )
    if not whole:
        return likelihood
    of_the_rest = whole.explained[STATED] - likelihood.explained[STATED]
    return likelihood._replace(explained=likelihood.explained + of_the_rest)


def belief_of(case: Case, model: Model, size: int) -> Belief:
    """The posterior of the first `size` decorrelated ambiguities."""
    policy, priors, budget, _, least_risk, _ = case.setting
    likelihood = model.likelihood
    by_fit = weigh(likelihood, model.seeds, size, model.prior, priors.errors, priors.effort, budget)
    hypotheses = by_fit.hypotheses
    luck = by_fit.luck

    parameters = case.problem.parameters
    if parameters is not None and parameters.known_length is not None:
        mixture = mixture_of(likelihood, by_fit, model.place, 0.0, priors.bounding)
        hypotheses, change = weigh_length(hypotheses, mixture, parameters, parameters.known_length)
        luck *= change

    # Luck may raise the risk until it forbids the fix, but no further than that.
    luck = min(luck, 1.2 * risk_limit(policy.failure_rate))
    least = _NOTHING_OBSERVED if case.lattice.observed == 0 else max(luck, least_risk)
    hypotheses = concluded(hypotheses, least)

    comparison = NOT_COMPARED
    if case.past is not None and model.anticipation is not None and case.past.least_risk < 1:
        hypotheses, differing, risk_alone = weigh_proven(
            hypotheses,
            by_fit.vectors,
            likelihood.directions,
            likelihood.signals,
            model.anticipation.proven,
            model.anticipation.nodes,
            case.past.least_risk,
            priors.remembering,
        )
        comparison = Comparison(differing, risk_alone)
    return Belief(by_fit._replace(hypotheses=hypotheses), by_fit, comparison)
