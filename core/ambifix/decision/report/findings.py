"""What the default test adds to an answer: the position, its levels, and why it decided so."""

import numpy as np

from ambifix.acceptance.decision import Decision, Findings
from ambifix.decision.case import Case
from ambifix.decision.grounds import Grounds
from ambifix.decision.levels import locate
from ambifix.decision.priors import risk_limit
from ambifix.decision.report.explanation import OUT_OF_TIME, explain_fix, explain_rejection
from ambifix.decision.report.suspects import blame, observed_combinations, suspects_of
from ambifix.decision.report.units import doubt_about_position
from ambifix.estimators.known_length import with_length
from ambifix.problem.parameters import FloatParameters
from ambifix.results.answers import Notice, Parameters, PositionEstimate, Suspect, status_of

_NOT_FIXED = np.empty(0)


def findings_of(
    case: Case,
    decision: Decision,
    parameters: Parameters | None,
    is_partial: bool,
    looks_held: bool,
) -> Findings:
    """`parameters` are the answer's. `is_partial` says that parts were tried."""
    grounds = decision.grounds
    if not isinstance(grounds, Grounds):
        return _without_weighing(case)
    level = estimate = None
    notices: tuple[Notice, ...] = ()
    if (floating := case.problem.parameters) is not None:
        if doubt := doubt_about_position(case.problem, floating):
            notices = (doubt,)
        may_bound = decision.complete and not (doubt or looks_held or floating.is_doubtful)
        fixed = parameters if decision.accepted else None
        level, estimate = _position(case, grounds, floating, fixed, may_bound)
    if decision.test is None:  # The strategy found nothing to judge.
        return Findings(estimate=estimate, notices=notices)

    lattice = case.lattice
    observed = None
    suspects: tuple[Suspect, ...] = ()
    if not decision.accepted or len(decision.integers) < lattice.n:
        observed = observed_combinations(lattice)
        limit = risk_limit(case.setting.policy.failure_rate)
        blamed = blame(grounds.model.likelihood, grounds.whole, case.signals.callers, limit)
        suspects = suspects_of(blamed, observed, case.problem)
    if decision.accepted:
        why = explain_fix(decision, grounds.risk, lattice.n, suspects, observed)
    else:
        why = explain_rejection(decision, grounds, case, suspects, observed, is_partial)
    return Findings(1 - grounds.risk, level, estimate, why, suspects, notices)


def _without_weighing(case: Case) -> Findings:
    """The time ran out before any integers were weighed, so the estimate is the float solution."""
    floating = case.problem.parameters
    estimate = None if floating is None else unbounded_estimate(floating)
    return Findings(0.0, None, estimate, f"Nothing is fixed, since {OUT_OF_TIME}.", ())


def unbounded_estimate(floating: FloatParameters) -> PositionEstimate:
    return PositionEstimate(
        values=floating.values,
        covariance=0.5 * (floating.covariance + floating.covariance.T),
        protection_level=None,
        horizontal_level=None,
        vertical_level=None,
        status="float",
    )


def _position(
    case: Case,
    grounds: Grounds,
    floating: FloatParameters,
    fixed: Parameters | None,
    may_bound: bool,
) -> tuple[float | None, PositionEstimate]:
    """The level of the `fixed` parameters, and the estimate."""
    metres = floating.metres
    centre = _NOT_FIXED if fixed is None else fixed.values - floating.values
    if metres is not None and fixed is not None:
        centre *= metres
    values, covariance, levels = locate(
        grounds.model.likelihood,
        grounds.posterior,
        grounds.model.place,
        centre,
        case.setting.policy.integrity_risk,
        case.setting.priors.bounding,
    )
    if metres is not None:
        values = values / metres
        covariance = covariance / np.outer(metres, metres)
    if floating.known_length is not None and fixed is not None:
        moved, _ = with_length(Parameters(values=values, covariance=covariance), floating)
        levels[1:] += np.linalg.norm((moved.values - values)[floating.position])
        values = moved.values
        covariance = moved.covariance
    own, whole, horizontal, vertical = [
        level if may_bound and level >= 0 else None for level in levels.tolist()
    ]
    return own, PositionEstimate(
        values=values,
        covariance=covariance,
        protection_level=whole,
        horizontal_level=horizontal,
        vertical_level=vertical,
        status=status_of(fixed is not None, whole, case.setting.policy.alert_limit),
    )
