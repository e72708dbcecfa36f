"""The caller's combinations, stage by stage: extra-wide lane, wide lane, narrow lane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Lattice, decorrelate
from ambifix.estimators.subsets import Subset, leading_within, problem_of_rows, subset_of
from ambifix.inputs import arrays
from ambifix.kernels.combinations import product
from ambifix.problem.differences import in_unknowns
from ambifix.problem.problem import Problem, plain_problem
from ambifix.runtime.budget import Budget, expired
from ambifix.strategies.by_success_rate import BySuccessRate
from ambifix.types import IntArray

_LARGEST_COEFFICIENT = 1e6


class ByStages(BySuccessRate):
    keeps_rows = True

    def subset(self, lattice: Lattice, budget: Budget) -> Subset | None:
        """The leading stages that together keep the success rate, and perhaps some of the next.

        They are decorrelated and searched as one set, which is never worse than in sequence.
        """
        problem = lattice.problem
        stages = _read_stages(self.request.stages or (), problem)
        subset = None
        for count, stage in enumerate(stages, 1):
            longer = subset_of(problem, np.vstack(stages[:count]), budget)
            if expired(budget):
                break
            if longer.lattice.bootstrapped_failure <= self.failure_rate:
                subset = longer
            elif self.request.partial_stages:
                return _with_part_of(problem, subset, stage, self.failure_rate, budget)
            else:
                break
        return subset


def _read_stages(stages: Sequence[Any], problem: Problem) -> list[IntArray]:
    """The caller's stages, checked, as combinations of the problem's ambiguities."""
    n = problem.n_given
    read = []
    for s, stage in enumerate(stages):
        field = f"stages[{s}]"
        rows = arrays.integers(arrays.matrix(stage, field, None, n), field, _LARGEST_COEFFICIENT)
        if problem.differences is not None:
            rows = in_unknowns(problem.differences, rows, field)
        read.append(rows)
    every = np.vstack(read)[: n + 1].astype(np.float64)
    # In a QR factorisation, |Rₖₖ| is the distance of row k from the span of those before it.
    diagonal = np.abs(qr(every.T, mode="r")[0].diagonal())
    distances = np.pad(diagonal, (0, len(every) - len(diagonal)))
    for row in np.flatnonzero(distances <= 1e-10 * np.linalg.norm(every, axis=1))[:1]:
        s, k = [(s, k) for s, stage in enumerate(read) for k in range(len(stage))][row]
        detail = (
            f"stages[{s}][{k}] is zero or linearly dependent on the combinations before it, "
            "so it holds nothing new. Remove it."
        )
        raise ProblemError("invalid_field", "stages", detail)
    return [stage for stage in read if len(stage)]


def _with_part_of(
    problem: Problem, fixed: Subset | None, stage: IntArray, rate: float, budget: Budget
) -> Subset | None:
    """Add the most precise combinations of `stage`, given what is `fixed`, that keep the rate."""
    before = stage[:0] if fixed is None else fixed.combinations
    used = 0.0 if fixed is None else fixed.lattice.bootstrapped_failure
    joint = problem_of_rows(problem, np.vstack([before, stage])).covariance
    root = np.linalg.cholesky(joint)[len(before) :, len(before) :]
    rest = decorrelate(plain_problem(np.zeros(len(stage)), root @ root.T), budget)
    rest = rest.deeply_reduced(budget)
    matrix = rest.matrix()
    # Decorrelating them together can end in a slightly worse basis, so the rate is checked again.
    for size in range(leading_within(rest.variances, (rate - used) / (1 - used)), 0, -1):
        subset = subset_of(problem, np.vstack([before, product(matrix[:size], stage)]), budget)
        if subset.lattice.bootstrapped_failure <= rate or expired(budget):
            return subset
    return fixed
