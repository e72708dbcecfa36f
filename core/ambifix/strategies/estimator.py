"""The strategy of `fix`: estimate all the integers by the caller's method, and apply no test."""

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.errors import invalid, mismatch
from ambifix.estimators import sequential
from ambifix.estimators.bie import moments_of
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.enumeration import enumerate_ellipsoid
from ambifix.estimators.least_squares import search
from ambifix.estimators.subsets import Subset
from ambifix.inputs.request import Request
from ambifix.runtime.budget import Budget
from ambifix.strategies.strategy import Strategy


class Estimator(Strategy):
    is_tested = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        method = request.method
        if request.known_length is not None and method != "ils":
            raise invalid("known_length", f"needs the method ils, not {method}.")
        if (method == "vectorial") != (request.block_sizes is not None):
            complaint = "and method 'vectorial' go together. Give both or neither."
            raise invalid("block_sizes", complaint)
        self.first_candidates = request.candidates if method == "ils" else 0

    def choose(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        found = self._estimate(lattice, test.budget)
        moments = moments_of(lattice, test.budget) if self.request.method == "bie" else None
        complete = found.complete and lattice.complete and (moments is None or moments.complete)
        decision = Decision("passed" if complete else "time_limit", found.integers[0])
        return Attempt(Subset(lattice), found, decision, moments)

    def _estimate(self, lattice: Lattice, budget: Budget) -> Found:
        method = self.request.method
        if (block_sizes := self.request.block_sizes) is not None:
            if sum(block_sizes) != lattice.n:
                complaint = f"add up to {sum(block_sizes)}, but there are {lattice.n} ambiguities."
                raise mismatch("block_sizes", complaint)
            return sequential.vectorial(lattice, block_sizes, budget)
        if method == "enumeration":
            return enumerate_ellipsoid(lattice, self.request.candidates, budget)
        if method == "bootstrap":
            return sequential.bootstrap(lattice, budget)
        if method == "round":
            return sequential.round_each(lattice.size_reduced())
        return search(lattice, self.request.candidates, budget)
