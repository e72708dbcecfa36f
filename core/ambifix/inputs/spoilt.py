"""Ambiguities whose covariance a filter's round-off has spoilt, which `par` sets aside."""

import numpy as np

from ambifix.errors import ProblemError, listing
from ambifix.inputs.problem import Problem
from ambifix.inputs.recasting import Layout, integer_combinations
from ambifix.kernels.lattice.factorization import ASYMMETRY
from ambifix.results.answers import Notice
from ambifix.runtime.budget import Budget, has_time_for
from ambifix.types import FloatArray

# If more than this share would have to go, the fault is not that of some ambiguities.
_FEW = 0.25
# Round-off has been seen to reach 0.005 cycles². A larger defect of the whole matrix is a blunder.
_LARGEST_DEFECT = 0.02
# An eigenvalue this near to 0, relative to the largest, is that of dependent ambiguities.
_ZERO = 1e-12
_CODES = ("not_symmetric", "not_positive_definite")


def without_spoilt(
    original: Problem, layout: Layout | None, refusal: ProblemError, budget: Budget
) -> Layout | None:
    """The layout to go on with, or None if the `refusal` stands. The `original` gets a warning.

    A few spoilt ambiguities are excluded. If round-off is in all of them, all get less weight.
    """
    given, n, layout = original.covariance, len(original.ambiguities), layout or Layout()
    is_one_triangle = not np.tril(given * given.T, -1).any() and (given != given.T).any()
    if refusal.field != "covariance" or refusal.code not in _CODES or is_one_triangle:
        return None
    if not has_time_for(budget, flops := 20.0 * n**3):
        return None
    excluded, full = list(layout.excluded or ()), original.symmetric_covariance()
    spoilt, gap = _asymmetric(given, excluded)
    defect = max(gap, _most_negative(full, layout)[0])
    if defect == 0:
        return None
    while len(spoilt) <= _FEW * (n - len(excluded)) and has_time_for(budget, flops):
        rest = layout._replace(excluded=excluded + spoilt)
        negative, worst = _most_negative(full, rest)
        if negative == 0:
            labels = original.labels
            names = listing([labels[i] if labels else f"ambiguity {i}" for i in sorted(spoilt)])
            _warn(original, f"These are set aside: {names}.")
            return rest
        spoilt.append(worst)
    if defect > _LARGEST_DEFECT:
        return None
    # The first `defect` brings the least variance up to 0, and the second allows for its error.
    original.covariance = full + 2 * defect * np.eye(n)
    if original.parameters is not None:
        original.parameters.is_doubtful = True
    remedy = f"{2 * defect:.2g} is added to each variance, and there is no protection level"
    _warn(original, f"That concerns them all, so {remedy}.")
    return layout


def _warn(problem: Problem, remedy: str) -> None:
    cause = "The covariance is not symmetric and positive definite, as after round-off in a filter."
    problem.notices += (Notice(code="ambiguity_covariance", message=f"{cause} {remedy}"),)


def _most_negative(covariance: FloatArray, layout: Layout) -> tuple[float, int]:
    """How far below 0 the variance of a direction is, and the ambiguity that has most of it."""
    rows = integer_combinations(covariance, layout).rows
    if len(rows) == 0:
        return 0.0, -1
    basis = np.linalg.qr(rows.T.astype(np.float64))[0]  # So that no reference is favoured.
    variances, directions = np.linalg.eigh(basis.T @ covariance @ basis)
    if variances[0] >= -_ZERO * np.abs(covariance).max():
        return 0.0, -1
    return float(-variances[0]), int(np.abs(basis @ directions[:, 0]).argmax())


def _asymmetric(covariance: FloatArray, excluded: list[int]) -> tuple[list[int], float]:
    """The ambiguities that are in the most pairs whose two entries differ, and the largest gap."""
    sigmas, gaps = np.sqrt(np.abs(covariance.diagonal())), np.abs(covariance - covariance.T)
    gaps[excluded, :] = gaps[:, excluded] = 0.0
    differs = gaps > ASYMMETRY * np.outer(sigmas, sigmas)
    counts, spoilt = differs.sum(axis=1), []
    while counts.max() > 0:
        spoilt.append(worst := int(counts.argmax()))
        counts -= differs[worst]
        counts[worst] = 0
    return spoilt, float(gaps[differs].max(initial=0.0))
