"""All that the default test is told about one request."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.policy import Policy
from ambifix.decision.engine_holds import without_unproven
from ambifix.decision.memory.past import Past
from ambifix.decision.signals import Signals, signals_of
from ambifix.decision.units import doubt_about_position
from ambifix.estimators.decorrelation import NO_STEPS, Decorrelated
from ambifix.estimators.subsets import Subset
from ambifix.inputs.closeness import ALL_WHOLE, LOOKS_HELD, looks_held
from ambifix.inputs.labels import indices_named
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Recasting, callers_count
from ambifix.runtime.budget import Budget


class History(NamedTuple):
    """A request's fields about the rover's earlier epochs."""

    memory: str | None
    time_s: float | None
    slipped: Sequence[int | str] | None
    held: Sequence[int | str] | None


@dataclass(slots=True)
class Case:
    problem: Problem
    space: Decorrelated
    signals: Signals
    policy: Policy
    budget: Budget
    candidates: int  # How many the answer shows.
    past: Past | None
    least_risk: float  # No fix is surer than the proof of the integers that the engine holds.
    is_independent: bool  # Whether the floats may prove integers for later epochs.
    may_bound: bool  # Whether a protection level can be stood behind.
    whole: "Case | None" = None  # If these are some of its combinations.

    def of(self, subset: Subset) -> "Case":
        """The case of some combinations, which another strategy chose. It has no past."""
        rows, parameters = subset.combinations.astype(np.float64), self.problem.parameters
        covariance = rows @ self.problem.symmetric_covariance() @ rows.T
        problem = Problem(subset.floats, covariance, parameters and parameters.of(rows))
        signals = self.signals._replace(design=rows @ self.signals.design, centring=NO_STEPS)
        space = subset.space
        if problem.parameters is not None and problem.parameters.known_length is not None:
            space = Decorrelated(problem, self.budget)
        return replace(self, problem=problem, space=space, signals=signals, past=None, whole=self)


def named_in(
    history: History, field: str, problem: Problem, recasting: Recasting | None
) -> list[int]:
    """The caller's ambiguities that `slipped` or `held` names."""
    if not (given := getattr(history, field)):
        return []
    indices, notices = indices_named(
        given, field, problem.labels, callers_count(problem, recasting)
    )
    problem.notices += notices
    return indices


def open_case(
    problem: Problem,
    recasting: Recasting | None,
    history: History,
    policy: Policy,
    budget: Budget,
    decorrelate: bool,
    wanted: int,
    candidates: int,
) -> Case:
    """`wanted` is as `Decorrelated`'s `candidates`."""
    signals, past, least_risk = signals_of(problem, recasting), None, 0.0
    slipped = named_in(history, "slipped", problem, recasting)
    if history.memory is not None:
        past = Past(history.memory, history.time_s, slipped, problem.labels, signals)
        problem.notices += past.notices
    if held := named_in(history, "held", problem, recasting):
        problem, least_risk = without_unproven(problem, recasting, held, signals, past)
    candidates = max(candidates, 2)
    space = Decorrelated(problem, budget, decorrelate, wanted, signals.centring, signals.design)
    if held:
        problem.notices = tuple(each for each in problem.notices if each is not ALL_WHOLE)
    elif ALL_WHOLE not in problem.notices and looks_held(problem):
        problem.notices += (LOOKS_HELD,)
    is_suspicious = ALL_WHOLE in problem.notices or LOOKS_HELD in problem.notices
    is_independent, given = not (held or is_suspicious), problem.parameters
    may_bound = given is not None and not (is_suspicious or given.is_doubtful)
    if given is not None and (doubt := doubt_about_position(problem, given)):
        problem.notices, may_bound = (*problem.notices, doubt), False
    return Case(
        problem,
        space,
        signals,
        policy,
        budget,
        candidates,
        past,
        least_risk,
        is_independent,
        may_bound,
    )
