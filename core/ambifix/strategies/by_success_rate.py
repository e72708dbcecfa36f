"""The largest decorrelated subset with a given success rate (Teunissen, Joosten, Tiberius 1999)."""

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.subsets import LeadingSubsets, Subset, leading_within
from ambifix.inputs.request import Request
from ambifix.runtime.budget import Budget
from ambifix.strategies.strategy import PartialStrategy

DEFAULT_MIN_SUCCESS_RATE = 0.995


class BySuccessRate(PartialStrategy):
    """The subset is tested as well only if an option asks for that."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        least = request.min_success_rate
        self.failure_rate = 1 - (DEFAULT_MIN_SUCCESS_RATE if least is None else least)
        of_a_test = (
            request.test,
            request.failure_rate,
            request.threshold,
            request.penalties,
            request.integrity_risk,
        )
        self.is_tested = request.has_evidence or any(option is not None for option in of_a_test)

    def attempt(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        subset = self.subset(lattice, test.budget)
        return test.judge_nothing(lattice) if subset is None else test.judge(lattice, subset)

    def subset(self, lattice: Lattice, budget: Budget) -> Subset | None:
        size = leading_within(lattice.variances, self.failure_rate)
        return LeadingSubsets(lattice).of_size(size) if size else None
