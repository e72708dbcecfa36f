"""All that the default test weighs about one set of ambiguities."""

from typing import NamedTuple

import numpy as np

from ambifix.acceptance.policy import Policy
from ambifix.decision.memory.past import NOTHING_SAID, Past, Said
from ambifix.decision.priors import Priors
from ambifix.decision.signals import Signals
from ambifix.estimators.decorrelation import NO_STEPS, Lattice, decorrelate
from ambifix.estimators.subsets import Subset, deepened
from ambifix.problem.problem import Problem, plain_problem
from ambifix.runtime.budget import Budget


class Setting(NamedTuple):
    """What is the same for every subset of a request."""

    policy: Policy
    priors: Priors
    budget: Budget
    candidates: int  # How many are searched for.
    least_risk: float  # No fix is surer than the proof of the integers that the engine holds.
    is_independent: bool  # Whether the floats may prove integers for later epochs.


class Case(NamedTuple):
    setting: Setting
    problem: Problem
    signals: Signals
    lattice: Lattice  # As the caller asked for it.
    reduced: Lattice  # A well-reduced one, in which the posterior lists its vectors.
    past: Past | None = None
    whole: "Case | None" = None  # If these are some of its combinations.

    @property
    def said(self) -> Said:
        """The risks that these same floats got at the last request. They cannot fall now."""
        return NOTHING_SAID if self.past is None else self.past.said

    def of(self, subset: Subset) -> "Case":
        """The case of some combinations, which a strategy chose. It has no past."""
        if subset.rows is None:
            return self
        parameters = self.problem.parameters and self.problem.parameters.of(subset.rows)
        problem = subset.lattice.problem._replace(parameters=parameters)
        design = subset.rows.astype(np.float64) @ self.signals.design
        signals = self.signals._replace(design=design, centring=NO_STEPS)
        reduced = well_reduced(subset.lattice, signals, self.setting)
        return Case(self.setting, problem, signals, subset.lattice, reduced, whole=self)


def well_reduced(lattice: Lattice, signals: Signals, setting: Setting) -> Lattice:
    policy = setting.policy
    if lattice.reduced:
        return deepened(lattice, policy.failure_rate, policy.work / 8, setting.budget)
    problem = plain_problem(lattice.problem.floats, lattice.problem.covariance)
    return decorrelate(problem, setting.budget, first_steps=signals.centring)
