"""The default strategy of `par`: the acceptance test itself chooses what it can stand behind."""

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.estimators.decorrelation import Lattice
from ambifix.inputs.request import Request
from ambifix.strategies.strategy import PartialStrategy


class Automatic(PartialStrategy):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # A named test promises its rate under the caller's covariance, so that must be sound.
        self.sets_spoilt_aside = request.test in (None, "auto")
        if request.decorrelate:  # Otherwise the first search would have no bound.
            self.first_candidates = max(request.candidates, 2)

    def attempt(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        return test.choose_subset(lattice)
