"""One sentence that tells a person why the default test decided as it did, and what would help."""

from collections.abc import Sequence

from ambifix.acceptance.decision import Decision
from ambifix.decision.case import Case
from ambifix.decision.grounds import Grounds
from ambifix.decision.report import blunders
from ambifix.problem.labels import reference_of
from ambifix.results.answers import Cause, Suspect
from ambifix.types import IntArray

_MOST_NAMED = 6
# Real data has too few wrong fixes to confirm a smaller risk, so no sentence claims one.
_LEAST_SHOWN = 0.001
_COMPLAINTS: dict[Cause, str] = {
    "barely_observed": "barely observed",
    "biased": "biased",
    "half_cycle": "half a cycle off",
    "reference_biased": "biased",
    "reference_half_cycle": "half a cycle off",
    "slipped": "to have slipped",
}
_SINGLE_DIFFERENCES = (
    "the ambiguities share an unknown offset, as single differences do; name their groups, or "
    "send double differences"
)
OUT_OF_TIME = "the time limit cut the work short; raise time_limit_ms"
_STRENGTHEN = "more satellites, signals or epochs would help"


def _percent(risk: float) -> str:
    digits = 0 if risk >= 0.1 else 1 if risk >= 0.01 else 2
    return "over 99.9%" if risk < _LEAST_SHOWN else f"{100 * (1 - risk):.{digits}f}%"


def _names(suspects: Sequence[Suspect]) -> str:
    names = [each.label or f"ambiguity {each.index}" for each in suspects[:_MOST_NAMED]]
    if len(suspects) > len(names):
        names.append(f"{len(suspects) - len(names)} more")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _complaints(suspects: Sequence[Suspect]) -> str:
    clauses = []
    for cause in dict.fromkeys(each.cause for each in suspects):
        alike = [each for each in suspects if each.cause == cause]
        if cause.startswith("reference"):
            references = {reference_of(each.label) for each in alike}
            name = references.pop() if len(references) == 1 else None
            subject = f"the reference {name or f'satellite of {_names(alike)}'} seems"
        else:
            subject = f"{_names(alike)} {'seems' if len(alike) == 1 else 'seem'}"
        clauses.append(f"{subject} {_COMPLAINTS[cause]}")
    return ", and ".join(clauses)


def explain_fix(
    decision: Decision, risk: float, n: int, suspects: Sequence[Suspect], observed: IntArray | None
) -> str:
    fixed = len(decision.integers)
    sure = _percent(risk)
    if fixed == n:
        check = decision.model_check
        aside = ""
        if check is not None and not check.consistent:
            aside = ", although the floats are noisier than their covariance says"
        return f"Every ambiguity is fixed, with a probability of {sure}{aside}."
    if blunders.looks_like_single_differences(observed):
        why = _SINGLE_DIFFERENCES
    else:
        why = _complaints(suspects) or f"the model is too weak for the rest; {_STRENGTHEN}"
    return f"{fixed} of {n} integers are fixed, with a probability of {sure}, since {why}."


def explain_rejection(
    decision: Decision,
    grounds: Grounds,
    case: Case,
    suspects: Sequence[Suspect],
    observed: IntArray | None,
    is_partial: bool,
) -> str:
    """Why nothing was fixed, and what would help. `is_partial` says that parts were tried."""
    problem = case.problem
    lattice = case.lattice
    check = decision.model_check
    factor = 0.0 if check is None else check.variance_factor
    if decision.reason == "time_limit":
        why = OUT_OF_TIME
    elif decision.reason == "candidate_not_best":
        why = "other integers fit better than the ones proposed"
    elif blunders.looks_like_weights(problem, lattice):
        why = "the covariance looks like a weight matrix; send it as information"
    elif blunders.looks_like_single_differences(observed):
        why = _SINGLE_DIFFERENCES
    elif suspects:
        why = _complaints(suspects)
        if len(suspects) == lattice.n > 1 and suspects[0].cause.startswith("reference"):
            why += ", or these are single differences"
        why += f"; {_STRENGTHEN}" if is_partial else "; par can fix the rest"
    elif (
        factor > 1
        and grounds.posterior.hypotheses[-1]["weight"] > 0.3
        and blunders.looks_like_metres(problem, lattice, factor * lattice.n, case.setting.budget)
    ):
        why = "the floats fit integers only if they are metres; send them in cycles"
    elif check is not None and not check.consistent:
        why = (
            f"the floats are further from all integers than their covariance allows (variance "
            f"factor {factor:.3g}); look for cycle slips and multipath, and check that they are "
            "double differences in cycles"
        )
    else:
        why = (
            f"the model is too weak: the likeliest integers have a probability of "
            f"{_percent(grounds.risk)}, and {100 * (decision.threshold or 1):.6g}% is needed; "
            f"{_STRENGTHEN}"
        )
    return f"Nothing is fixed, since {why}."
