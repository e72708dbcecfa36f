"""The strategies of `par` beside `auto`: by success rate, by stages and QIF."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from ambifix import arrays
from ambifix.errors import ProblemError, invalid
from ambifix.lattice import (
    Lattice,
    LeadingSubsets,
    Subset,
    combine_problem,
    decorrelate,
    form_subset,
    leading_within,
)
from ambifix.numerics.combinations import product
from ambifix.problem import Problem, in_unknowns, plain_problem
from ambifix.runtime.budget import Budget, expired
from ambifix.schema import DEFAULT_MIN_SUCCESS_RATE, ParRequest
from ambifix.toolbox.qif import propose_by_qif
from ambifix.types import IntArray


class _Options(NamedTuple):
    needed: tuple[str, ...]
    optional: tuple[str, ...]

    def takes(self, name: str) -> bool:
        return name in self.needed or name in self.optional


_TESTING = ("test", "failure_rate", "threshold", "residuals", "penalties")
_EVIDENCE = ("memory", "held", "known_length")  # Only the default test can weigh these.

_OPTIONS_OF = {
    "auto": _Options((), ("test", "failure_rate", "residuals", *_EVIDENCE)),
    "success_rate": _Options((), ("min_success_rate", *_TESTING)),
    "cascade": _Options(("stages",), ("min_success_rate", "partial_stages", *_EVIDENCE, *_TESTING)),
    "qif": _Options(("pairs", "frequencies"), ("limits", *_TESTING)),
}

# Without `strategy`, the first of these that is given decides.
_IMPLIED_BY = {"stages": "cascade", "pairs": "qif", "min_success_rate": "success_rate"}

_OF_SOME = dict.fromkeys(name for each in _OPTIONS_OF.values() for part in each for name in part)
_NOT_OF_AUTO = ["strategy", *(name for name in _OF_SOME if not _OPTIONS_OF["auto"].takes(name))]
_of_other_strategies, _NONE_GIVEN = attrgetter(*_NOT_OF_AUTO), (None,) * len(_NOT_OF_AUTO)


def find_strategy(request: ParRequest) -> str:
    """The strategy that the options name or imply. Options of another strategy are refused."""
    if _of_other_strategies(request) == _NONE_GIVEN:
        return "auto"
    given = [name for name in _OF_SOME if getattr(request, name) is not None]
    implied = next((strategy for name, strategy in _IMPLIED_BY.items() if name in given), "auto")
    strategy = request.strategy or implied
    for name in _OPTIONS_OF[strategy].needed:
        if name not in given:
            raise invalid(name, f"is missing. The {strategy} strategy needs it.")
    for name in given:
        if not _OPTIONS_OF[strategy].takes(name):
            others = " or ".join(other for other, own in _OPTIONS_OF.items() if own.takes(name))
            raise invalid(name, f"does not apply to the {strategy} strategy. Use {others}.")
    return strategy


def wants_test(request: ParRequest, strategy: str) -> bool:
    """A subset that was chosen by its success rate is tested only if an option asks for that."""
    if strategy in ("auto", "qif") or request.has_evidence:
        return True
    return any(getattr(request, name) is not None for name in (*_TESTING, "integrity_risk"))


def propose_subset(
    request: ParRequest, strategy: str, lattice: Lattice, budget: Budget
) -> tuple[Subset | None, IntArray | None]:
    """The combinations that a strategy other than `auto` would fix, and any integers for them."""
    if strategy == "qif":
        return propose_by_qif(request, lattice, budget)
    least = request.min_success_rate
    rate = 1 - (DEFAULT_MIN_SUCCESS_RATE if least is None else least)
    if strategy == "cascade":
        return _choose_stages(request, lattice.problem, rate, budget), None
    # The largest decorrelated subset with this success rate (Teunissen, Joosten and Tiberius 1999).
    size = leading_within(lattice.variances, rate)
    return LeadingSubsets(lattice).of_size(size) if size else None, None


# The caller's combinations, stage by stage: extra-wide lane, wide lane, narrow lane.

_LARGEST_COEFFICIENT = 1e6


def _choose_stages(
    request: ParRequest, problem: Problem, rate: float, budget: Budget
) -> Subset | None:
    """The leading stages that together keep the success rate, and perhaps some of the next.

    They are decorrelated and searched as one set, which is never worse than in sequence.
    """
    stages = _read_stages(request.stages or (), problem)
    subset = None
    for count, stage in enumerate(stages, 1):
        longer = form_subset(problem, np.vstack(stages[:count]), budget)
        if expired(budget):
            break
        if longer.lattice.bootstrapped_failure <= rate:
            subset = longer
        elif request.partial_stages:
            return _with_part_of(problem, subset, stage, rate, budget)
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
    joint = combine_problem(problem, np.vstack([before, stage])).covariance
    root = np.linalg.cholesky(joint)[len(before) :, len(before) :]
    rest = decorrelate(plain_problem(np.zeros(len(stage)), root @ root.T), budget)
    rest = rest.deeply_reduced(budget)
    matrix = rest.matrix()
    # Decorrelating them together can end in a slightly worse basis, so the rate is checked again.
    for size in range(leading_within(rest.variances, (rate - used) / (1 - used)), 0, -1):
        subset = form_subset(problem, np.vstack([before, product(matrix[:size], stage)]), budget)
        if subset.lattice.bootstrapped_failure <= rate or expired(budget):
            return subset
    return fixed
