"""The ambiguities that stood in the way of a fix."""

from functools import lru_cache
from typing import get_args

import numpy as np

from ambifix.acceptance.decision import Decision
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior.blame import blame
from ambifix.results.answers import Cause, Suspect
from ambifix.types import IntArray

_CAUSES: tuple[Cause, ...] = get_args(Cause)
_OF_MEMBER: dict[Cause, Cause] = {
    "reference_biased": "biased",
    "reference_half_cycle": "half_cycle",
}
# An ambiguity is named if it accounts for this share of the doubt.
_SHARE_TO_NAME = 0.25


@lru_cache(maxsize=4096)
def _suspect(index: int, label: str | None, cause: Cause) -> Suspect:
    """The same ones recur from epoch to epoch, and a frozen record can be shared."""
    return Suspect(index=index, label=label, cause=cause)


def observed_combinations(space: Decorrelated) -> IntArray | None:
    """The combinations that are left without the barely observed directions.

    It is None if there are no such directions, or if they are the majority.
    """
    count = space.observed
    return space.size_reduced().matrix()[:count] if space.n / 2 <= count < space.n else None


def blamed_by(decision: Decision, space: Decorrelated, indices: IntArray) -> dict[int, Cause]:
    """The ambiguities that a rejection is due to, by index, each with its cause.

    `space` holds the problem's ambiguities `indices`. If it holds combinations, `indices` is empty.
    """
    if decision.accepted or decision.posterior is None or decision.risk is None:
        return {}
    rows, models = decision.posterior.rows, decision.posterior.models
    blamed = blame(
        space.table,
        space.steps,
        rows,
        models.faults,
        models.sources,
        models.satellites,
        indices,
        models.noise_variance,
        _SHARE_TO_NAME * decision.risk,
    )
    return {index: _CAUSES[cause] for index, cause in blamed.tolist()} if len(blamed) else {}


def suspects_of(
    blamed: dict[int, Cause], observed: IntArray | None, problem: Problem
) -> tuple[Suspect, ...]:
    """The `blamed` ambiguities, and those that no `observed` combination holds."""
    if observed is None and not blamed:
        return ()
    if observed is not None:
        unobserved: list[int] = np.flatnonzero(~observed.any(axis=0)).tolist()
        blamed = blamed | dict.fromkeys(unobserved, _CAUSES[0])
    labels = problem.labels
    causes: dict[int, Cause] = {}
    for index, cause in blamed.items():
        # The caller never chose a group's reference, so it is named like any other member.
        if cause in _OF_MEMBER and problem.references and problem.references[index] >= 0:
            causes[problem.references[index]] = _OF_MEMBER[cause]
        else:
            causes[problem.callers_index(index)] = cause
    return tuple(
        [
            _suspect(index, None if labels is None else labels[index], cause)
            for index, cause in sorted(causes.items())
        ]
    )
