"""Ambiguities whose covariance a filter's round-off has spoilt, which `par` sets aside."""

import numpy as np

from ambifix.errors import ProblemError, listing
from ambifix.kernels.groups import integer_rows
from ambifix.kernels.lattice.factorization import ASYMMETRY
from ambifix.problem.layout import Layout, numbering_of
from ambifix.problem.problem import Given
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


def without_spoilt(given: Given, refusal: ProblemError, budget: Budget) -> Given | None:
    """The float solution to go on with, with a warning. None if the `refusal` stands.

    A few spoilt ambiguities are excluded. If round-off is in all of them, all get less weight.
    """
    stated, layout = given.covariance, given.layout or Layout()
    n = len(stated)
    is_one_triangle = not np.tril(stated * stated.T, -1).any() and (stated != stated.T).any()
    if refusal.field != "covariance" or refusal.code not in _CODES or is_one_triangle:
        return None
    flops = 20.0 * n**3
    if not has_time_for(budget, flops):
        return None
    excluded, full = list(layout.excluded or ()), 0.5 * (stated + stated.T)
    spoilt, gap = _asymmetric(stated, excluded)
    defect = max(gap, _most_negative(full, layout)[0])
    if defect == 0:
        return None
    while len(spoilt) <= _FEW * (n - len(excluded)) and has_time_for(budget, flops):
        rest = layout._replace(excluded=(*excluded, *spoilt))
        negative, worst = _most_negative(full, rest)
        if negative == 0:
            labels = given.labels
            names = listing([labels[i] if labels else f"ambiguity {i}" for i in sorted(spoilt)])
            return _with_warning(given._replace(layout=rest), f"These are set aside: {names}.")
        spoilt.append(worst)
    if defect > _LARGEST_DEFECT:
        return None
    widened = given._replace(
        # The first `defect` brings the least variance up to 0, and the second allows for its error.
        covariance=full + 2 * defect * np.eye(n),
        parameters=given.parameters and given.parameters._replace(is_doubtful=True),
        layout=layout,
    )
    remedy = f"{2 * defect:.2g} is added to each variance, and there is no protection level"
    return _with_warning(widened, f"That concerns them all, so {remedy}.")


def _with_warning(given: Given, remedy: str) -> Given:
    cause = "The covariance is not symmetric and positive definite, as after round-off in a filter."
    notice = Notice(code="ambiguity_covariance", message=f"{cause} {remedy}")
    return given._replace(notices=(*given.notices, notice))


def _most_negative(covariance: FloatArray, layout: Layout) -> tuple[float, int]:
    """How far below 0 the variance of a direction is, and the ambiguity that has most of it."""
    rows = integer_rows(covariance, *numbering_of(layout, len(covariance)))[0]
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
