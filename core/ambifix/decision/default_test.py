"""The default test, `auto`, as the object that a strategy uses."""

import numpy as np

from ambifix.acceptance.decision import Attempt, Findings, nothing_tried
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.decision import priors
from ambifix.decision.case import Case, Setting, well_reduced
from ambifix.decision.decide import decide, decide_in_part
from ambifix.decision.engine_holds import without_unproven
from ambifix.decision.memory.past import forgotten, open_memory, past_of, question_of
from ambifix.decision.memory.stored import Memory
from ambifix.decision.rates import with_rates
from ambifix.decision.report.findings import findings_of
from ambifix.decision.signals import signals_of
from ambifix.estimators.decorrelation import Lattice, decorrelate
from ambifix.estimators.least_squares import search
from ambifix.estimators.subsets import Subset
from ambifix.inputs.names import indices_named
from ambifix.inputs.request import Request
from ambifix.problem.closeness import LOOKS_HELD, looks_held
from ambifix.problem.problem import Problem
from ambifix.results.answers import Parameters
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray


class DefaultTest(AcceptanceTest):
    """It weighs integer vectors under several models of the errors, with any memory and holds."""

    def __init__(self, problem: Problem, request: Request, policy: Policy, budget: Budget) -> None:
        super().__init__(problem, request, policy, budget)
        assumed = self._priors()
        labels = problem.given.labels
        self._has_evidence = request.has_evidence
        self._signals = signals_of(problem)

        self._past = None
        if request.memory is not None:
            memory = self._memory_in(request.memory)
            question = question_of(problem, policy.failure_rate)
            self._past, notices = past_of(
                memory, request.time_s, self.slipped, question, self._signals, assumed.remembering
            )
            self.notices += notices

        held, notices = indices_named(request.held, "held", labels, problem.n_given)
        self.notices += notices
        least_risk = 0.0
        if held:
            self.problem, least_risk = without_unproven(problem, held, self._signals, self._past)
        self._looks_held = not held and self._seems_held(problem)
        was_warned = problem.given.are_all_whole and not request.held
        if self._looks_held and not was_warned:
            self.notices += (LOOKS_HELD,)

        is_independent = not (held or self._looks_held)
        candidates = max(request.candidates, 2)
        self._setting = Setting(policy, assumed, budget, candidates, least_risk, is_independent)

    def _priors(self) -> priors.Priors:
        return priors.OF_AN_ENGINE

    def _memory_in(self, text: str) -> Memory:
        memory, notices = open_memory(text, self.problem.given.labels)
        if memory.filter:
            memory, notices = forgotten("memory_ignored", "is from track, which has its own floats")
        self.notices += notices
        return memory

    def _seems_held(self, problem: Problem) -> bool:
        return problem.given.are_all_whole or looks_held(problem)

    def decorrelate(self, reduce: bool, candidates: int) -> Lattice:
        centring, design = self._signals.centring, self._signals.design
        return decorrelate(self.problem, self.budget, reduce, candidates, centring, design)

    def judge(self, lattice: Lattice, subset: Subset, proposed: IntArray | None = None) -> Attempt:
        case = self.case_of(lattice)
        found = search(subset.lattice, self._setting.candidates, self.budget)
        attempt = Attempt(subset, found, decide(case.of(subset), found, proposed))
        if subset.rows is not None and self._has_evidence:
            # Memory and a known length bear on all the ambiguities, and not on a subset by itself.
            attempt = _with_proof(attempt, decide_in_part(case))
        return with_rates(case, attempt) if self.policy.with_rates else attempt

    def judge_nothing(self, lattice: Lattice) -> Attempt:
        """There is still a position to give, and a memory."""
        own = decide_in_part(self.case_of(lattice)).decision
        nothing = nothing_tried(lattice)
        decision = nothing.decision._replace(grounds=own.grounds, memory=own.memory)
        return nothing._replace(decision=decision)

    def choose_subset(self, lattice: Lattice) -> Attempt:
        case = self.case_of(lattice)
        attempt = decide_in_part(case)
        return with_rates(case, attempt) if self.policy.with_rates else attempt

    def findings(
        self, lattice: Lattice, attempt: Attempt, parameters: Parameters | None, is_partial: bool
    ) -> Findings:
        case = Case(self._setting, lattice.problem, self._signals, lattice, lattice)
        return findings_of(case, attempt.decision, parameters, is_partial, self._looks_held)

    def case_of(self, lattice: Lattice) -> Case:
        reduced = well_reduced(lattice, self._signals, self._setting)
        return Case(self._setting, lattice.problem, self._signals, lattice, reduced, self._past)


def _with_proof(attempt: Attempt, proof: Attempt) -> Attempt:
    """The `attempt` with the decision of the `proof`, if that determines all its combinations."""
    attempt = attempt._replace(decision=attempt.decision._replace(memory=proof.decision.memory))
    if not proof.decision.accepted or not attempt.decision.complete:
        return attempt
    proven = proof.subset.combinations.T.astype(np.float64)
    wanted = attempt.subset.combinations.T.astype(np.float64)
    weights = np.linalg.lstsq(proven, wanted)[0]
    if np.abs(proven @ weights - wanted).max() > 1e-6:
        return attempt
    best = attempt.found.integers[0]
    if np.abs(proof.decision.integers @ weights - best).max() > 1e-3:
        return attempt.with_reason("candidate_not_best")
    return attempt._replace(decision=proof.decision._replace(integers=best))
