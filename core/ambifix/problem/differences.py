"""From ambiguities as an engine holds them to combinations that are unknown integers.

Differences within a group are integers, and so is twice a half-cycle ambiguity. Excluded and known
ambiguities have nothing to be estimated.
"""

import numpy as np

from ambifix.errors import invalid
from ambifix.kernels.combinations import split_whole_cycles
from ambifix.kernels.groups import combined, integer_rows
from ambifix.kernels.lattice.factorization import ASYMMETRY
from ambifix.kernels.screening import asymmetry
from ambifix.problem.diagnosis import asymmetry_error
from ambifix.problem.layout import Layout, numbering_of
from ambifix.problem.problem import Differences, Given, Known, Problem
from ambifix.types import IntArray

# If every ambiguity is known, they go through the usual steps with this variance.
_KNOWN_VARIANCE = 1e-12
_NOTHING_TO_FIX = (
    "leaves nothing to fix. A group needs two members that are not excluded, and one of GLONASS "
    "needs three."
)


def problem_of(given: Given) -> Problem:
    layout = given.layout
    if layout is None:
        floats, whole_cycles = split_whole_cycles(given.ambiguities)
        return Problem(floats, given.covariance, given.parameters, whole_cycles, given)

    numbering = numbering_of(layout, len(given.ambiguities))
    _check_symmetry(given, layout)
    rows, own = integer_rows(given.covariance, *numbering)
    if len(rows) == 0:
        raise invalid("exclude" if layout.excluded else "groups", _NOTHING_TO_FIX)
    floats, whole_cycles, covariance, known_count = combined(
        rows, given.ambiguities, given.covariance
    )
    known = None
    if known_count == len(rows):
        covariance = _KNOWN_VARIANCE * np.eye(len(rows))
    elif known_count > 0:
        unknown = (floats != 0) | covariance.any(axis=1)
        known = Known(rows, ~unknown, whole_cycles[~unknown])
        rows, own = rows[unknown], own[unknown]
        floats, whole_cycles = floats[unknown], whole_cycles[unknown]
        covariance = covariance[np.ix_(unknown, unknown)].copy()
    parameters = given.parameters and given.parameters.of(rows)
    differences = Differences(rows, own, numbering, known)
    return Problem(floats, covariance, parameters, whole_cycles, given, differences)


def _check_symmetry(given: Given, layout: Layout) -> None:
    """Only the ambiguities that may be fixed need a sound covariance."""
    covariance = given.covariance
    if excluded := list(layout.excluded or ()):
        covariance = covariance.copy()
        covariance[excluded, :] = covariance[:, excluded] = 0.0
    if asymmetry(covariance) > ASYMMETRY:
        raise asymmetry_error(covariance, "covariance", given.labels)


def in_unknowns(differences: Differences, rows: IntArray, field: str) -> IntArray:
    """Integer combinations of the caller's ambiguities, as combinations of the problem's."""
    basis = differences.every_row.astype(np.float64)
    coefficients = np.rint(np.linalg.solve(basis @ basis.T, basis @ rows.T).T)
    for k in np.flatnonzero((coefficients @ basis != rows).any(axis=1))[:1]:
        detail = (
            f"has a combination (row {k}) that is no integer: within a group its coefficients must "
            "add up to 0, also when weighted by any channels, a half cycle needs an even one, and "
            "an excluded ambiguity none."
        )
        raise invalid(field, detail)
    if differences.known is not None:
        coefficients = coefficients[:, ~differences.known.is_known]
        coefficients = coefficients[coefficients.any(axis=1)]
    return np.ascontiguousarray(coefficients, np.int64)
