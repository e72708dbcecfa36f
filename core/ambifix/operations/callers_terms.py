"""An answer about a recast problem, put back into the caller's ambiguities."""

import numpy as np

from ambifix.estimators.subsets import product
from ambifix.inputs.recasting import Recasting
from ambifix.kernels.groups import combined, fixed_by
from ambifix.operations.answer import candidates_of, left_out_of, naming
from ambifix.results.answers import (
    Candidate,
    Estimate,
    EstimateOfCombinations,
    PartialFix,
    Validation,
    ValidationOfCombinations,
)
from ambifix.results.record import replaced, widened
from ambifix.types import BoolArray, FloatArray, IntArray


def _conditioned(
    recasting: Recasting, rows: IntArray, values: IntArray | FloatArray
) -> tuple[FloatArray | IntArray, BoolArray]:
    """The caller's floats â − Q Aᵀ (A Q Aᵀ)⁻¹ (A â − values), for the combinations A in `rows`.

    Also which of them are now fixed, apart from their groups' biases.
    """
    original = recasting.original
    ambiguities = original.ambiguities
    floats, covariance, _ = combined(rows, ambiguities, original.covariance)
    if np.count_nonzero(covariance):
        pull = np.linalg.solve(covariance, floats - values) @ rows
        ambiguities = ambiguities - original.symmetric_covariance() @ pull
    if len(recasting.known_values):
        rows = np.vstack([rows, recasting.rows[~recasting.unknown]])
    determined, fixed = fixed_by(rows, *recasting.layout.numbered(len(ambiguities)))
    if values.dtype.kind == "i" and np.count_nonzero(determined):
        # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
        ambiguities = np.where(determined, np.rint(2 * ambiguities) / 2, ambiguities)
        if determined.all() and not (ambiguities % 1).any():
            return ambiguities.astype(np.int64), fixed
    return ambiguities, fixed


def _spread(recasting: Recasting, covariance: FloatArray) -> FloatArray:
    """The caller's covariance, given an estimate of the unknown integers with this one."""
    rows, stated = (
        recasting.unknown_rows.astype(np.float64),
        recasting.original.symmetric_covariance(),
    )
    cross = rows @ stated
    gain = np.linalg.solve(cross @ rows.T, cross).T if cross.any() else cross.T
    return np.asarray(stated - gain @ cross + gain @ covariance @ gain.T)


def _with_known(recasting: Recasting, values: IntArray) -> IntArray:
    every = np.empty(len(recasting.own), np.int64)
    every[recasting.unknown], every[~recasting.unknown] = values, recasting.known_values
    return every


def _candidates(recasting: Recasting, candidates: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
    if not len(recasting.known_values):
        return candidates
    rows = np.array([_with_known(recasting, each.ambiguities) for each in candidates])
    return candidates_of(rows, [each.squared_norm for each in candidates])


def estimate_for_caller(estimate: Estimate, recasting: Recasting) -> Estimate:
    ambiguities, _ = _conditioned(recasting, recasting.unknown_rows, estimate.ambiguities)
    candidates = _candidates(recasting, estimate.candidates)
    spread = None if estimate.covariance is None else _spread(recasting, estimate.covariance)
    estimate = replaced(estimate, ambiguities=ambiguities, covariance=spread, candidates=candidates)
    if not recasting.explicit:
        return estimate
    values = candidates[0].ambiguities if spread is None else None
    return widened(estimate, EstimateOfCombinations, combinations=recasting.rows, values=values)


def validation_for_caller(validation: Validation, recasting: Recasting) -> Validation:
    ambiguities: FloatArray | IntArray = recasting.original.ambiguities
    values = None
    if validation.accepted:
        integers = validation.ambiguities.astype(np.int64)
        ambiguities, _ = _conditioned(recasting, recasting.unknown_rows, integers)
        values = _with_known(recasting, integers)
    candidates = _candidates(recasting, validation.candidates)
    validation = replaced(validation, ambiguities=ambiguities, candidates=candidates)
    if not recasting.explicit:
        return validation
    return widened(validation, ValidationOfCombinations, combinations=recasting.rows, values=values)


def partial_fix_for_caller(fix: PartialFix, recasting: Recasting) -> PartialFix:
    original, combinations = recasting.original, product(fix.combinations, recasting.unknown_rows)
    ambiguities, fixed = _conditioned(recasting, combinations, fix.values)
    left_out = left_out_of((~fixed).nonzero()[0].tolist(), original.labels)
    if not fix.accepted:
        candidates = fix.candidates
        if candidates and len(candidates[0].ambiguities) == len(recasting.unknown_rows):
            candidates = _candidates(recasting, candidates)
        return replaced(
            fix,
            ambiguities=original.ambiguities,
            candidates=candidates,
            combinations=combinations,
            left_out=left_out,
        )

    warnings = tuple(each for each in fix.warnings if each.code != "left_out")
    answer = replaced(
        fix,
        ambiguities=ambiguities,
        combinations=combinations,
        left_out=left_out,
        warnings=(*warnings, naming(left_out)) if left_out else warnings,
    )
    if not len(recasting.known_values):
        return answer
    return _with_known_rows(answer, fix.combinations, recasting)


def _with_known_rows(answer: PartialFix, of_unknowns: IntArray, recasting: Recasting) -> PartialFix:
    """Each known row goes where it would have been among the caller's own, or else to the end."""
    unknown = recasting.unknown
    combinations = np.vstack([answer.combinations, recasting.rows[~unknown]])
    order = np.arange(len(combinations))
    if np.count_nonzero(of_unknowns) == answer.n_fixed:
        first = np.flatnonzero(unknown)[(of_unknowns != 0).argmax(axis=1)]
        order = np.r_[first, np.flatnonzero(~unknown)].argsort()

    def with_known(values: IntArray) -> IntArray:
        return np.concatenate([values, recasting.known_values])[order]

    rivals = np.array([with_known(each.ambiguities) for each in answer.candidates])
    return replaced(
        answer,
        candidates=candidates_of(rivals, [each.squared_norm for each in answer.candidates]),
        n_fixed=len(combinations),
        combinations=combinations[order],
        values=with_known(answer.values),
    )
