"""What the default test adds to an answer: the position, its levels, and why it decided so."""

from dataclasses import dataclass

import numpy as np

from ambifix.decision import priors
from ambifix.decision.case import Case
from ambifix.decision.explanation import explain_fix, explain_rejection
from ambifix.decision.position import locate
from ambifix.decision.suspects import blame, observed_combinations, suspects_of
from ambifix.decision.verdict import Verdict
from ambifix.estimators.known_length import with_length
from ambifix.results.answers import Parameters, PositionEstimate, Suspect
from ambifix.results.record import maker_of, set_writeable

_new_estimate = maker_of(PositionEstimate)
_NOT_FIXED = np.empty(0)


@dataclass(slots=True)
class Findings:
    probability: float | None = None
    protection_level: float | None = None
    estimate: PositionEstimate | None = None
    explanation: str | None = None
    suspects: tuple[Suspect, ...] | None = None


NO_FINDINGS = Findings()


def findings_of(
    case: Case, verdict: Verdict, fixed: Parameters | None, may_fix_part: bool
) -> Findings:
    """`fixed` has the answer's parameters. `may_fix_part` says that `par` was not yet tried."""
    problem, space, observed = case.problem, case.space, None
    suspects: tuple[Suspect, ...] = ()
    if not verdict.accepted or len(verdict.integers) < space.n:
        observed = observed_combinations(space)
        whole, limit = verdict.whole or verdict, priors.risk_limit(case.policy.failure_rate)
        blamed = blame(whole.model.likelihood, whole.posterior, case.signals.callers, limit)
        suspects = suspects_of(blamed, observed, problem)
    if verdict.accepted:
        why = explain_fix(verdict, space.n, suspects, observed)
    else:
        why = explain_rejection(verdict, case, suspects, observed, may_fix_part)
    level, estimate = _position(case, verdict, fixed if verdict.accepted else None)
    return Findings(1 - verdict.risk, level, estimate, why, suspects)


def _position(
    case: Case, verdict: Verdict, fixed: Parameters | None
) -> tuple[float | None, PositionEstimate | None]:
    """The level of the `fixed` parameters, and the estimate."""
    given, model = case.problem.parameters, verdict.model
    if given is None:
        return None, None
    metres = given.metres
    centre = _NOT_FIXED if fixed is None else fixed.values - given.values
    if metres is not None and fixed is not None:
        centre *= metres
    values, covariance, levels = locate(
        model.likelihood,
        verdict.posterior,
        model.place,
        centre,
        case.policy.integrity_risk,
        priors.BOUNDING,
    )
    if metres is not None:
        values, covariance = values / metres, covariance / np.outer(metres, metres)
    if given.known_length is not None and fixed is not None:
        moved = with_length(Parameters(values=values, covariance=covariance), given)[0]
        levels[1:] += np.linalg.norm((moved.values - values)[given.position])
        values, covariance = moved.values, moved.covariance
    set_writeable(values, False)
    set_writeable(covariance, False)
    is_sound = case.may_bound and verdict.complete
    own, whole, horizontal, vertical = [x if is_sound and x >= 0 else None for x in levels.tolist()]
    return own, _new_estimate(
        values=values,
        covariance=covariance,
        protection_level=whole,
        horizontal_level=horizontal,
        vertical_level=vertical,
    )
