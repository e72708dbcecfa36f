"""The strategy of `validate`: fix all the ambiguities, or none."""

from typing import Any

import numpy as np

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.tests import AcceptanceTest
from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.subsets import Subset
from ambifix.inputs import arrays
from ambifix.inputs.request import Request
from ambifix.problem.problem import Problem
from ambifix.strategies.strategy import Strategy
from ambifix.types import IntArray


class AllOrNone(Strategy):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.first_candidates = max(request.candidates, 2)  # Every test compares the two best.

    def choose(self, lattice: Lattice, test: AcceptanceTest) -> Attempt:
        candidate = self.request.candidate
        proposed = None if candidate is None else _read_candidate(candidate, lattice.problem)
        return test.judge(lattice, Subset(lattice), proposed)


def _read_candidate(candidate: Any, problem: Problem) -> IntArray:
    """The problem's integers, from a `candidate` for each of the caller's ambiguities."""
    values = arrays.finite(arrays.vector(candidate, "candidate", problem.n_given), "candidate")
    if problem.differences is not None:
        values = problem.differences.rows @ values
        # Differences of floats that share a bias are whole only up to round-off.
        values = np.where(np.abs(values - np.rint(values)) < 1e-6, np.rint(values), values)
    return arrays.integers(values, "candidate") - problem.whole_cycles
