"""A strategy chooses which integers to fix, and has an acceptance test decide on them."""

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.estimators.decorrelation import Lattice
from ambifix.inputs.request import Request
from ambifix.runtime.budget import expired


class Strategy:
    is_partial = False  # Whether it may fix a subset.
    is_tested = True  # Whether an acceptance test is applied.
    keeps_rows = False  # Whether the answer must show its combinations just as it chose them.
    sets_spoilt_aside = False  # Whether it can go on without ambiguities of a bad covariance.
    first_candidates = 0  # How many candidates of the whole problem it is sure to need.

    def __init__(self, request: Request) -> None:
        self.request = request

    def choose(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        raise NotImplementedError


class PartialStrategy(Strategy):
    """A strategy of `par`."""

    is_partial = True

    def choose(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        """A subset that was chosen in a hurry depends on the machine, so it is not accepted."""
        attempt = self.attempt(lattice, test)
        if not lattice.complete or expired(test.budget):
            return attempt.with_reason("time_limit")
        return attempt

    def attempt(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        raise NotImplementedError
