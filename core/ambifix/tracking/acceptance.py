"""The default test, for the floats of our own filter."""

from ambifix.acceptance.decision import Attempt, Findings
from ambifix.acceptance.policy import policy_of
from ambifix.decision.default_test import DefaultTest
from ambifix.decision.memory.stored import Memory
from ambifix.decision.priors import Priors
from ambifix.estimators.decorrelation import Lattice
from ambifix.inputs.request import Request
from ambifix.problem.problem import Problem
from ambifix.results.answers import Parameters, Suspect
from ambifix.runtime.budget import Budget
from ambifix.tracking import constants
from ambifix.tracking.following import Followed


class TrackingTest(DefaultTest):
    """It has priors of its own, and the filter tells it of the memory and the slips."""

    def __init__(
        self, followed: Followed, request: Request, budget: Budget, problem: Problem
    ) -> None:
        self._followed = followed
        super().__init__(problem, request, policy_of(request), budget)

    def _priors(self) -> Priors:
        is_lively = self._followed.step.state.ionosphere_scale > constants.CONSTANTS.lively_scale
        return constants.LIVELY_PRIORS if is_lively else constants.QUIET_PRIORS

    def _memory_in(self, text: str) -> Memory:
        return self._followed.memory

    def _slipped_in(self, request: Request) -> list[int]:
        is_broken = ~self._followed.step.is_unbroken
        return list(is_broken.nonzero()[0].tolist())

    def _seems_held(self, problem: Problem) -> bool:
        return False

    def findings(
        self, lattice: Lattice, attempt: Attempt, parameters: Parameters | None, is_partial: bool
    ) -> Findings:
        findings = super().findings(lattice, attempt, parameters, is_partial)
        if not (slips := slips_of(self._followed)):
            return findings
        by_index = {each.index: each for each in (*(findings.suspects or ()), *slips)}
        return findings._replace(suspects=tuple(by_index[i] for i in sorted(by_index)))


def slips_of(followed: Followed) -> tuple[Suspect, ...]:
    labels = followed.given.labels or ()
    indices = followed.step.slipped.nonzero()[0].tolist()
    return tuple([Suspect(index=i, label=labels[i], cause="slipped") for i in indices])
